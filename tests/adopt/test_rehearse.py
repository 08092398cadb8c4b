"""The adopted pair beside the original, in our interpreter."""

import json

import pytest

from plc_supervisor.adopt.pair import Pair
from plc_supervisor.cli.main import main
from plc_supervisor.sim.controller import Controller, load_code
from tests.adopt.generated import generate
from tests.adopt.projects import CASES, PROGRAMS, adopt, program, rehearse, save


@pytest.mark.parametrize("dialect", ["openplc", "codesys"])
@pytest.mark.parametrize("case", CASES)
def test_the_pair_does_what_the_original_does(tmp_path, case, dialect):
    result = rehearse(adopt(PROGRAMS / f"{case}.st", tmp_path, dialect), scans=200)
    assert (result.output, result.state, result.faults) == (None, None, {})
    assert result.switchovers > 50


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_a_generated_program_loses_nothing(tmp_path, seed):
    outcome = adopt(save(tmp_path, generate(seed)), tmp_path, ("openplc", "codesys")[seed % 2])
    result = rehearse(outcome, scans=200, seed=seed)
    assert (result.output, result.state, result.faults) == (None, None, {})
    state = outcome.adoption.state
    assert len(state.carried) < len(state.values) - 10, "no scratch was dropped"


@pytest.mark.parametrize(
    ("case", "name", "output"),
    [
        ("dosing", "dosing.running", "dosing.motor"),
        ("dosing", "dosing.dose_done", "dosing.dose_valve"),
        ("ladder", "rb_tick_SLOW", "display.blink"),
        ("sequence", "washer.draining.T", "washer.drain"),
    ],
)
def test_it_fails_when_one_value_is_left_out(tmp_path, capsys, case, name, output):
    outcome = adopt(PROGRAMS / f"{case}.st", tmp_path, leave_out=[name])
    assert main(["rehearse", str(outcome.config), "--json"]) == 1
    found = json.loads(capsys.readouterr().out)
    assert found["first_state"]["name"].startswith(name)
    assert found["first_output"]["name"] == output


def test_it_runs_the_file_that_is_to_be_loaded(tmp_path, capsys):
    outcome = adopt(PROGRAMS / "dosing.st", tmp_path)
    lines = outcome.download.read_text().splitlines()
    outcome.download.write_text("\n".join(x for x in lines if "dosing.parts.CV :=" not in x))
    assert main(["rehearse", str(outcome.config)]) == 1
    said = capsys.readouterr().out
    assert "The first output that differs is dosing.parts_shown" in said
    assert "dosing.st line 9" in said


def test_lost_state_fails_even_if_no_output_showed_it(tmp_path):
    text = program("q AT %QX0.0 : BOOL;", "hours : LINT;", "hours := hours + 1; q := hours < 0;")
    result = rehearse(adopt(save(tmp_path, text), tmp_path, leave_out=["p.hours"]), scans=100)
    assert (result.output, result.state.name, result.is_alike) == (None, "p.hours", False)


def test_it_names_the_outputs_that_never_changed(tmp_path, capsys):
    located = "i AT %IX0.0 : BOOL; live AT %QX0.0 : BOOL; dead AT %QX0.1 : BOOL;"
    outcome = adopt(save(tmp_path, program(located, "", "live := i; dead := i XOR i;")), tmp_path)
    assert main(["rehearse", str(outcome.config), "--scans", "1000"]) == 0
    assert "Outputs that never changed, so show nothing: p.dead.\n" in capsys.readouterr().out


def test_it_names_the_lines_never_reached_and_the_faults_of_the_original(tmp_path, capsys):
    body = """IF raw > 100 THEN q := 100 / (raw MOD 2); END_IF;
    late(IN := TRUE, PT := T#2h);
    IF late.Q THEN
      q := 1;
    END_IF;
    IF raw > raw THEN
      q := 2;
      q := 3;
    END_IF;"""
    text = program("raw AT %IW0 : INT; q AT %QW0 : INT;", "late : TON;", body)
    assert main(["rehearse", str(adopt(save(tmp_path, text), tmp_path).config)]) == 0
    said = capsys.readouterr().out
    assert "not rehearsed: lines 11-12." in said
    assert "plant.st line 5: division by zero" in said


