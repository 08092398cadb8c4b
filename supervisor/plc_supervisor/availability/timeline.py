"""One account of a period from the journals of all supervisors that watched it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from plc_supervisor.availability.replay import Demand, Gap, History, Key
from plc_supervisor.availability.tracks import DOWN, UNKNOWN, UP, Times, Track, Values

_Point = TypeVar("_Point", Gap, Demand)


class Witness(NamedTuple):
    history: History
    observed: Track


class Tally(NamedTuple):
    up_s: float
    down_s: float
    failures: int
    repairs: int


@dataclass(frozen=True, slots=True)
class Line:
    """`values[i]` holds from `edges[i]` to `edges[i + 1]`, on the word of `witnesses[i]`."""

    edges: Times
    values: Values
    witnesses: Values

    def seconds(self, value: int) -> float:
        return float(np.diff(self.edges)[self.values == value].sum())

    def seconds_between(self, value: int, marks: Times) -> Times:
        spent = np.concatenate(([0.0], np.cumsum(np.diff(self.edges) * (self.values == value))))
        return np.diff(np.interp(marks, self.edges, spent))

    def tally(self) -> Tally:
        """Two witnesses that merely disagree have seen no change."""
        before, after = self.values[:-1], self.values[1:]
        seen = self.witnesses[:-1] == self.witnesses[1:]
        failures = int((seen & (before == UP) & (after == DOWN)).sum())
        repairs = int((seen & (before == DOWN) & (after == UP)).sum())
        return Tally(self.seconds(UP), self.seconds(DOWN), failures, repairs)


class Timeline:
    """At each moment, believes the supervisor in charge with the highest term, then any other."""

    def __init__(self, witnesses: Sequence[Witness], since: float, until: float) -> None:
        self._witnesses, self._since, self._until = witnesses, since, until
        turns = [t for w in witnesses for t in (w.observed.times, w.history.charge.times)]
        self._turns = np.concatenate([[since, until], *turns])

    def line(self, key: Key) -> Line:
        tracks = [witness.history.tracks[key] for witness in self._witnesses]
        edges = np.unique(np.concatenate([self._turns, *(track.times for track in tracks)]))
        edges = edges[(edges >= self._since) & (edges <= self._until)]
        starts = edges[:-1]
        values = np.array([track.at(starts) for track in tracks])
        ranks = self._ranks(starts)
        values[ranks == 0] = UNKNOWN
        ranks[values == UNKNOWN] = 0
        chosen = ranks.argmax(axis=0)
        return Line(edges, values[chosen, np.arange(len(starts))], chosen)

    def gaps(self) -> list[Gap]:
        return self._points([witness.history.gaps for witness in self._witnesses])

    def demands(self) -> list[Demand]:
        return self._points([witness.history.demands for witness in self._witnesses])

    def _ranks(self, times: Times) -> Values:
        return np.array(
            [(w.observed.at(times) == UP) * (1 + w.history.charge.at(times))
             for w in self._witnesses]
        )  # fmt: skip

    def _points(self, lists: Sequence[Sequence[_Point]]) -> list[_Point]:
        """A handover is a fact even in unobserved time, unless another journal has the say."""
        kept: dict[float, _Point] = {}
        for index, points in enumerate(lists):
            times = np.array([point.time for point in points], dtype=np.float64)
            ranks = self._ranks(times)
            believed = (ranks.argmax(axis=0) == index) | (ranks.max(axis=0) <= 1)
            believed &= (times >= self._since) & (times < self._until)
            kept |= {points[at].time: points[at] for at in np.flatnonzero(believed).tolist()}
        return sorted(kept.values())
