"""What the interpreter computes."""

import pytest

from plc_supervisor.st.application import read
from plc_supervisor.st.machine import Code, Machine, Overrun

VARIABLES = """
b : BOOL; i : INT; u : UINT; d : DINT; w : WORD; dw : DWORD; r : REAL; a : ARRAY[1..3] OF INT;
t : TIME; s : STRING;
"""


def machine_for(body, before="", variables="", is_openplc=True):
    text = f"{before} PROGRAM p VAR {VARIABLES} {variables} END_VAR\n{body} END_PROGRAM"
    machine = Machine(Code(read(text, is_openplc)))
    machine.scan()
    return machine


def run(*parts, **options):
    machine = machine_for(*parts, **options)
    assert not machine.faults
    return machine.globals["P"]


@pytest.mark.parametrize("is_openplc", [True, False])
@pytest.mark.parametrize(
    ("body", "name", "expected"),
    [
        ("i := 32767; i := i + 1;", "I", -32768),
        ("i := 300; i := i * 300 / 300;", "I", 300),
        ("i := 300; d := i * i;", "D", 90000),
        ("u := u - 1;", "U", 65535),
        ("i := -7; i := i / 2;", "I", -3),
        ("i := -7; i := i MOD 2;", "I", -1),
        ("i := 9; i := i - 2 - 3 * 2;", "I", 1),
        ("i := 1; i := " + " - ".join(["i"] * 100) + ";", "I", -98),
        ("b := " + " OR ".join(["b"] * 2000) + " OR TRUE;", "B", True),
        ("r := 16777216.0; r := r + 1.0;", "R", 16777216.0),
        ("r := 2.0 ** 3;", "R", 8.0),
        ("r := 1 / 2;", "R", 0.0),
        ("w := SHL(WORD#16#8001, 1) OR SHR(WORD#16#8000, 3);", "W", 0x1002),
        ("d := i := 7;", "D", 7),
        ("w.2 S= TRUE; w.1 S= FALSE; w.0 s= TRUE; w.0 R= r = 0.0; w.2 R= FALSE;", "W", 4),
        ("w := NOT w;", "W", 0xFFFF),
        ("w := ROR(IN := WORD#1, N := 1);", "W", 0x8000),
        ("i.15 := TRUE; b := i.15; i.0 := b;", "I", -32767),
        ("i := WORD_TO_INT(16#FFFE); dw := INT_TO_DWORD(i);", "DW", 0xFFFF_FFFE),
        ("dw := REAL_TO_DWORD(2.75);", "DW", 3),
        ("u := WORD_BCD_TO_UINT(16#0123);", "U", 123),
        ("b := TRUE OR TRUE AND FALSE;", "B", True),
        ("b := NOT b AND b;", "B", False),
        ("b := GT(3, 2, 1) AND NOT(LE(1, 2, 1));", "B", True),
        ("i := MUX(2, 5, 6, 7) + LIMIT(1, 9, 3) + MAX(1, 4, 2) + SEL(TRUE, 0, 100);", "I", 114),
        ("t := MULTIME(T#1.5s, 3) - T# 1m_0s / 60;", "T", 3_500_000_000),
        ("s := REPLACE(INSERT('a$'d', 'bc', 2), '$41', 1, 1);", "S", "A'bcd"),
        ("i := ADD(EN := FALSE, IN1 := 1, IN2 := 2, ENO => b);", "I", 0),
        ("b := TRUE; i := DIV(EN := TRUE, IN1 := 1, IN2 := i, ENO => b);", "B", False),
        (
            "FOR i := 3 TO 1 BY -1 DO a[i] := i; IF i = 2 THEN EXIT; END_IF; END_FOR;",
            "A",
            [0, 2, 3],
        ),
        ("FOR i := 1 TO 3 DO IF i = 2 THEN CONTINUE; END_IF a[i] := i; END_FOR", "A", [1, 0, 3]),
        ("WHILE i < 5 DO i := i + 2; END_WHILE;", "I", 6),
        ("REPEAT i := i + 1; UNTIL TRUE END_REPEAT;", "I", 1),
        ("i := 3; CASE i OF 1: u := 1; 2..4, 9: u := 2; ELSE u := 3; END_CASE;", "U", 2),
        (
            "i := 1999; CASE i OF" + "".join(f" {k}: u := {k};" for k in range(2000)) + "END_CASE",
            "U",
            1999,
        ),
        ("IF b THEN i := 1; ELSIF NOT b THEN i := 2; RETURN; END_IF; i := 3;", "I", 2),
    ],
    ids=lambda value: str(value)[:30],
)
def test_computes(body, name, expected, is_openplc):
    assert run(body, is_openplc=is_openplc)[name] == expected


def test_a_bit_may_have_a_type_of_its_own_and_a_named_place():
    variables = "flag : BIT := TRUE; END_VAR VAR CONSTANT ready : INT := 3;"
    assert run("w.ready := flag;", "", variables, is_openplc=False)["W"] == 8


def test_beyond_openplc_an_input_called_en_is_an_input():
    before = """FUNCTION_BLOCK PUBLIC valve VAR_INPUT en : BOOL; END_VAR
      VAR_OUTPUT open : BOOL; END_VAR open := en; END_FUNCTION_BLOCK
    FUNCTION pick : INT VAR_INPUT en : BOOL; END_VAR pick := SEL(en, -1, 1); END_FUNCTION"""
    body = "v(en := TRUE); v(en := FALSE); b := v.open; i := pick(en := FALSE); d := pick(TRUE);"
    found = run(body, before, "v : valve; late : Tc2_Standard.TON;", is_openplc=False)
    assert (found["B"], found["I"], found["D"]) == (False, -1, 1)


