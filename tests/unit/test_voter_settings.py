"""Voters and data-sheet figures in the configuration file."""

from pathlib import Path

import pytest

from plc_supervisor.settings.errors import ConfigError
from plc_supervisor.settings.load import load
from plc_supervisor.settings.resolved import Rates

EXAMPLE = Path(__file__).parents[2] / "config" / "voting.toml"
IO = 'url = "modbus://127.0.0.1:5073"'


def changed(folder, old, new):
    text = EXAMPLE.read_text()
    assert old in text
    path = folder / "cell.toml"
    path.write_text(text.replace(old, new, 1))
    return load(path).cells[0]


def test_the_example():
    settings = load(EXAMPLE)
    (cell,) = settings.cells
    (voter,) = cell.params.voters
    assert (voter.required, voter.sources) == (2, ("lt1", "lt2", "lt3"))
    assert [source.device for source in cell.sources] == [0, 1, 2]
    assert cell.rates["plc:a"] == Rates(20 * 8760, 8)
    assert {"supervisor", "source:level:lt3"} < cell.rates.keys()
    assert (cell.coverage, settings.warnings) == (0.99, ())


def test_sources_on_one_device_share_it(tmp_path):
    cell = changed(tmp_path, 'plc = "b"', IO)
    assert len(cell.io_devices) == 1
    assert [source.device for source in cell.sources] == [0, 2, 2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("required = 2", "required = 4", "more than the 3 sources"),
        ("tolerance = 2.0", "", "tolerance: is required"),
        ("required = 2", "hysteresis = 2.0", "keep it under 2"),
        ("required = 2", "fallback = true", "must be a number"),
        ("required = 2", "fallback = nan", "finite number"),
        ("required = 2", 'stale_after = "100ms"', "make it 200ms or more"),
        ('result = "level"', 'result = "levle"', "did you mean 'level'"),
        ('result = "level"', 'result = "batch_count"', "has the kind counter"),
        ('result = "level"', 'result = "level_votes"', "the result of voter level too"),
        ('plc = "b"', 'plc = "z"', "no PLC named 'z'"),
        ('plc = "b"', 'plc = "a"', "would vote twice"),
        ('plc = "b"', "", "give either plc"),
        ('plc = "b"', 'plc = "b"\nunit = 2', "unit applies only with url"),
        ('plc = "b"', f'{IO}\norder = "CDAB"\nnode = "i=5"', "node applies only to an OPC UA"),
        (":5073", ":5071", 'write plc = "a"'),
        (IO, 'url = "opc.tcp://127.0.0.1:5073"', "has no node"),
        ('"input:10"\ntype = "REAL"', '"input:10"\ntype = "BOOL"', "mixes BOOL with numbers"),
        ('name = "lt2"', 'name = "LT1"', "rename one"),
        ('mttr = "8h"', "", "needs mttr too"),
        ('mtbf = "20y"', 'mtbf = "0y"', "longer than zero"),
        ("interlock = true", 'mtbf = "1y"', 'applies only to kind = "selector"'),
    ],
)
def test_mistakes_are_explained(tmp_path, old, new, message):
    with pytest.raises(ConfigError) as caught:
        changed(tmp_path, old, new)
    assert message in str(caught.value)
