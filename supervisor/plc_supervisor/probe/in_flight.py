"""Finds out whether a PLC takes as many requests at once as `in_flight` says."""

from typing import Final

from plc_supervisor.core.contract import STATUS_WORDS
from plc_supervisor.core.params import CellParams
from plc_supervisor.core.wire import Region, Request
from plc_supervisor.engine.ports.base import PortError
from plc_supervisor.probe.reader import Reader
from plc_supervisor.probe.report import PathReport
from plc_supervisor.settings.notation import format_duration as show

_TRIES: Final = 3


async def try_in_flight(
    reader: Reader, params: CellParams, index: int, count: int, report: PathReport
) -> None:
    spans = params.plcs[index].spans
    read = Request(Region.STATUS, 0, STATUS_WORDS)
    if spans:
        read = Request(Region.TAGS, spans[0].word, spans[0].words)
    try:
        await reader.read(read.region, read.word, read.words)
    except PortError:
        return  # it is refused alone too, which has its own finding
    try:
        tries = [await reader.read_together(read, count) for _ in range(_TRIES)]
    except PortError as error:
        report.problem("in_flight", f"fails with {count} requests at once: it {error}")
        return
    served, took_s = min(served for served, _ in tries), min(took_s for _, took_s in tries)
    if served < count:
        report.warn("in_flight", f"serves {served} of {count} requests at once; lower in_flight")
    elif took_s > params.timeout_s / 4:
        report.warn(
            "in_flight",
            f"takes {show(took_s)} for {count} requests at once, and is not polled meanwhile; "
            "lower in_flight until that is under a quarter of timeout",
        )
