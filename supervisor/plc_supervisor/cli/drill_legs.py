"""One leg of a drill: an ordinary switchover, judged from the daemon's status."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Final

from plc_supervisor.core.params import CellParams, Fence
from plc_supervisor.core.report import Alarm, Outcome
from plc_supervisor.core.states import State
from plc_supervisor.front.client import Client, ControlError, Json

if TYPE_CHECKING:
    from plc_supervisor.settings.resolved import Cell

_POLL_S: Final = 0.05
_PATIENCE_S: Final = 15.0
"""How long a cell may take to come to rest, beyond what its own timings explain."""
_UNKNOWN: Final = "the daemon gives no fresh status"


class Verdict(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    UNPROVEN = "unproven"


@dataclass(frozen=True, slots=True)
class Finding:
    verdict: Verdict
    reason: str


@dataclass(slots=True)
class Leg:
    old: str
    new: str
    fence: Finding = Finding(Verdict.UNPROVEN, "it was not seen through a whole switchover")
    standby: Finding = Finding(Verdict.UNPROVEN, "it was not seen to take over")
    took_over: bool = False
    requalified: bool = False
    gap_ms: float | None = None
    scans_lost: int | None = None
    journalled: bool = True

    @property
    def outcome(self) -> Verdict:
        found = self.fence.verdict, self.standby.verdict
        return next(v for v in (Verdict.FAILED, Verdict.UNPROVEN, Verdict.PASSED) if v in found)


def objection(status: Json) -> str:
    """Why a leg cannot begin or end here. Empty if every PLC is in step and the fence is sound."""
    if status["state"] != State.REDUNDANT:
        return f"the cell is {status['state']}: {status['reason']}"
    return _laggards(status) or _fence_faults(status)


def _laggards(status: Json) -> str:
    standbys = (plc for plc in status["plcs"] if plc["name"] != status["primary"])
    return "; ".join(f"{plc['name']} {plc['reason']}" for plc in standbys if not plc["qualified"])


def _fence_faults(status: Json) -> str:
    return "; ".join(a["reason"] for a in status["alarms"] if a["alarm"] == Alarm.FENCE_FAULT)


def watch_s(params: CellParams) -> float:
    """How long a cell must stay in step before the lack of an alarm proves its fence.

    A dead wire's last edge takes one wire timeout to age, the alarm waits two of those and two
    timeouts, and raising it takes up to one timeout more. The last timeout is margin.
    """
    if not params.wire_timeout_s:
        return params.timeout_s
    return 3 * params.wire_timeout_s + 4 * params.timeout_s + params.longest_scan_s


class Drill:
    def __init__(self, client: Client, cell: Cell) -> None:
        self._client, self._cell = client, cell
        self._watch_s = watch_s(cell.params)
        self._patience_s = _PATIENCE_S + 3 * (self._watch_s + cell.params.max_lag_s)

    def look(self) -> Json | None:
        return self._look()[1]

    def leg(self, old: str, new: str) -> Leg:
        leg = Leg(old, new)
        try:
            result = self._client.command("switchover", self._cell.name, plc=new)
        except ControlError as error:
            leg.standby = Finding(Verdict.UNPROVEN, str(error))
            return leg
        leg.journalled = result["journalled"]
        if result["outcome"] == Outcome.DONE:
            leg.took_over = True
            self._follow(leg)
        elif result["outcome"] == Outcome.FAILED:
            self._blame(leg, result["message"])
        else:
            leg.standby = Finding(Verdict.UNPROVEN, f"{result['outcome']}: {result['message']}")
        return leg

    def _look(self) -> tuple[float, Json | None]:
        """A time at or before which the engine made this status, and the status if it is fresh."""
        asked_at = time.monotonic()
        try:
            report = self._client.status(self._cell.name)
        except ControlError:
            return asked_at, None
        if report["stale"]:
            return asked_at, None
        return asked_at - report["age_s"], report["cells"][0]

    def _looks(self) -> Iterator[tuple[float, Json | None]]:
        """The statuses made from now on, until patience runs out. None while there is none."""
        began_at = time.monotonic()
        while time.monotonic() - began_at < self._patience_s:
            made_at, status = self._look()
            if status is None or made_at >= began_at:
                yield made_at, status
            time.sleep(_POLL_S)

    def _blame(self, leg: Leg, message: str) -> None:
        """The switchover was given up. Wait for a PLC to drive again, and see what was at fault."""
        faults = ""
        for _, status in self._looks():
            if status is not None:
                faults = faults or _fence_faults(status)
                if status["state"] in (State.REDUNDANT, State.UNPROTECTED):
                    break
        if faults:
            leg.fence = Finding(Verdict.FAILED, faults)
            leg.standby = Finding(Verdict.UNPROVEN, message)
        else:
            leg.standby = Finding(Verdict.FAILED, message)

    def _follow(self, leg: Leg) -> None:
        """Watch until the fence is at fault, or the cell has been in step for long enough."""
        calm_since: float | None = None
        unrest = _UNKNOWN
        status: Json | None = None
        for made_at, status in self._looks():
            if status is None:
                calm_since, unrest = None, _UNKNOWN
                continue
            if status["primary"] != leg.new:
                reason = f"{leg.new} took over and did not stay the primary: {status['reason']}"
                leg.standby = Finding(Verdict.FAILED, reason)
                return
            self._note(leg, status)
            if faults := _fence_faults(status):
                leg.fence = Finding(Verdict.FAILED, faults)
                break
            if unrest := objection(status):
                calm_since = None
            elif calm_since is None:
                calm_since = time.monotonic()
            elif made_at - calm_since >= self._watch_s:
                leg.fence = Finding(Verdict.PASSED, self._proof(leg))
                break
        else:
            reason = f"the cell did not stay in step for {self._watch_s:.2f} s"
            leg.fence = Finding(Verdict.UNPROVEN, f"{reason}: {unrest}" if unrest else reason)
        leg.standby = self._judge_standby(leg, status)

    def _note(self, leg: Leg, status: Json) -> None:
        leg.requalified = any(p["name"] == leg.old and p["qualified"] for p in status["plcs"])
        handover = status["last_handover"]
        if handover and (handover["plc"], handover["details"]["previous"]) == (leg.new, leg.old):
            leg.gap_ms = handover["details"].get("gap_ms")
            leg.scans_lost = handover["details"].get("scans_lost")

    def _proof(self, leg: Leg) -> str:
        params = self._cell.params
        if params.fence is Fence.SELECTOR:
            return f"the selector followed to {leg.new} and stayed there"
        stopped = f"{leg.old} confirmed its stop"
        if params.fence is Fence.MANUAL:
            return f"{stopped}, which is all the fence that this cell has"
        if not params.wire_timeout_s:
            return f"{stopped}; there are no interlock wires to prove"
        standbys = " and ".join(plc.name for plc in params.plcs if plc.name != leg.new)
        return f"{stopped}; every wire from {standbys} toggles, and none from {leg.new}"

    def _judge_standby(self, leg: Leg, status: Json | None) -> Finding:
        if status is None or leg.gap_ms is None:
            why = _UNKNOWN if status is None else "the daemon has no record of it"
            return Finding(Verdict.UNPROVEN, f"{leg.new} took over, but {why}")
        facts = f"{leg.new} took over; {leg.scans_lost} scans lost, gap {leg.gap_ms:.0f} ms"
        limit_s = self._cell.ride_through_s
        if leg.scans_lost:
            return Finding(Verdict.FAILED, f"{facts}; a switchover must lose none")
        if limit_s is not None and leg.gap_ms > 1000 * limit_s:
            return Finding(Verdict.FAILED, f"{facts}, over ride_through ({1000 * limit_s:g} ms)")
        if leg.requalified:
            return Finding(Verdict.PASSED, f"{facts}; {leg.old} is qualified again")
        # A fault in the fence ends the watch early, so the old primary may not have had its time.
        cut_short = leg.fence.verdict is Verdict.FAILED
        verdict = Verdict.UNPROVEN if cut_short else Verdict.FAILED
        return Finding(verdict, f"{facts}, but {_laggards(status)}")
