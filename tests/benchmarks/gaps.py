"""Causes handovers, and collects the gaps and losses that the plant saw."""

import asyncio
import math
import random
import statistics
from dataclasses import dataclass, field

from plc_supervisor.core.params import Fence, Mode
from plc_supervisor.settings.timing import expected_gaps
from plc_supervisor.sim.process import SimError
from tests.benchmarks.bench import demo_cell, handovers_since

SETUPS = ("block+selector", "direct+selector", "block+lease")
FAULTS = ("crash", "hang", "switchover")
NO_FLAP_LIMIT = {"flap_window": "1s", "flap_limit": 1000}

_PATIENCE_S = 5.0
_SETTLE_S = 0.03


@dataclass
class Series:
    """One fault, repeated under one supervisor."""

    who: str
    fault: str
    floor_ms: float | None = None
    gaps_ms: list[float] = field(default_factory=list)
    lost: list[int] = field(default_factory=list)
    extra: int = 0  # handovers that no fault called for
    failed: int = 0  # faults that led to no handover

    @property
    def median_ms(self):
        return statistics.median(self.gaps_ms)


def p99(values):
    """By nearest rank, so of fewer than 100 values it is the worst."""
    return sorted(values)[math.ceil(0.99 * len(values)) - 1]


def spread(values, digits=1):
    figures = statistics.median(values), p99(values), max(values)
    return " / ".join(f"{round(figure, digits):g}" for figure in figures)


def floor_ms(p, fault):
    """Noticing the fault, the guard in whole scans, the selector's travel, and one scan."""
    guard_scans = math.ceil(p.guard_s / p.scan_s - 1e-9) if p.mode is Mode.BLOCK else 0
    if fault == "switchover":
        notice_s = 0.0
    elif p.fence is Fence.LEASE:
        notice_s = max(p.timeout_s, p.lease_s)
    else:
        notice_s = p.timeout_s if fault == "hang" else 0.0
    return 1000 * (notice_s + (guard_scans + 1) * p.scan_s + p.travel_s)


async def repeat(series, rounds, rig, until_redundant, switch_over=None):
    """Fill a series. `until_redundant` returns the primary's name once a standby is in step."""
    params, fault = rig.cell.params, series.fault
    expected_s = getattr(expected_gaps(params), f"{fault}_s")
    first = await rig.record()
    for _ in range(rounds):
        await until_redundant()
        await asyncio.sleep(_SETTLE_S)
        old = await until_redundant()
        count = (await rig.record()).handover_count
        # The fault falls at a random point of the scan and of the supervisor's polling.
        await asyncio.sleep(random.uniform(1, 3) * params.scan_s)
        if fault == "switchover":
            # By its target, or a false failover just before it would be taken for it.
            new = await switch_over()
        else:
            new = None
            await (rig.crash_promptly if fault == "crash" else rig.hang)(old)
            # Asking the plant during the gap would take a core from it.
            await asyncio.sleep(max(expected_s, params.timeout_s) + _SETTLE_S)

        def away(record, old=old, new=new, count=count):
            moves = [h for h in handovers_since(record, count) if h.old != h.new]
            return [h for h in moves if (h.new == new if new else h.old == old)]

        try:
            handover = away(await rig.until(away, "a handover", _PATIENCE_S))[0]
        except SimError:
            series.failed += 1
        else:
            series.gaps_ms.append(1000 * handover.gap_s)
            series.lost.append(handover.scans_lost)
        if fault == "crash":
            await rig.reboot(old)
        elif fault == "hang":
            await rig.wake(old)
    await until_redundant()
    last = await rig.record()
    series.extra = last.handover_count - first.handover_count - len(series.gaps_ms)
    if last.two_drivers_s:
        raise SimError(f"{series.who}: two PLCs drove for {last.two_drivers_s:g} s")


async def measure(found, setup, rounds, faults=FAULTS, **options):
    """Add a series for each fault to `found`, which keeps what was measured before an error."""
    async with demo_cell(setup, cell_keys=NO_FLAP_LIMIT, **options) as (rig, daemon, _):

        async def switch_over():
            # The daemon refuses if the standby has fallen behind since it was last asked.
            for _ in range(3):
                try:
                    return (await daemon.command("switchover"))["plc"]
                except SimError as error:
                    print(f"{setup}: {error}", flush=True)
                    await daemon.until_redundant()
            return None

        for fault in faults:
            found.append(series := Series(setup, fault, floor_ms(rig.cell.params, fault)))
            await repeat(series, rounds, rig, daemon.until_redundant, switch_over)
