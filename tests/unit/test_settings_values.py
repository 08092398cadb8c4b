import re
from dataclasses import replace
from pathlib import Path

import pytest

from plc_protocols.datatypes import DataType
from plc_supervisor.core.report import Patch
from plc_supervisor.settings.load import load
from plc_supervisor.settings.resolved import Kind, Tag
from plc_supervisor.settings.values import decode_tag, parse_assignment

LEVEL = Tag("level", DataType.parse("REAL"), 1, Kind.SETPOINT, None, 0, low=0, high=100)
STEPS = Tag("steps", DataType.parse("DINT"), 3, Kind.SETPOINT, None, 2, high=50)
NOTE = Tag("note", DataType.parse("STRING[8]"), 1, Kind.SETPOINT, None, 8)
COUNT = Tag("count", DataType.parse("UINT"), 1, Kind.COUNTER, None, 12)


@pytest.fixture(scope="module")
def cell():
    (example,) = load(Path(__file__).parents[2] / "config/block-manual.toml").cells
    return replace(example, tags=(LEVEL, STEPS, NOTE, COUNT))


@pytest.mark.parametrize(
    ("tag", "text", "value"),
    [(LEVEL, "100", 100.0), (STEPS, "1, -2,3", [1, -2, 3]), (NOTE, "a, b", "a, b")],
)
def test_what_is_set_reads_back(cell, tag, text, value):
    patch, _ = parse_assignment(cell, tag.name.upper(), text)
    assert decode_tag(tag, bytes(2 * patch.word) + patch.data) == value


def test_one_element_patches_only_its_own_words(cell):
    assert parse_assignment(cell, "steps[2]", "7") == (Patch(6, b"\0\0\0\7"), "steps[2] = 7")


@pytest.mark.parametrize(
    ("target", "text", "expected"),
    [
        ("levle", "1", "did you mean 'level'?"),
        ("count", "1", "only a setpoint"),
        ("level", "100.5", "above the high limit of 100"),
        ("level", "-1", "below the low limit of 0"),
        ("level", "nan", "level: REAL takes"),
        ("level[0]", "1", "not an array"),
        ("steps[3]", "1", "elements 0 to 2"),
        ("steps", "1,2", "takes 3 values, not 2"),
        ("steps", "1,51,3", "steps[1]: 51 is above"),
        ("note", "far too long", "too long"),
    ],
)
def test_a_bad_assignment_is_refused_in_words(cell, target, text, expected):
    with pytest.raises(ValueError, match=re.escape(expected)):
        parse_assignment(cell, target, text)
