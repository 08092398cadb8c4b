"""A cell's achieved and predicted availability over a period, as plain data."""

import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Final

import numpy as np

from plc_supervisor.availability.basis import Json, cell_prediction, voter_prediction
from plc_supervisor.availability.replay import SERVICE, Demand, Gap, replay
from plc_supervisor.availability.timeline import Line, Tally, Timeline, Witness
from plc_supervisor.availability.tracks import Service, Track
from plc_supervisor.journal.reader import Reader
from plc_supervisor.journal.records import iso
from plc_supervisor.journal.schema import FILE_NAME, CorruptError
from plc_supervisor.reliability.estimators import binomial_bounds, mean_bounds, mtbf_bounds
from plc_supervisor.settings.resolved import Cell

CONFIDENCE: Final = 0.9
_SLICES: Final = 60
_WORST_GAPS: Final = 10


def summarise(
    data_dirs: Sequence[Path], cell: Cell, since: float | None = None, until: float | None = None
) -> Json:
    """Blocks, and raises JournalError if a journal cannot be read.

    The period runs from the first observation, unless `since` is given, to now, unless `until` is.
    """
    if not data_dirs:
        raise ValueError("at least one data directory is needed")
    witnesses = [_witness(data_dir, cell, since) for data_dir in data_dirs]
    until = time.time() if until is None else until
    if since is None:
        since = min((t for w in witnesses for t in w.observed.times[1:2]), default=until)
    since = min(since, until)
    timeline = Timeline(witnesses, since, until)
    service, gaps, demands = timeline.line(SERVICE), timeline.gaps(), timeline.demands()
    plcs = {plc.name: timeline.line(("plc", plc.name)).tally() for plc in cell.params.plcs}
    return {
        "cell": cell.name,
        "fence": cell.params.fence.value,
        "since": iso(since),
        "until": iso(until),
        "period_s": until - since,
        "confidence": CONFIDENCE,
        **_service(service, until - since),
        "plcs": [_part(name, tally) for name, tally in plcs.items()],
        "voters": _voters(cell, timeline),
        "coverage": _coverage(demands),
        "gaps": _gaps(gaps, cell.ride_through_s),
        **cell_prediction(cell, {f"plc:{name}": t for name, t in plcs.items()}, demands, gaps),
        "timeline": _slices(service, since, until),
    }


def _witness(data_dir: Path, cell: Cell, since: float | None) -> Witness:
    reader = Reader(data_dir)
    # Periods first: a daemon that writes meanwhile never lets them get ahead of the events.
    periods = reader.periods(cell.name)
    changes = reader.changes(cell.name, since)
    try:
        return Witness(replay(changes, cell.params), Track.covering(p[1:] for p in periods))
    except (KeyError, TypeError, ValueError) as error:
        raise CorruptError(f"{data_dir / FILE_NAME} has a damaged row: {error!r}") from error


def _service(line: Line, period_s: float) -> Json:
    seconds = {f"{service.name.lower()}_s": line.seconds(service) for service in Service}
    unprotected_s = seconds["planned_unprotected_s"] + seconds["unplanned_unprotected_s"]
    driven_s = seconds["protected_s"] + unprotected_s
    down_s = seconds["planned_down_s"] + seconds["unplanned_down_s"]
    observed_s = driven_s + down_s
    return {
        "observed_s": observed_s,
        **seconds,
        "driven": _share(driven_s, observed_s),
        "down": _share(down_s, observed_s),
        "protected": _share(seconds["protected_s"], observed_s),
        "driven_of_period": _share(driven_s, period_s),
    }


def _part(name: str, tally: Tally) -> Json:
    up_h, down_h = tally.up_s / 3600, tally.down_s / 3600
    failures, repairs = tally.failures, tally.repairs
    mtbf = mtbf_bounds(up_h, failures, CONFIDENCE) if up_h else None
    mttr = mean_bounds(down_h, repairs, CONFIDENCE) if repairs else None
    return {
        "name": name,
        "observed_s": tally.up_s + tally.down_s,
        "up": _share(tally.up_s, tally.up_s + tally.down_s),
        "failures": failures,
        "repairs": repairs,
        "mtbf_h": _bounded(_share(up_h, failures), mtbf),
        "mttr_h": _bounded(_share(down_h, repairs), mttr),
    }


def _voters(cell: Cell, timeline: Timeline) -> list[Json]:
    voters = []
    for voter in cell.params.voters:
        quorum = timeline.line(("voter", voter.name)).tally()
        sources = {s: timeline.line(("source", voter.name, s)).tally() for s in voter.sources}
        keyed = {f"source:{voter.name}:{name}": tally for name, tally in sources.items()}
        voters.append(
            {
                "name": voter.name,
                "required": voter.required,
                "observed_s": quorum.up_s + quorum.down_s,
                "quorum": _share(quorum.up_s, quorum.up_s + quorum.down_s),
                "losses": quorum.failures,
                "sources": [_part(name, tally) for name, tally in sources.items()],
                **voter_prediction(cell, keyed, voter.fewest),
            }
        )
    return voters


def _coverage(demands: Sequence[Demand]) -> Json:
    needed, worked = len(demands), sum(demand.worked for demand in demands)
    bounds = binomial_bounds(worked, needed, CONFIDENCE)
    return {"needed": needed, "worked": worked, **_bounded(_share(worked, needed), bounds)}


def _gaps(gaps: Sequence[Gap], ride_through_s: float | None) -> Json:
    limit_ms = None if ride_through_s is None else ride_through_s * 1000
    worst = sorted(gaps, key=lambda gap: -gap.ms)[:_WORST_GAPS]
    return {
        "count": len(gaps),
        "planned": sum(gap.planned for gap in gaps),
        "worst_ms": worst[0].ms if worst else None,
        "ride_through_ms": limit_ms,
        "over_ride_through": None if limit_ms is None else sum(gap.ms > limit_ms for gap in gaps),
        "worst": [{"time": iso(gap.time), "ms": gap.ms, "planned": gap.planned} for gap in worst],
    }


def _slices(line: Line, since: float, until: float) -> list[Json]:
    if until <= since:
        return []
    marks = np.linspace(since, until, _SLICES + 1)
    spent = {f"{s.name.lower()}_s": line.seconds_between(s, marks).tolist() for s in Service}
    return [
        {"start": iso(start), **{key: seconds[index] for key, seconds in spent.items()}}
        for index, start in enumerate(marks[:-1].tolist())
    ]


def _share(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def _bounded(estimate: float | None, bounds: tuple[float, float] | None) -> Json:
    """A bound that does not exist is None."""
    lower, upper = (b if math.isfinite(b) else None for b in bounds or (math.inf, math.inf))
    return {"estimate": estimate, "lower": lower, "upper": upper}
