"""Stiff models against rational and 120-digit arithmetic."""

import itertools
import math
import random
from decimal import Decimal, localcontext
from fractions import Fraction

import pytest

from plc_supervisor.reliability import evaluate
from plc_supervisor.reliability.estimators import binomial_bounds, mean_bounds, mtbf_bounds


def close(value, rel=1e-7):
    return pytest.approx(float(value), rel=rel, abs=0)


def unit(rate, **keys):
    return {"kind": "unit", "failure_rate": rate, **keys}


@pytest.fixture(autouse=True)
def _digits():
    with localcontext(prec=120):
        yield


@pytest.mark.parametrize(
    ("required", "count", "rate"), [(50, 100, 0.1), (2, 5, 1e-7), (200, 200, 1e-28)]
)
def test_votes(required, count, rate):
    parts = [unit(rate, mttr=1, copies=count)]
    result = evaluate({"kind": "vote", "required": required, "of": parts, "mission": 1})
    exact = Decimal(rate)

    def fails(p):
        return sum(math.comb(count, k) * p**k * (1 - p) ** (count - k) for k in range(required))

    p = (-exact).exp()
    assert result["unreliability"] == close(fails(p))
    assert result["unavailability"] == close(fails(1 / (1 + exact)))
    assert result["unreadiness"] == close(fails(p / (1 + exact)))
    at_mission = (1 + exact * (-1 - exact).exp()) / (1 + exact)
    assert result["unavailability_at_mission"] == close(fails(at_mission))
    assert result["mttf"] == close(sum(1 / (k * exact) for k in range(required, count + 1)))
    edge = required * math.comb(count, required) * p**required * (1 - p) ** (count - required)
    assert result["failure_density"] == close(edge * exact)
    assert result["least_failures_survived"] == result["most_failures_survived"] == count - required


@pytest.mark.parametrize(("units", "rate", "mttr"), [(4, 1e-8, 0.5), (3, 1e-9, 1e-3), (6, 1e-5, 2)])
def test_repaired_spares(units, rate, mttr):
    model = {"kind": "standby", "units": units, "failure_rate": rate, "mttr": mttr}
    result = evaluate(model | {"mission": 8760})
    fail, repair = Decimal(rate), 1 / Decimal(mttr)
    weights = [math.perm(units, j) * (fail / repair) ** j for j in range(units + 1)]
    assert result["unavailability"] == close(weights[-1] / sum(weights))
    passages = (sum(weights[: j + 1]) / (weights[j] * (units - j) * fail) for j in range(units))
    assert result["mttf"] == close(sum(passages))
    states, step = range(units + 1), Decimal(8760) / 2**150
    matrix = [[Decimal(i == j) for j in states] for i in states]
    for j in range(units):
        for target, speed in ((j + 1, (units - j) * fail), (max(j - 1, 0), repair)):
            matrix[j][target] += speed * step
            matrix[j][j] -= speed * step
    for _ in range(150):
        matrix = [[sum(row[k] * matrix[k][j] for k in states) for j in states] for row in matrix]
    assert result["unreliability"] == close(matrix[0][-1])


def joined(edges):
    reached = {"0"}
    for _ in edges:
        reached |= {node for edge in edges if reached & set(edge) for node in edge}
    return "4" in reached


@pytest.mark.parametrize("seed", range(12))
def test_networks_against_enumeration(seed):
    rng = random.Random(seed)
    edges = [(str(rng.randrange(n)), str(n)) for n in range(1, 6)]
    edges += [tuple(rng.sample("012345", 2)) for _ in range(4)]
    rng.shuffle(edges)
    rates = [Fraction(1, 10 ** rng.randint(1, 12)) for _ in edges]
    parts = [unit(float(r), mttr=1, between=e) for r, e in zip(rates, edges, strict=True)]
    result = evaluate({"kind": "network", "between": ["0", "4"], "of": parts})
    works = {
        state: joined(list(itertools.compress(edges, state)))
        for state in itertools.product((0, 1), repeat=len(edges))
    }
    down = frequency = 0
    for state in (state for state, up in works.items() if not up):
        chance = math.prod((1 if up else r) / (1 + r) for up, r in zip(state, rates, strict=True))
        down += chance
        frequency += chance * sum(works[*state[:i], 1, *state[i + 1 :]] for i in range(len(edges)))
    assert result["unavailability"] == close(down)
    assert result["failure_frequency"] == close(frequency)
    assert result["least_failures_survived"] + 1 == min(s.count(0) for s in works if not works[s])
    assert result["most_failures_survived"] == max(s.count(0) for s in works if works[s])


