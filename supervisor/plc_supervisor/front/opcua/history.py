"""Answers HistoryRead from the values and events that are kept in memory."""

import asyncio
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta
from typing import Any, Final, TypeVar

from asyncua import ua
from asyncua.server.history import HistoryManager
from asyncua.server.server import Server

from plc_supervisor.front.opcua.events import Events
from plc_supervisor.front.opcua.space import Space
from plc_supervisor.front.opcua.variable import status

T = TypeVar("T")
PAGE: Final = 1000
_OPEN: Final = datetime(1601, 1, 2, tzinfo=UTC)  # a time before this one means "not given"
_MICROSECOND: Final = timedelta(microseconds=1)


class History(HistoryManager):
    """A continuation point names the next item's time, so the server keeps nothing for it."""

    def __init__(self, server: Server, space: Space, events: Events) -> None:
        super().__init__(server.iserver)
        self._space, self._events = space, events

    async def _read_history(self, details: Any, rv: ua.HistoryReadValueId) -> ua.HistoryReadResult:
        await asyncio.sleep(0)  # one request may name many nodes
        node, result = rv.NodeId, ua.HistoryReadResult()
        variable = self._space.variables.get(node)
        is_raw = isinstance(details, ua.ReadRawModifiedDetails) and not details.IsReadModified
        if node not in self.iserver.aspace:
            result.StatusCode = status("BadNodeIdUnknown")
        elif rv.ContinuationPoint and len(rv.ContinuationPoint) != 12:
            result.StatusCode = status("BadContinuationPointInvalid")
        elif is_raw and variable and variable.history.maxlen and not rv.IndexRange:
            values, result.ContinuationPoint = _page(
                variable.history, lambda value: value.SourceTimestamp or _OPEN, details, rv
            )
            result.HistoryData = ua.HistoryData(values)
        elif isinstance(details, ua.ReadEventDetails) and not variable:
            wanted = details.Filter
            matching = (e for e in self._events.history if self._events.matches(e, node, wanted))
            events, result.ContinuationPoint = _page(matching, lambda e: e.at, details, rv)
            rows = [ua.HistoryEventFieldList(event.select(wanted)) for event in events]
            result.HistoryData = ua.HistoryEvent(rows)
        else:
            result.StatusCode = status("BadHistoryOperationUnsupported")
        return result


def _page(
    items: Iterable[T], time_of: Callable[[T], datetime], details: Any, rv: ua.HistoryReadValueId
) -> tuple[list[T], Any]:
    """Newest first if there is no start or it lies after the end. The far end is left out."""
    start, end = (
        (at - _OPEN) // _MICROSECOND if at and at > _OPEN else None
        for at in (details.StartTime, details.EndTime)
    )
    sign = -1 if start is None or (end is not None and end < start) else 1
    near, far = (end, None) if start is None else (start, end)
    if far is not None and far == near:
        far += 1
    # Each key is a time and a rank among the items of that time.
    keyed, seen = [], dict[int, int]()
    for item in items:
        at = (time_of(item) - _OPEN) // _MICROSECOND
        seen[at] = seen.get(at, 0) + 1
        if (near is None or sign * at >= sign * near) and (far is None or sign * at < sign * far):
            keyed.append((sign * (at << 32 | seen[at]), item))
    keyed.sort(key=lambda each: each[0])
    if rv.ContinuationPoint:
        resume = sign * int.from_bytes(rv.ContinuationPoint)
        keyed = [each for each in keyed if each[0] >= resume]
    size = min(details.NumValuesPerNode or PAGE, PAGE)
    point = abs(keyed[size][0]).to_bytes(12) if len(keyed) > size else None
    return [item for _, item in keyed[:size]], point