@pytest.mark.parametrize(("is_openplc", "count"), [(True, 0), (False, 1)])
def test_on_openplc_a_block_stays_disabled_until_it_is_enabled(is_openplc, count):
    body = "c(EN := FALSE); c(CU := TRUE, PV := 9); i := c.CV + ABS(EN := TRUE, IN := 0);"
    assert run(body, "", "c : CTU;", is_openplc=is_openplc)["I"] == count


def test_a_steps_time_runs_if_only_code_outside_its_chart_reads_it():
    before = "FUNCTION_BLOCK chart INITIAL_STEP idle: END_STEP END_FUNCTION_BLOCK"
    machine = machine_for("c(); b := c.idle.T >= T#1s;", before, "c : chart;")
    machine.pass_time(10**9)
    machine.scan()
    assert machine.globals["P"]["B"]


def test_a_subrange_bounds_what_is_stored_in_it_and_not_a_sum_that_it_starts():
    found = run("part := 120; i := part + 1000;", "", "part : INT (0..100);")
    assert (found["PART"], found["I"]) == (100, 1100)


@pytest.mark.parametrize(
    ("body", "name", "on_openplc", "elsewhere"),
    [
        ("d := TIME_TO_DINT(T#1m2s + T#3ms);", "D", 62, 62003),
        ("i := REAL_TO_INT(2.5);", "I", 2, 3),
        (
            "FOR d := 1 TO 9 DO b := NOT b; c(CU := b, RESET := FALSE, PV := 2, CV => i); END_FOR",
            "I",
            2,
            5,
        ),
    ],
)
def test_follows_the_dialect(body, name, on_openplc, elsewhere):
    found = [run(body, "", "c : CTU;", is_openplc=each)[name] for each in (True, False)]
    assert found == [on_openplc, elsewhere]


@pytest.mark.parametrize(
    ("body", "why"),
    [
        ("d := i;", "INT where DINT belongs"),
        ("r := 1;", "a whole number where REAL belongs"),
        ("u := u AND 1;", "AND on UINT"),
        ("w := w + 1;", "+ on WORD"),
        ("u := 65536;", "a number is out of range of UINT"),
    ],
)
def test_notes_what_a_strict_compiler_would_refuse(body, why):
    assert machine_for(body).application.liberties[0] == (5, why)


@pytest.mark.parametrize(
    ("body", "why"),
    [
        ("a[i] := 1;", "index out of range"),
        ("i := 4; b := FALSE AND a[i] = 0;", "index out of range"),
        ("i := 1 / i;", "division by zero"),
        ("{i = 1;}", "embedded C is not run"),
    ],
)
def test_notes_a_fault_and_goes_on(body, why):
    machine = machine_for(f"{body} u := 7;", is_openplc=False)
    assert (list(machine.faults), machine.globals["P"]["U"]) == ([(5, why)], 7)


def test_a_scan_that_never_ends_is_stopped():
    with pytest.raises(Overrun) as stop:
        run("WHILE TRUE DO FOR i := 1 TO 10 DO ; END_FOR; END_WHILE;")
    assert stop.value.line == 5


def test_functions_and_blocks_keep_and_share_what_they_should():
    before = """
    TYPE pair : STRUCT x : INT := 1; END_STRUCT; END_TYPE
    FUNCTION twice : INT VAR_INPUT n : INT; END_VAR VAR k : INT; END_VAR
        k := k + 2; twice := k * n;
    END_FUNCTION
    FUNCTION_BLOCK step
    VAR_INPUT copy : pair; END_VAR VAR_IN_OUT p : pair; n : INT; END_VAR
    VAR_OUTPUT calls : UINT; END_VAR
        calls := calls + 1; copy.x := 0; p.x := twice(p.x); n := n + 1;
    END_FUNCTION_BLOCK
    """
    body = "f(copy := q, p := q, n := i); f(p := q, n := i, calls => u);"
    state = run(body, before, "f : step; q : pair;")
    assert (state["Q"], state["I"], state["U"]) == ({"X": 4}, 2, 2)


def test_a_pointer_reads_the_bits():
    state = run("r := 1.0; q := ADR(r); dw := q^;", "", "q : POINTER TO DWORD;")
    assert state["DW"] == 0x3F80_0000


def test_tasks_run_at_their_intervals_with_what_the_configuration_connects():
    text = """
    PROGRAM p VAR_INPUT stride : INT; END_VAR VAR_OUTPUT n : INT; END_VAR
      n := n + stride;
    END_PROGRAM
    CONFIGURATION c VAR_GLOBAL often, seldom : INT; END_VAR
      TASK fast(INTERVAL := T#20ms); TASK slow(INTERVAL := T#50ms);
      PROGRAM one WITH fast : p(stride := 1, n => often);
      PROGRAM two WITH slow : p(stride := 100, n => seldom);
    END_CONFIGURATION"""
    machine = Machine(Code(read(text, True)))
    for _ in range(11):
        machine.scan()
    assert machine.application.tick == 10_000_000
    assert (machine.globals["OFTEN"], machine.globals["SELDOM"]) == (6, 300)
