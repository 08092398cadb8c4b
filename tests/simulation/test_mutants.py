"""The judge can fail: with any one rule taken out of the source, it catches a broken promise."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import plc_supervisor
from tests.simulation.mutants import MUTANTS
from tests.simulation.scenario import play

ROOT = Path(__file__).parents[2]
RUN = "import sys, tests.simulation.mutants as m; print(m.first_catch(sys.argv[1]))"


@pytest.mark.parametrize("name", MUTANTS)
def test_a_broken_rule_is_caught(name, tmp_path):
    copy = tmp_path / "plc_supervisor"
    shutil.copytree(plc_supervisor.__path__[0], copy, ignore=shutil.ignore_patterns("*.pyc"))
    for file, text, replacement in MUTANTS[name].edits:
        source = (copy / file).read_text()
        assert source.count(text) == 1, f"{file} has changed; update the mutant"
        (copy / file).write_text(source.replace(text, replacement))
    run = subprocess.run(
        [sys.executable, "-c", RUN, name],
        cwd=ROOT,
        env={**os.environ, "PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    ms, _, promise = run.stdout.strip().partition(" ")
    assert promise == MUTANTS[name].promise, run.stderr
    play(MUTANTS[name].scenario.format(ms=ms))  # with the rule in place, the same run is harmless
