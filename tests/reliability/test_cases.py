"""Published and independently solved cases. Each line of cases.jsonl names its source."""

import json
from pathlib import Path

import pytest

from plc_supervisor.reliability import curves, evaluate

LINES = Path(__file__).with_name("cases.jsonl").read_text().splitlines()


@pytest.mark.parametrize("case", [json.loads(line) for line in LINES], ids=lambda c: c["name"])
def test_case(case):
    result = evaluate(case["model"])
    for key, value in case["expect"].items():
        expected = pytest.approx(value, rel=case["relative_tolerance"], abs=0)
        assert result[key] == expected, f"{key}, from {case['source']}"
    assert {len(curve) for curve in curves(case["model"]).values()} == {100}