def test_a_chain_of_forty_bridges_is_forty_nested_ones():
    def bridge(a, b):
        pairs = [(a, a + "x"), (a, a + "y"), (a + "x", a + "y"), (a + "x", b), (a + "y", b)]
        return [unit(1e-13, between=pair) for pair in pairs]

    edges = [edge for n in range(40) for edge in bridge(str(n), str(n + 1))]
    flat = evaluate({"kind": "network", "between": ["0", "40"], "of": edges, "mission": 1})
    one = {"kind": "network", "terminals": ["a", "b"], "of": bridge("a", "b")}
    links = [one | {"between": [str(n), str(n + 1)]} for n in range(40)]
    nested = evaluate({"kind": "network", "between": ["0", "40"], "of": links, "mission": 1})
    assert flat["unreliability"] == close(80e-26)
    for key in ("unreliability", "mttf", "failure_rate", "most_failures_survived"):
        assert flat[key] == close(nested[key])


def test_a_standby_block_gives_the_same_results_as_a_part():
    block = {"kind": "standby", "units": 3, "mttf": "10y", "mttr": 2, "monitor_mttf": 1e16}
    alone = evaluate(block | {"mission": "1y"})
    nested = evaluate({"kind": "series", "of": [block], "mission": "1y"})
    for key in ("mttf", "unreliability", "unavailability", "unreadiness", "mean_up_time"):
        assert nested[key] == close(alone[key])


def test_a_row_of_nines_keeps_its_digits():
    model = {"kind": "standby", "units": 2, "failure_rate": 1e-20, "coverage": 0.99999999999999}
    assert evaluate(model | {"mission": 1})["unreliability"] == close(1e-34 + 1e-40)


@pytest.mark.parametrize("shape", [0.2, 0.7, 3, 20])
def test_weibull_units_in_series(shape):
    part = {"kind": "unit", "shape": shape, "scale": 1000, "copies": 7}
    result = evaluate({"kind": "series", "of": [part], "mission": 100})
    assert result["mttf"] == close(1000 * 7 ** (-1 / shape) * math.gamma(1 + 1 / shape))
    assert result["failure_rate"] == close(7 * shape / 1000 * 0.1 ** (shape - 1))


@pytest.mark.parametrize(("mttr", "mission"), [(0.01, 1), (1, 300), (200, 2500), (5, 60000)])
def test_the_renewal_equation_meets_the_exponential(mttr, mission):
    model = {"kind": "unit", "mttf": 1000, "mttr": mttr, "mission": mission}
    key = "unavailability_at_mission"
    assert evaluate(model | {"shape": 1 + 1e-9})[key] == close(evaluate(model)[key], 1e-3)


def test_a_large_total_reserve():
    model = {"kind": "time_reserve", "mttf": 1000, "mttr": 1, "mission": 100, "total_reserve": 60}
    mean, reserve = Decimal("0.1"), Decimal(60)
    terms = (
        mean**n / math.factorial(n) * reserve**k / math.factorial(k)
        for n in range(60)
        for k in range(n)
    )
    assert evaluate(model)["unreliability"] == close(sum(terms) * (-mean - reserve).exp())


def test_costs_of_duplication():
    model = {"kind": "duplication", "mttf": "1y", "mission": "2y", "coverage": 0.9}
    model |= {"unit_cost": 100, "switch_cost": 50, "interest_rate": 0.1}
    result = evaluate(model | {"loss_per_failure": 1000, "loss_per_hour": 1})
    annuity = 0.1 / (1 - 1.1**-2)
    loss = 1000 * (1 - 2.8 * math.exp(-2)) / 2 + 8760 * result["active_mean_unreliability"]
    assert result["active_annual_cost"] == close(250 * annuity + loss)
    assert result["cheaper"] == "active"
    assert evaluate(model)["cheaper"] == "passive"


def test_break_even_with_repair():
    model = {"kind": "duplication", "mttf": "50y", "mttr": 4, "mission": "10y"}
    even = evaluate(model | {"coverage": evaluate(model)["break_even_coverage_mean_reliability"]})
    assert even["active_mean_unreliability"] == close(even["passive_mean_unreliability"])


def test_bounds_in_closed_form():
    assert mtbf_bounds(100, 0, 0.9) == (close(100 / -math.log(0.05)), math.inf)
    assert mean_bounds(3, 1, 0.9) == (close(3 / -math.log(0.05)), close(3 / -math.log(0.95)))
    assert binomial_bounds(10, 10, 0.9) == (close(0.05**0.1), 1)
    assert binomial_bounds(0, 10, 0.9) == (0, close(1 - 0.05**0.1))
    assert binomial_bounds(0, 0, 0.9) == (0, 1)
