"""One folder for each release. Nothing in them is edited."""

from pathlib import Path

import pytest

RECORDS = Path(__file__).parent
RELEASES = sorted(path.parent for path in RECORDS.glob("*/python.txt"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def lines_of(path):
    lines = path.read_text().splitlines()
    assert lines, f"{path} is empty"
    return lines


def lacking(path, now):
    return [line for line in lines_of(path) if line not in now]
