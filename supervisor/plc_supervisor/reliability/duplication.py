"""A passive pair (both run, no switch) against an active one (a cold spare and a switch)."""

import math
from dataclasses import replace
from typing import Final

import numpy as np
from scipy import special

from plc_supervisor.reliability.markov import Array
from plc_supervisor.reliability.standby import Standby
from plc_supervisor.reliability.table import YEAR, Result, Table

MAX_SPAN: Final = 1e12
_COSTS: Final = ("switch_cost", "interest_rate", "loss_per_hour", "loss_per_failure")


def _pairs(table: Table) -> dict[str, Standby]:
    table.allow("failure_rate", "mttf", "coverage", "mttr", "mission", "unit_cost", *_COSTS)
    table.needs("unit_cost", *_COSTS)
    rate = table.rate()
    passive = Standby(2, 1, rate, rate, table.repair_rate())
    active = replace(passive, spare_rate=0, miss=table.miss())
    return {"passive": passive, "active": active}


def _averaging(pair: Standby, life: float) -> tuple[Array, Array]:
    """Gauss nodes and weights for a mean over the life, an octave of time to a panel."""
    octaves = max(1, math.ceil(math.log2(life * (2 * pair.rate + pair.repair_rate))))
    edges = np.append(0, 2.0 ** np.arange(-octaves, 1))[:, None]
    nodes, weights = special.roots_legendre(10)
    halves = np.diff(edges, axis=0) / 2
    return life * (edges[:-1] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


def _mean_odds(pair: Standby, life: float) -> tuple[float, float]:
    times, weights = _averaging(pair, life)
    up, down = pair.life(times)
    return float(weights @ up), float(weights @ down)


def _break_even(passive: Standby, active: Standby, life: float) -> float:
    """The coverage that gives both pairs the same mean reliability, by bisection."""
    up, down = _mean_odds(passive, life)
    low, high = math.log(1e-17), 0.0
    for _ in range(40):
        middle = (low + high) / 2
        active_up, active_down = _mean_odds(replace(active, miss=math.exp(middle)), life)
        better = active_down < down if down < up else active_up > up
        low, high = (middle, high) if better else (low, middle)
    return -math.expm1(low)


def _annual_cost(table: Table, pair: Standby, capital: float, life: float) -> float:
    interest, years = table.share("interest_rate", 0), life / YEAR
    annuity = interest / -math.expm1(-years * math.log1p(interest)) if interest else 1 / years
    times, weights = _averaging(pair, life)
    loss = table.number("loss_per_hour", 0) * pair.point(times).down
    loss += table.number("loss_per_failure", 0) * pair.failure_intensity(times)
    return capital * annuity + YEAR * float(weights @ loss)


def evaluate_duplication(table: Table) -> Result:
    pairs = _pairs(table)
    table.needs("mission", "unit_cost")
    passive, active = pairs.values()
    result: Result = {f"{name}_mttf": pair.mttf() for name, pair in pairs.items()}
    rate, repair = passive.rate, passive.repair_rate
    result["break_even_coverage_mttf"] = (rate + repair) / (2 * rate + repair)
    if "mission" not in table:
        return result
    life = result["mission"] = table.hours("mission")
    if life * max(rate, repair) > MAX_SPAN:
        raise table.error("mission", f"over {MAX_SPAN:g} times the mttf or mttr; check their units")
    for name, pair in pairs.items():
        up, down = _mean_odds(pair, life)
        result |= {f"{name}_mean_reliability": up, f"{name}_mean_unreliability": down}
    result["break_even_coverage_mean_reliability"] = _break_even(passive, active, life)
    if "unit_cost" in table:
        units = 2 * table.number("unit_cost")
        capital = {"passive": units, "active": units + table.number("switch_cost", 0)}
        costs = {name: _annual_cost(table, pairs[name], capital[name], life) for name in pairs}
        result |= {f"{name}_annual_cost": cost for name, cost in costs.items()}
        result["cheaper"] = min(costs, key=costs.__getitem__)
    return result


def duplication_curves(table: Table, fractions: Array) -> dict[str, Array]:
    pairs = _pairs(table)
    times = fractions * (table.mission() or 3 * pairs["passive"].mttf())
    curves = {"time": times}
    for name, pair in pairs.items():
        curves[f"{name}_reliability"], curves[f"{name}_unreliability"] = pair.life(times)
    return curves
