"""The results of a block diagram."""

import math
from collections.abc import Mapping, Sequence
from typing import Final

import numpy as np

from plc_supervisor.reliability.diagram import Diagram, Leaf
from plc_supervisor.reliability.markov import Array
from plc_supervisor.reliability.part import Odds, Part
from plc_supervisor.reliability.standby import Standby
from plc_supervisor.reliability.table import YEAR, Result, Table
from plc_supervisor.reliability.unit import Unit

_LONGEST: Final = 1e100


def _ratio(above: float, below: float) -> float:
    if below:
        return float(above) / float(below)
    return math.inf if above else math.nan


def mean_life(diagram: Diagram) -> float:
    """Integrates R(t) over log t, where the trapezoid rule converges exponentially."""
    if isinstance(diagram.root, Leaf):
        return diagram.root.part.mttf()

    def area(logs: Array) -> Array:
        times = np.exp(logs)
        return times * diagram.root.chance_up({p: p.life(times).up for p in diagram.parts})

    horizons = [min(part.horizon(), _LONGEST) for part in diagram.parts]
    logs = np.arange(math.log(min(horizons)) - 40, math.log(max(horizons)) + 2)
    heights = area(logs)
    while math.exp(logs[0]) > 1e-12 * heights.max():
        earlier = logs[0] - np.arange(20, 0, -1)
        logs, heights = np.append(earlier, logs), np.append(area(earlier), heights)
    if heights[-1] > 1e-9 * heights.max():
        return math.inf
    matter = np.flatnonzero(heights > 1e-12 * heights.max())
    start, end = logs[matter[0]], logs[matter[-1]] + 1
    step, total = 1.0, float(heights.sum())
    while step > 2**-10:
        before = total
        total = (total + step * float(area(np.arange(start + step / 2, end, step)).sum())) / 2
        step /= 2
        if step < 0.5 and abs(total - before) < 1e-8 * total:
            break
    return total


def _importance(
    diagram: Diagram, values: Mapping[Part, Odds], weights: Sequence[Array], down: float
) -> list[Result]:
    return [
        {
            "part": name,
            "birnbaum": weight[0],
            "criticality": _ratio(weight[0] * values[part].down[0], down),
        }
        for (name, part), weight in zip(diagram.leaves, weights, strict=True)
    ]


def _life(diagram: Diagram, times: Array) -> tuple[Odds, Array, list[Result]]:
    lives = {part: part.life(times) for part in diagram.parts}
    densities = {part: part.density(times) for part in diagram.parts}
    odds, weights = diagram.root.importance(lives)
    terms = [w * densities[part] for w, (_, part) in zip(weights, diagram.leaves, strict=True)]
    return odds, np.sum(terms, axis=0), _importance(diagram, lives, weights, odds.down[0])


def _at_mission(diagram: Diagram, mission: float) -> Result:
    times = np.array([mission])
    (up, down), density, importance = _life(diagram, times)
    result = {
        "mission": mission,
        "reliability": up[0],
        "unreliability": down[0],
        "failure_density": density[0],
        "failure_rate": _ratio(density[0], up[0]),
        "importance": importance,
    }
    if any(part.repaired for part in diagram.parts):
        up, down = diagram.root.odds({part: part.point(times) for part in diagram.parts})
        result |= {"availability_at_mission": up[0], "unavailability_at_mission": down[0]}
    if all(part.repaired for part in diagram.parts):
        up, down = diagram.root.odds({part: part.readiness(times) for part in diagram.parts})
        result |= {"readiness": up[0], "unreadiness": down[0]}
    return result


def _long_run(diagram: Diagram) -> Result:
    states = {part: part.steady() for part in diagram.parts}
    (up, down), weights = diagram.root.importance(states)
    pairs = zip(weights, diagram.leaves, strict=True)
    frequency = sum(weight[0] * part.frequency() for weight, (_, part) in pairs)
    return {
        "availability": up[0],
        "unavailability": down[0],
        "downtime_per_year": down[0] * YEAR,
        "failure_frequency": frequency,
        "mean_up_time": _ratio(up[0], frequency),
        "mean_down_time": _ratio(down[0], frequency),
        "availability_importance": _importance(diagram, states, weights, down[0]),
    }


def evaluate_diagram(table: Table) -> Result:
    diagram, mission = Diagram(table), table.mission()
    result: Result = {"mttf": mean_life(diagram)}
    notes = []
    if mission is not None:
        result |= _at_mission(diagram, mission)
    lasting = [name for name, part in diagram.leaves if not part.repaired]
    if not lasting:
        result |= _long_run(diagram)
    elif len(lasting) < len(diagram.leaves):
        notes.append(f"No steady state is given, because {lasting[0]} has no mttr.")
    if isinstance(diagram.root, Leaf):
        if isinstance(diagram.root.part, Standby):
            result |= diagram.root.part.output(mission)
    elif len(lasting) < len(diagram.leaves):
        notes.append(
            "MTTF, reliability and readiness count no repair of a failed part of the diagram; "
            "availability and mean up time do."
        )
    tolerance = diagram.root.tolerance()
    result["least_failures_survived"] = tolerance.fatal - 1
    result["most_failures_survived"] = tolerance.survived
    return result | {"notes": notes}


def diagram_curves(table: Table, fractions: Array) -> dict[str, Array]:
    diagram = Diagram(table)
    times = fractions * (table.mission() or min(3 * mean_life(diagram), _LONGEST))
    (up, down), density, _ = _life(diagram, times)
    curves = {"time": times, "reliability": up, "unreliability": down}
    curves |= {"failure_density": density, "failure_rate": density / up}
    # Each point of a repaired Weibull unit is a renewal equation of its own.
    renewed = sum(isinstance(p, Unit) and p.shape != 1 and p.repaired for p in diagram.parts)
    if any(part.repaired for part in diagram.parts) and renewed <= 20:
        points = {part: part.point(times) for part in diagram.parts}
        curves["unavailability"] = diagram.root.odds(points).down
    return curves
