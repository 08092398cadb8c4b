"""The demo's steps. The supervisor only says when to go on; the plant's record is the judge."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Final

from plc_supervisor.core.params import Fence
from plc_supervisor.core.report import Quality, Verb
from plc_supervisor.core.states import State
from plc_supervisor.core.voters.writes import QUALITY_CODES
from plc_supervisor.sim.daemon import Daemon
from plc_supervisor.sim.example import TOLERANCE, VOTER
from plc_supervisor.sim.process import SimError
from plc_supervisor.sim.record import Record
from plc_supervisor.sim.rig import Rig

SETPOINT: Final = 55.0
_LIMIT_S: Final = 40.0  # the front has a low priority, and starts slowly on a busy machine
_WATCH_S: Final = 1.0
# In % of valve travel. The level moves during a gap, and the loop rightly answers that at once.
_BUMP: Final = 3.0
_BUMP_PER_S: Final = 10.0
_DRIFTER: Final = f"{VOTER}.lt3"
_DRIFT_PER_S: Final = 15.0
_SAMPLE_S: Final = 0.05


@dataclass(frozen=True, slots=True)
class Step:
    """What the plant saw. With no handover, the gap is the longest time between two scans."""

    name: str
    text: str
    driver: str | None
    handovers: int
    gap_ms: float
    scans_lost: int
    output_bump: float
    two_drivers_ms: float
    broken: tuple[str, ...]  # the promises, in words
    note: str = ""


def judge(
    name: str,
    text: str,
    before: Record,
    after: Record,
    *,
    moves: bool | None,
    setpoint: str = "level_setpoint",
) -> Step:
    """`moves` says whether the driver must change, must stay, or (None) may do either."""
    count = after.handover_count - before.handover_count
    handovers = after.handovers[-count:] if count else ()
    gap_s = max((h.gap_s for h in handovers), default=after.longest_gap_s)
    bump = max((h.bump for h in handovers), default=0.0)
    overlap_s = after.two_drivers_s - before.two_drivers_s
    first = handovers[0] if handovers else None
    promises = (
        (overlap_s > 0, "two PLCs drove at once"),
        (after.driver is None, "the process stood still"),
        (moves is True and all(h.old == h.new for h in handovers), "no other PLC took over"),
        (moves is False and count > 0, "the process was interrupted"),
        (name == "switchover" and first and first.scans_lost, "a planned switchover lost scans"),
        (after.values.get(setpoint) != SETPOINT, "the acknowledged setpoint was lost"),
        (bump > _BUMP + _BUMP_PER_S * gap_s, "the valve jumped"),
    )
    return Step(
        name=name,
        text=text,
        driver=after.driver,
        handovers=count,
        gap_ms=round(1000 * gap_s, 1),
        scans_lost=sum(h.scans_lost or 0 for h in handovers),
        output_bump=round(bump, 3),
        two_drivers_ms=1000 * overlap_s,
        broken=tuple(promise for is_broken, promise in promises if is_broken),
    )


class Story:
    setpoint = "level_setpoint"

    def __init__(self, rig: Rig, daemon: Daemon) -> None:
        self._rig, self._daemon = rig, daemon

    async def steps(self) -> AsyncIterator[Step]:
        rig, daemon = self._rig, self._daemon
        self._before = await rig.record(mark=True)
        await daemon.start()
        text = await self._set_up(await daemon.until_redundant(_LIMIT_S))
        yield await self._step("sync", text, None)

        old = await daemon.until_redundant(_LIMIT_S)
        await rig.crash(old)
        if rig.cell.params.fence is Fence.MANUAL:
            await daemon.until(lambda c: c["state"] == State.BLOCKED, "the failure", _LIMIT_S)
            await daemon.command(Verb.CONFIRM_OFF, plc=old)
        await rig.until(lambda record: record.driver not in (None, old), "a takeover", _LIMIT_S)
        yield await self._step("crash", f"kill the primary, {old}", True)

        await rig.reboot(old, blank=True)
        await daemon.until_redundant(_LIMIT_S)
        yield await self._step("return", f"bring {old} back with blank memory", None)

        await daemon.until_redundant(_LIMIT_S)
        await daemon.command(Verb.SWITCHOVER)
        yield await self._step("switchover", "switch over", True)

        await daemon.until_redundant(_LIMIT_S)
        await daemon.kill()
        yield await self._step("supervisor", "kill the supervisor", False)

        await daemon.start()
        await daemon.until_redundant(_LIMIT_S)
        yield await self._step("restart", "start the supervisor again", False)

        if rig.cell.params.voters:
            yield await self._drift()

    async def _set_up(self, primary: str) -> str:
        await self._daemon.command(Verb.SET, tag=self.setpoint, value=str(SETPOINT))
        return f"come into step, set the level to {SETPOINT:g}"

    async def _drift(self) -> Step:
        """The voted level in the driving PLC must stay with the tank while one sensor leaves."""
        rig, loop = self._rig, asyncio.get_running_loop()

        def shows(record: Record, quality: Quality) -> bool:
            return record.values.get("level_quality") == QUALITY_CODES[quality]

        first = await rig.until(lambda r: shows(r, Quality.GOOD), "three good sensors", _LIMIT_S)
        await rig.drift_source(_DRIFTER, _DRIFT_PER_S)
        began, seen = loop.time(), [first]
        while not shows(seen[-1], Quality.DEGRADED) and loop.time() - began < _LIMIT_S:
            await asyncio.sleep(_SAMPLE_S)
            seen.append(await rig.record())
        drifted = _DRIFT_PER_S * (loop.time() - began)
        step = await self._step("drift", "let 1 of 3 level sensors drift", None)
        await rig.drift_source(_DRIFTER, 0)
        seen.append(self._before)
        error = max(abs(r.values["level_voted"] - r.values["level"]) for r in seen)
        promises = (
            (error > TOLERANCE, "the voted level left the true one"),
            (not shows(seen[-1], Quality.DEGRADED), "the PLC was not told of the bad sensor"),
            (any(shows(record, Quality.BAD) for record in seen), "one sensor cost the quorum"),
        )
        broken = tuple(promise for is_broken, promise in promises if is_broken)
        note = f"voted out at {drifted:.0f} % off; the voted level stayed within {error:.1f} %"
        return replace(step, broken=step.broken + broken, note="" if broken else note)

    async def _step(self, name: str, text: str, moves: bool | None) -> Step:
        await asyncio.sleep(_WATCH_S)
        with suppress(SimError):  # one late scan is no standstill; a lasting one is judged below
            await self._rig.until(lambda record: record.driver, "a driver", _WATCH_S)
        before, self._before = self._before, await self._rig.record(mark=True)
        return judge(name, text, before, self._before, moves=moves, setpoint=self.setpoint)
