"""Steady-state availability from rates. Every unavailability is a sum of positive terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any, NamedTuple

from plc_supervisor.core.params import CellParams
from plc_supervisor.reliability import evaluate
from plc_supervisor.settings.timing import survives_supervisor

_YEAR_S = 8760 * 3600


class Part(NamedTuple):
    mtbf_h: float
    mttr_h: float
    basis: str  # "data sheet" or "measured"

    @property
    def up(self) -> float:
        return self.mtbf_h / (self.mtbf_h + self.mttr_h)

    @property
    def down(self) -> float:
        return self.mttr_h / (self.mtbf_h + self.mttr_h)


@dataclass(frozen=True, slots=True)
class Switch:
    coverage: float
    miss: float
    gap_s: float


def vote(parts: Sequence[Part], required: int) -> tuple[float, float]:
    """The chances that `required` of the parts are up, and that they are not."""
    units = [{"kind": "unit", "failure_rate": 1 / p.mtbf_h, "mttr": p.mttr_h} for p in parts]
    result = evaluate({"kind": "vote", "required": required, "of": units})
    return float(result["availability"]), float(result["unavailability"])


def predict_cell(params: CellParams, parts: Mapping[str, Part], switch: Switch) -> dict[str, Any]:
    """`parts` has every PLC. A supervisor or selector that it lacks never fails."""
    plcs = [parts[f"plc:{plc.name}"] for plc in params.plcs]
    supervisor = parts.get("supervisor")
    series = {"selector": parts.get("selector")}
    if not survives_supervisor(params):
        series["supervisor"], supervisor = supervisor, None
    availability, costs = _group(plcs, supervisor, switch)
    for name, part in series.items():
        if part is not None:
            costs[name] = availability * part.down
            availability *= part.up
    unavailability = sum(costs.values())
    single = min(plcs, key=lambda plc: plc.down)
    ranked = sorted(costs.items(), key=lambda cost: -cost[1])
    return {
        "availability": availability,
        "unavailability": unavailability,
        "down_s_per_year": unavailability * _YEAR_S,
        "single_plc_availability": single.up,
        "single_plc_unavailability": single.down,
        "gain": single.down / unavailability if unavailability else None,
        "worst_part": ranked[0][0],
        "parts": [
            {"name": name, "unavailability": cost, "down_s_per_year": cost * _YEAR_S}
            for name, cost in ranked
        ],
        "basis": " and ".join(sorted({part.basis for part in parts.values()})),
    }


def _group(
    plcs: Sequence[Part], supervisor: Part | None, switch: Switch
) -> tuple[float, dict[str, float]]:
    """The PLCs and their failovers: the availability, and each cause's share of all time."""
    any_up, all_down = vote(plcs, 1)
    # With no switch back the PLCs lead in turn, each until it fails.
    demands_per_h = vote(plcs, 2)[0] / any_up / fmean(plc.mtbf_h for plc in plcs)
    present = supervisor.up if supervisor else 1.0
    hours_per_demand = {
        "failover gaps": switch.coverage * switch.gap_s / 3600,
        "missed failovers": present * switch.miss * fmean(plc.mttr_h for plc in plcs),
    }
    if supervisor is not None:
        # The wait ends with the first repair, or with the PLC's if the failover then misses.
        rate = 1 / supervisor.mttr_h
        waits = ((1 + switch.miss * rate * p.mttr_h) / (rate + 1 / p.mttr_h) for p in plcs)
        hours_per_demand["supervisor"] = supervisor.down * fmean(waits)
    odds = {name: demands_per_h * hours for name, hours in hours_per_demand.items()}
    # The last primary may have run on unseen, so the cell waits for it and not for the first
    # repair. That takes n times as long.
    odds["all PLCs down"] = len(plcs) * all_down / any_up
    availability = 1 / (1 + sum(odds.values()))
    return availability, {name: availability * value for name, value in odds.items()}
