"""What `check`, `status`, `probe` and `drill` say of a gate."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Final

from plc_supervisor.cli.drill_legs import Finding, Verdict
from plc_supervisor.gate.ask import Report, ask
from plc_supervisor.gate.station import longest_drain_s
from plc_supervisor.settings.gate import pause_in_writes_s
from plc_supervisor.settings.notation import format_duration

if TYPE_CHECKING:
    from plc_supervisor.settings.resolved import Cell
    from plc_supervisor.settings.timing import Gaps

_PATIENCE_S: Final = 6.0  # longer than a master may pause and still count as polling
_POLL_S: Final = 0.1


def planned_rows(cell: Cell, gaps: Gaps) -> Iterator[tuple[str, str]]:
    for module in cell.gate:
        yield "  gate to module", module.url
        for plc, at in zip(cell.plcs, module.listen, strict=True):
            yield f"    for PLC {plc.name} ", str(at)
    pause = format_duration(pause_in_writes_s(cell, gaps))
    yield "  pause in writes", f"up to about {pause}; set each module's watchdog well above that"
    wait = format_duration(round(max(map(longest_drain_s, cell.gate)), 3))
    yield "  if a module hangs", f"a changeover just afterwards waits up to {wait} more"
    yield "  if the gate dies", "no PLC reaches the remote I/O until it is back"


def planned_json(cell: Cell, gaps: Gaps) -> list[dict[str, Any]]:
    return [
        {
            "url": module.url,
            "listen": {plc.name: str(at) for plc, at in zip(cell.plcs, module.listen, strict=True)},
            "pause_in_writes_ms": round(1000 * pause_in_writes_s(cell, gaps), 3),
            "longest_wait_ms": round(1000 * longest_drain_s(module), 3),
        }
        for module in cell.gate
    ]


def drill_finding(cell: Cell, new: str) -> Finding:
    """After a switchover: the selector may have followed while the I/O did not."""
    first, deadline = ask(cell), time.monotonic() + _PATIENCE_S
    while True:
        time.sleep(_POLL_S)
        now = ask(cell)
        if faults := now.problems or first.problems:
            return Finding(Verdict.FAILED, "; ".join(faults))
        if now.connected != new:
            return Finding(Verdict.FAILED, f"the gate connects {now.connected or 'no PLC'}")
        if now.seen and now.seen.head.went_on_stale:
            return Finding(Verdict.FAILED, "; ".join(now.warnings))
        if all(old != later for old, later in zip(_passed(first), _passed(now), strict=True)):
            return Finding(Verdict.PASSED, f"the gate followed, and every module answers {new}")
        if time.monotonic() > deadline:
            return Finding(Verdict.UNPROVEN, f"not every module was seen to answer {new}")


def _passed(report: Report) -> list[int]:
    """For each module, how many requests of the connected PLC it has answered."""
    return [
        next((m["passed"] for m in module["masters"] if m["plc"] == report.connected), 0)
        for module in report.plain()["modules"]
    ]
