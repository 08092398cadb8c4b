"""A batch of seeded scenarios, and the scenarios that once broke a promise."""

import ast
from dataclasses import replace
from pathlib import Path

import pytest

from plc_supervisor.core.params import CellParams
from plc_supervisor.settings.errors import Problems
from plc_supervisor.settings.timing import check_timings
from tests.simulation import judge
from tests.simulation.generate import scenario
from tests.simulation.scenario import parse_setup, play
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


def refusals(params):
    problems = Problems(Path("seed"))
    check_timings(params, None, "cell", problems)
    return problems.errors


def test_the_search_takes_each_term_of_the_guard_to_the_least_that_check_accepts():
    cells = [parse_setup(scenario(seed).splitlines()[0]).params() for seed in range(BATCH)]
    assert [cell for cell in cells if refusals(cell)] == []
    wired = [cell for cell in cells if cell.wire_timeout_s]
    for term in ("longest_scan_s", "wire_timeout_s"):
        cell = min(wired, key=lambda cell: getattr(cell, term))
        assert refusals(replace(cell, **{term: getattr(cell, term) - 0.001})), term
    for term in ("output_cutoff_s", "output_delay_s", "clock_drift"):
        values = [getattr(cell, term) for cell in wired]
        assert min(values) <= 0.001 < 0.1 <= max(values), term


def test_the_search_finds_a_guard_that_leaves_out_the_edge_of_the_dropped_wire(monkeypatch):
    guard_against_s = CellParams.guard_against_s

    def too_short_s(params, wire_timeout_s):
        return guard_against_s(params, 0.0) + wire_timeout_s * (1 + params.clock_drift)

    monkeypatch.setattr(CellParams, "guard_against_s", too_short_s)
    assert any("one driver" in run_seed(seed)[1] for seed in range(BATCH))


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
