"""Watches a PLC's status or signals for a while: is it scanning, how fast, and with what."""

import asyncio
from collections.abc import Sequence
from itertools import pairwise
from time import monotonic
from typing import Final, NamedTuple

from plc_supervisor.core.contract import STATUS_WORDS, U16, U32, ContractError, Role, Status
from plc_supervisor.core.params import CellParams, Mode
from plc_supervisor.core.wire import SIGNALS_RECORD, Region
from plc_supervisor.probe.reader import Reader
from plc_supervisor.probe.report import PathReport
from plc_supervisor.settings.notation import format_duration as show

_SHORTEST_S: Final = 1.0
_LONGEST_S: Final = 10.0
_FEWEST_BEATS: Final = 5
_SCAN_TOLERANCE: Final = 1.5


class Beat(NamedTuple):
    at_s: float
    value: int
    clock_ms: int | None = None  # the block's own


async def read_beat(reader: Reader, p: CellParams, report: PathReport) -> Beat:
    """Raises PortError, GaveUp or ContractError."""
    if p.mode is Mode.DIRECT:
        count, fault, program, enabled = SIGNALS_RECORD.unpack(await reader.read(Region.SIGNALS))
        report.program, report.running = program, enabled
        beat = Beat(monotonic(), count)
    else:
        try:
            status = Status.decode(await reader.read(Region.STATUS, 0, STATUS_WORDS))
        except ContractError:  # one torn record proves nothing
            status = Status.decode(await reader.read(Region.STATUS, 0, STATUS_WORDS))
        report.program, report.layout, fault = status.program, status.layout, status.fault
        report.running = status.role != Role.STANDBY
        report.longest_scan_s = status.longest_scan_ms / 1000
        beat = Beat(monotonic(), status.beat, status.clock_ms)
    if fault and not any(finding.check == "fault" for finding in report.findings):
        report.problem("fault", f"reports the fault {fault}; clear it in the PLC")
    return beat


async def watch_pulse(reader: Reader, p: CellParams, report: PathReport) -> None:
    """Raises as `read_beat` does."""
    beats = [await read_beat(reader, p, report)]
    end_s = monotonic() + min(_LONGEST_S, max(_SHORTEST_S, 10 * p.scan_s))
    while monotonic() < end_s or len(beats) < _FEWEST_BEATS:
        await asyncio.sleep(min(0.05, max(0.002, p.scan_s / 4)))
        beats.append(await read_beat(reader, p, report))
    report.scan_s = scan_time(beats)
    if report.scan_s is None:
        report.problem(
            "scan",
            "is not scanning: its heartbeat stands still; switch it to RUN, or check the address",
        )
        return
    if report.longest_scan_s is None:
        report.longest_scan_s = max(report.scan_s, _longest_still(beats))
    if not 1 / _SCAN_TOLERANCE <= report.scan_s / p.scan_s <= _SCAN_TOLERANCE:
        report.warn(
            "scan", f"scans every {show(report.scan_s)}, but scan is {show(p.scan_s)}; correct it"
        )
    if report.longest_scan_s > p.longest_scan_s:
        report.warn(
            "longest_scan",
            f"has taken {show(report.longest_scan_s)} for a scan, but longest_scan is "
            f"{show(p.longest_scan_s)}; raise it",
        )


def scan_time(beats: Sequence[Beat]) -> float | None:
    """The mean. None if the heartbeat never changed."""
    changes = [after for before, after in pairwise(beats) if after.value != before.value]
    if len(changes) < 2:
        return beats[-1].at_s - beats[0].at_s if changes else None
    steps = [((b.value - a.value) & U16, _between(a, b)) for a, b in pairwise(changes)]
    # A step backwards is a wrap at some limit of the program's own, or a restart.
    forward = [(step, time_s) for step, time_s in steps if step <= U16 // 2]
    if 3 * len(forward) <= 2 * len(steps):  # it toggles, or counts down
        return (changes[-1].at_s - changes[0].at_s) / len(steps)
    # Polls that outrun the scan show the size of one step, which need not be 1.
    outruns = changes[0].clock_ms is None and 2 * len(changes) < len(beats)
    unit = sorted(step for step, _ in forward)[len(forward) // 2] if outruns else 1
    return unit * sum(time_s for _, time_s in forward) / sum(step for step, _ in forward) or None


def _between(a: Beat, b: Beat) -> float:
    if a.clock_ms is None or b.clock_ms is None:
        return b.at_s - a.at_s
    return ((b.clock_ms - a.clock_ms) & U32) / 1000


def _longest_still(beats: Sequence[Beat]) -> float:
    """Up to the poll before the last that saw a value, so that a late reply does not count."""
    longest, first = 0.0, beats[0]
    for before, after in pairwise(beats):
        if after.value != first.value:
            first = after
        else:
            longest = max(longest, before.at_s - first.at_s)
    return longest