def test_a_program_without_addresses_is_driven_through_what_it_only_reads(tmp_path):
    text = """PROGRAM PLC_PRG VAR start, stop, motor : BOOL; since : TIME; END_VAR
    IF start AND NOT motor THEN since := TIME(); END_IF
    motor := (motor OR start) AND NOT stop AND TIME() - since < T#300ms;
    END_PROGRAM"""
    result = rehearse(adopt(save(tmp_path, text), tmp_path / "whole", "codesys"))
    assert (result.is_alike, result.unreached) == (True, [])
    short = adopt(tmp_path / "plant.st", tmp_path / "short", "codesys", ["PLC_PRG.since"])
    assert rehearse(short).output


def test_a_scan_that_never_ends_proves_nothing(tmp_path, capsys):
    text = program("q AT %QX0.0 : BOOL;", "", "WHILE TRUE DO q := TRUE; END_WHILE;")
    outcome = adopt(save(tmp_path, text), tmp_path)
    assert main(["rehearse", str(outcome.config), "--scans", "100"]) == 1
    assert "line 4: the loops of one scan" in capsys.readouterr().out


def test_a_source_that_has_changed_since_is_not_passed(tmp_path, capsys):
    source = save(tmp_path, (PROGRAMS / "dosing.st").read_text())
    outcome = adopt(source, tmp_path)
    source.write_text(source.read_text().replace("1000", "999"))
    assert main(["rehearse", str(outcome.config)]) == 2
    assert "run `plcsup adopt` again" in capsys.readouterr().err


def test_an_enumerated_variable_keeps_a_number_that_names_nothing(tmp_path):
    before = "TYPE stage : (idle := 0, fill := 10); END_TYPE"
    text = program("q AT %QW0 : INT;", "s : stage;", "s := s + 1; q := s;", before)
    result = rehearse(adopt(save(tmp_path, text), tmp_path, "codesys"), scans=100)
    assert (result.is_alike, result.still) == (True, [])


@pytest.mark.parametrize(("dialect", "by_name"), [("openplc", []), ("codesys", ["p.operator"])])
def test_what_only_a_person_reads_or_writes_is_carried(tmp_path, dialect, by_name):
    plain = "last, twice, operator : INT;"
    body = "twice := raw * 2; IF raw > 50 THEN last := twice; q := last; END_IF;"
    source = save(tmp_path, program("raw AT %IW0 : INT; q AT %QW0 : INT;", plain, body))
    carried = adopt(source, tmp_path / "all", dialect).adoption.state.carried
    assert set(carried) == {"rb_time", "p.q", "p.last", *by_name}
    result = rehearse(adopt(source, tmp_path / "less", dialect, ["p.last"]), scans=200)
    assert result.state.name == "p.last"


def test_an_input_that_the_program_uses_as_memory_is_carried(tmp_path):
    located = "count AT %IW5 : INT; q AT %QW0 : INT;"
    body = "count := count + 1; q := count;"
    source = save(tmp_path, program(located, "", body))
    assert rehearse(adopt(source, tmp_path / "all")).is_alike
    assert (
        rehearse(adopt(source, tmp_path / "less", leave_out=["rb_left_count"])).output.name == "p.q"
    )


def test_a_terminal_has_the_last_word_over_an_input_that_the_program_writes(tmp_path):
    text = program("raw AT %IW0 : INT; q AT %QW0 : INT;", "", "raw := raw / 10; q := raw;")
    cell = adopt(save(tmp_path, text), tmp_path).adoption.cell
    code, size = load_code(cell.program), 2 * cell.params.image_words
    pair = Pair(lambda memory: Controller(code, cell, memory, bytearray(size)), cell, 0)
    for scan in range(1, 6):
        if scan == 4:
            pair.freeze(20 * scan)
        if scan == 5:
            pair.switch(20 * scan, is_blank=True)
        pair.primary.machine.globals["RAW"] = 100 * scan
        pair.scan(20 * scan)
        assert pair.primary.machine.globals["Q"] == 10 * scan
