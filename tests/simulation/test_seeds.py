"""A batch of seeded scenarios, and the scenarios that once broke a promise."""

import ast
from pathlib import Path

import pytest

from tests.simulation import judge
from tests.simulation.generate import scenario
from tests.simulation.scenario import play
from tests.simulation.search import run_seed

KEPT = sorted(Path(__file__).with_name("scenarios").glob("*.txt"))
BATCH = 1500
LATER = [pytest.param(first, marks=pytest.mark.slow) for first in range(250, BATCH, 250)]


@pytest.mark.parametrize("first", [0, *LATER])
def test_seeded_scenarios_keep_every_promise(first):
    runs = [run_seed(seed) for seed in range(first, first + 250)]
    assert [(seed, failure) for seed, failure, _ in runs if failure] == []
    assert sum(counts["takeovers"] for *_, counts in runs) > 100


@pytest.mark.parametrize("path", KEPT, ids=lambda path: path.stem)
def test_a_scenario_that_once_failed_ends_redundant(path):
    assert play(path.read_text()).is_redundant()


def test_a_seed_replays_exactly():
    first, second = [], []
    play(scenario(7), log=first.append)
    play(scenario(7), log=second.append)
    assert first == second != []


def test_the_judge_shares_no_code_with_the_product():
    tree = ast.parse(Path(judge.__file__).read_text())
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
    modules = {getattr(node, "module", None) or node.names[0].name for node in imports}
    assert modules == {"struct", "dataclasses"}
