"""A unit whose outages do no harm within an allowance. The mission counts working time only."""

import math
from dataclasses import dataclass
from typing import Final

import numpy as np
from scipy import special

from plc_supervisor.reliability.markov import Array
from plc_supervisor.reliability.table import Result, Table

MAX_OUTAGES: Final = 1e6


@dataclass(frozen=True)
class _Reserve:
    rate: float
    mttr: float
    allowance: float
    in_total: bool

    def mttf(self) -> float:
        repairs = self.allowance / self.mttr
        if self.in_total:
            return (1 + repairs) / self.rate + self.allowance
        return float(np.exp(repairs) / self.rate + self.mttr * np.expm1(repairs))

    def odds(self, work: float) -> tuple[float, float]:
        outages, repairs = self.rate * work, self.allowance / self.mttr
        if not self.in_total or not outages:
            fatal = outages * math.exp(-repairs)
            return math.exp(-fatal), -math.expm1(-fatal)
        # The number of outages is Poisson, and their total length is then Erlang.
        reach = 40 * math.sqrt(outages) + 200
        counts = np.arange(max(1, int(outages - reach)), int(outages + reach), dtype=np.float64)
        chances = np.exp(counts * math.log(outages) - outages - special.gammaln(counts + 1))
        up = math.exp(-outages) + float(chances @ special.gammainc(counts, repairs))
        down = float(chances @ special.gammaincc(counts, repairs))
        return up / (up + down), down / (up + down)


def _read(table: Table) -> _Reserve:
    keys = ("reserve_per_outage", "total_reserve")
    table.allow("failure_rate", "mttf", "mttr", "mission", *keys)
    table.at_most_one(*keys)
    if not any(key in table for key in keys):
        raise table.error(keys[0], "missing; give it, or total_reserve for a whole task")
    in_total = "total_reserve" in table
    allowance = table.hours(keys[in_total], zero=True)
    reserve = _Reserve(table.rate(), table.hours("mttr"), allowance, in_total)
    if in_total and reserve.rate * (table.mission() or 0) > MAX_OUTAGES:
        raise table.error("mission", f"has more than {MAX_OUTAGES:,.0f} outages; shorten it")
    return reserve


def evaluate_reserve(table: Table) -> Result:
    reserve, mission = _read(table), table.mission()
    result = {"mttf": reserve.mttf(), "mttf_without_reserve": 1 / reserve.rate}
    if mission is not None:
        up, down = reserve.odds(mission)
        result |= {"mission": mission, "reliability": up, "unreliability": down}
        result["reliability_without_reserve"] = math.exp(-reserve.rate * mission)
    return result


def reserve_curves(table: Table, fractions: Array) -> dict[str, Array]:
    reserve = _read(table)
    times = fractions * (table.mission() or min(3 * reserve.mttf(), MAX_OUTAGES / reserve.rate))
    odds = np.array([reserve.odds(time) for time in times])
    return {"time": times, "reliability": odds[:, 0], "unreliability": odds[:, 1]}
