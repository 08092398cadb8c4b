"""Turns one journal's events into tracks of what was up, and a list of the handovers."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Final, NamedTuple

from plc_supervisor.availability.tracks import DOWN, UNKNOWN, UP, Service, Track
from plc_supervisor.core.params import CellParams
from plc_supervisor.core.states import State
from plc_supervisor.journal.records import Change

Key = tuple[str, ...]
SERVICE: Final[Key] = ("service",)

_RUNNING: Final = frozenset((State.REDUNDANT, State.UNPROTECTED))
_FRESH_START: Final = ("started", "stopped", "cell_restarted")
_RESCUES: Final = ("failover", "restore", "confirm-off")


class Gap(NamedTuple):
    time: float
    ms: float
    planned: bool


class Demand(NamedTuple):
    """A primary failed while a standby was ready."""

    time: float
    worked: bool


@dataclass(slots=True)
class History:
    tracks: defaultdict[Key, Track] = field(default_factory=lambda: defaultdict(Track))
    charge: Track = field(default_factory=Track)  # 1 + the term while in charge, otherwise 0
    gaps: list[Gap] = field(default_factory=list)
    demands: list[Demand] = field(default_factory=list)


@dataclass(slots=True)
class _Outage:
    start: float  # the best guess, until a handover names the last scan seen
    noticed: float
    planned: bool
    demanded: bool
    blocked: bool = False
    helped: bool = False  # by an operator


def replay(changes: Iterable[Change], params: CellParams) -> History:
    player = _Player(params)
    player.play(changes)
    return player.history


class _Player:
    def __init__(self, params: CellParams) -> None:
        self.history = History()
        self._params = params
        self._service = self.history.tracks[SERVICE]
        self._state: str | None = None  # None: the journal does not say
        self._primary: str | None = None
        self._term = 0
        self._known_from = self._last = -math.inf
        self._outage: _Outage | None = None
        self._ended: _Outage | None = None  # by the latest handover
        self._paused = self._switched = False
        self._disqualified: set[str | None] = set()

    def play(self, changes: Iterable[Change]) -> None:
        handlers = {
            "state": self._on_state,
            "health": self._on_health,
            "role": self._on_role,
            "term": self._on_term,
            "command": self._on_command,
            "setting": self._on_setting,
            "voter": self._on_voter,
            "channel": self._on_channel,
            "daemon": self._on_daemon,
            "loss": self._on_loss,
        }
        for time, kind, plc, details in changes:
            if self._last == -math.inf:
                self._known_from = self._last = time
            elif time < self._last:
                self._rewind(time)
            if handler := handlers.get(kind):
                handler(time, plc, details)
            # The front's own notes say nothing of when the engine's events began to get lost.
            if kind != "daemon" or details.get("what") in _FRESH_START:
                self._last = time
        self._abandon()

    def _on_state(self, time: float, plc: str | None, details: dict[str, Any]) -> None:
        state, previous = details["state"], details["previous"]
        if "owner" in details:
            self._forget(time, time)  # Only the owner looks at the PLCs, and it starts afresh.
            return
        if self._state is None and previous in _RUNNING:
            self._state = previous  # It has held ever since the events are complete again.
            self._show(self._known_from)
        self._state, self._primary = state, plc
        if state in _RUNNING:
            self._switched &= state == State.UNPROTECTED
            if self._outage is not None:
                self._end(self._outage, took_over=False)
            self._show(time)
        elif state == State.OBSERVING:
            self._abandon()
            self._service.set(time, UNKNOWN)
            self.history.charge.set(time, 0)
        else:
            self._interrupt(time, state, previous)

    def _interrupt(self, time: float, state: str, previous: str) -> None:
        planned, outage = state == State.SWITCHOVER, self._outage
        if outage is None:
            # A failure is noticed up to a timeout after the last scan.
            unnoticed_s = self._params.timeout_s if previous in _RUNNING and not planned else 0.0
            demanded = not planned and previous == State.REDUNDANT
            outage = self._outage = _Outage(time - unnoticed_s, time, planned, demanded)
        outage.planned &= planned
        outage.demanded |= state == State.FAILOVER
        outage.blocked |= state == State.BLOCKED
        self.history.charge.set(time, 1 + self._term)

    def _on_role(self, time: float, plc: str | None, details: dict[str, Any]) -> None:
        how, gap_ms = details["how"], details.get("gap_ms")
        planned = how == "switchover"
        self._primary, self._switched = plc, planned
        outage = self._outage or _Outage(time, time, planned, how == "failover")
        if gap_ms is not None:
            outage.start = time - gap_ms / 1000
            self.history.gaps.append(Gap(time, float(gap_ms), outage.planned))
        self._end(outage, took_over=how == "failover")
        self._ended = outage
        self._show(time)

    def _end(self, outage: _Outage, *, took_over: bool) -> None:
        down = Service.PLANNED_DOWN if outage.planned else Service.UNPLANNED_DOWN
        self._service.set(max(outage.start, self._known_from), down)
        self._outage = None
        if outage.demanded:
            worked = took_over and not outage.blocked and not outage.helped
            self.history.demands.append(Demand(outage.noticed, worked))

    def _abandon(self) -> None:
        """The journal does not say how the outage ended."""
        if outage := self._outage:
            outage.demanded &= outage.blocked
            self._end(outage, took_over=False)

    def _show(self, time: float) -> None:
        """A primary drives from `time` on."""
        if self._state == State.REDUNDANT:
            service = Service.PROTECTED
        elif self._paused or self._switched or self._all_disqualified():
            service = Service.PLANNED_UNPROTECTED
        else:
            service = Service.UNPLANNED_UNPROTECTED
        self._service.set(time, service)
        self.history.charge.set(time, 1 + self._term)

    def _all_disqualified(self) -> bool:
        barred = self._disqualified
        return bool(barred) and all(
            plc.name in barred or plc.name == self._primary for plc in self._params.plcs
        )

    def _on_health(self, time: float, plc: str | None, details: dict[str, Any]) -> None:
        self.history.tracks["plc", plc or ""].set(time, UP if details["up"] else DOWN)
        if details["up"]:
            return
        self._switched = False
        if self._state == State.UNPROTECTED and self._outage is None:
            self._show(time)
        elif plc == self._primary:
            self._doubt_primary(time)

    def _on_term(self, time: float, _: str | None, details: dict[str, Any]) -> None:
        self._term = int(details["term"])
        self._doubt_primary(time)

    def _doubt_primary(self, time: float) -> None:
        """While observing, no change of state marks the loss of an adopted primary."""
        if self._state == State.OBSERVING:
            self._service.set(time, UNKNOWN)
            self.history.charge.set(time, 0)

    def _on_command(self, time: float, _: str | None, details: dict[str, Any]) -> None:
        if details.get("verb") not in _RESCUES or details.get("outcome") != "done":
            return
        ended, demands = self._ended, self.history.demands
        if self._outage is not None:
            self._outage.helped = True
        elif details["verb"] == "failover" and ended and ended.demanded and not ended.blocked:
            demands.pop()  # The handover that just ended was forced, not called for by a failure.
            ended.demanded = False

    def _on_setting(self, time: float, plc: str | None, details: dict[str, Any]) -> None:
        self._paused = details.get("paused", self._paused)
        if details.get("disqualified"):
            self._disqualified.add(plc)
        else:
            self._disqualified.discard(plc)
        if self._state == State.UNPROTECTED and self._outage is None:
            self._show(time)

    def _on_voter(self, time: float, _: str | None, details: dict[str, Any]) -> None:
        self.history.tracks["voter", details["voter"]].set(time, UP if details["quorum"] else DOWN)

    def _on_channel(self, time: float, _: str | None, details: dict[str, Any]) -> None:
        key = "source", details["voter"], details["source"]
        self.history.tracks[key].set(time, UP if details["good"] else DOWN)

    def _on_daemon(self, time: float, _: str | None, details: dict[str, Any]) -> None:
        if details.get("what") in _FRESH_START:
            self._forget(time, time)
            self._state = State.OBSERVING

    def _on_loss(self, time: float, _: str | None, __: dict[str, Any]) -> None:
        """The missing events may lie anywhere after the last one that was kept."""
        self._forget(min(self._last, time), time)

    def _forget(self, since: float, until: float) -> None:
        self._abandon()
        for track in (*self.history.tracks.values(), self.history.charge):
            track.set(since, UNKNOWN)
        self._state = self._primary = self._ended = None
        self._known_from, self._switched = until, False

    def _rewind(self, time: float) -> None:
        """The clock was set back. Of time that passed twice, the second pass counts."""
        for track in (*self.history.tracks.values(), self.history.charge):
            track.set(time, track.values[-1])
        self._known_from = min(self._known_from, time)
        if self._outage is not None:
            self._outage.start = min(self._outage.start, time)
