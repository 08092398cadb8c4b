"""Our interpreter is not the only judge: where OpenPLC's compiler is at hand, it is one too."""

import pytest

from tests.adopt import matiec
from tests.adopt.generated import generate
from tests.adopt.projects import CASES, PROGRAMS, save

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not matiec.openplc(), reason="OpenPLC's iec2c is not on PATH"),
]


@pytest.mark.parametrize("case", [*CASES, 0, 1, 2])
def test_the_compiled_pair_gives_the_outputs_of_the_compiled_original(tmp_path, case):
    source = PROGRAMS / f"{case}.st" if case in CASES else save(tmp_path, generate(case))
    tally = matiec.compare(source, tmp_path, runs=2)
    assert (tally.adopted, tally.scans) == ("", 1000)
    assert tally.changes > 0


def test_a_block_that_is_not_quite_openplcs_is_found_out(tmp_path):
    def edit(text):
        return text.replace("M : BOOL := TRUE", "M : BOOL := FALSE")

    assert matiec.compare(PROGRAMS / "blocks.st", tmp_path, runs=4, edit=edit).adopted
