"""The simulated programs keep all of their state in the image."""

import tempfile
from dataclasses import replace

import pytest

from plc_protocols.datatypes import DataType
from plc_supervisor.core.contract import Stamp
from plc_supervisor.settings.load import load
from plc_supervisor.settings.resolved import Kind, Tag
from plc_supervisor.sim.block import Retained
from plc_supervisor.sim.example import write_tank_config
from plc_supervisor.sim.memory import Battery
from plc_supervisor.sim.program import Program
from plc_supervisor.sim.tank import Tank


@pytest.fixture
def cell(tmp_path):
    return load(write_tank_config(tmp_path)).cells[0]


def control(cell, scans):
    program, image = Program(cell), bytearray(2 * cell.params.image_words)
    tank = Tank(0.0, hold_s=1.0)
    for scan in range(scans):
        program.run(image, tank.level, 10, takeover=scan == 0)
        tank.command(scan / 100, values(program, image))
    return image, tank


def values(program, image):
    return dict(zip(program.traced, program.trace(image), strict=True))


def test_the_loop_holds_the_level_while_batches_run(cell):
    image, tank = control(cell, 3600)
    state = values(Program(cell), image)
    assert tank.level == pytest.approx(50, abs=3)
    assert (state["scan_count"], state["run_time"], state["batch_count"]) == (3600, 36000, 10)


def test_a_takeover_makes_up_timers_and_gives_no_derivative_kick(cell):
    image, _ = control(cell, 50)
    heir = Program(cell)
    before = values(heir, image)
    heir.run(image, before["level"] - 1, 300, takeover=True)
    after = values(heir, image)
    assert after["step_elapsed"] == before["step_elapsed"] + 300
    assert after["inlet_valve"] - before["inlet_valve"] == pytest.approx(2, abs=0.1)


def test_the_tank_empties_once_nobody_drives():
    tank = Tank(0.0, hold_s=2.0)
    tank.command(0.0, {"inlet_valve": 25.0, "drain_valve": 0.0})
    tank.advance(2.0)
    assert tank.level == pytest.approx(50)
    tank.advance(10.0)
    assert tank.level < 25


@pytest.mark.parametrize("kind", [Kind.COUNTER, Kind.TIMER, Kind.PID, Kind.OUTPUT])
@pytest.mark.parametrize(
    "name", ["BOOL", "SINT", "BYTE", "INT", "ULINT", "LINT", "REAL", "LREAL", "TIME", "TOD", "CHAR"]
)
@pytest.mark.parametrize("byte", [0x7F, 0xFF])
def test_the_generic_program_runs_on_any_type_and_content(cell, name, kind, byte):
    tag = Tag("x", DataType.parse(name), 2, kind, None, 0)
    start = bytes([byte]) * 2 * tag.words
    program, image = Program(replace(cell, tags=(tag,))), bytearray(start)
    for _ in range(301):
        program.run(image, None, 10, takeover=False)
    assert (image != start) == (tag.type.is_numeric and kind is not Kind.OUTPUT)


def test_retained_memory_outlives_its_process():
    kept = Retained(3, 77, 2, Stamp(3, 1, 1 << 40))
    with tempfile.TemporaryFile() as file:
        assert Battery(file.fileno(), 4).load() == (Retained(), bytes(4))
        Battery(file.fileno(), 4).save(kept, bytearray(b"tank"))
        assert Battery(file.fileno(), 4).load() == (kept, b"tank")
