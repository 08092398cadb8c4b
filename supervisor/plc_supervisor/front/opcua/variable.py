"""One variable's value: shown to readers, sent to subscribers and kept for HistoryRead."""

from collections import deque
from datetime import UTC, datetime
from functools import cache
from typing import Any, Final, Self

from asyncua import ua
from asyncua.server.address_space import AttributeValue, NodeData
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

_NULL: Final = ua.Variant()


@cache
def status(name: str) -> ua.StatusCode:
    return ua.StatusCode(getattr(StatusCodes, name))


GOOD: Final = status("Good")
WAITING: Final = status("BadWaitingForInitialData")
SILENT: Final = status("BadNoCommunication")


def moment(wall_s: float) -> datetime:
    return datetime.fromtimestamp(wall_s, UTC)


class _Sample(ua.DataValue):
    """Never changed once made. asyncua would copy it for each monitored item, at great cost."""

    __slots__ = ()

    def __deepcopy__(self, memo: object) -> Self:
        return self


class Variable:
    def __init__(self, node: NodeData, kind: ua.VariantType, history: int) -> None:
        self.node_id, self.kind = node.nodeid, kind
        self.history: deque[ua.DataValue] = deque(maxlen=history)
        self._sample: ua.DataValue = _Sample(_NULL, WAITING)
        self._attribute = node.attributes[AttributeIds.Value] = AttributeValue(self._sample)

    async def show(self, value: object, at: datetime, quality: ua.StatusCode = GOOD) -> None:
        """Publish a plain value, unless it and its status are as they were."""
        variant = _NULL if quality.is_bad() or value is None else ua.Variant(value, self.kind)
        if variant != self._sample.Value or quality != self._sample.StatusCode:
            await self.publish(variant, at, quality)

    async def publish(
        self, variant: ua.Variant | None, at: datetime, quality: ua.StatusCode
    ) -> None:
        sample = _Sample(variant or _NULL, quality)
        sample.SourceTimestamp, sample.ServerTimestamp = at, datetime.now(UTC)  # type: ignore[assignment]
        self._sample = self._attribute.value = sample
        self.history.append(sample)
        callbacks = self._attribute.datachange_callbacks
        for handle, callback in tuple(callbacks.items()):
            if handle in callbacks and _is_due(callback, handle, sample):
                await callback(handle, sample)


def _is_due(callback: Any, handle: int, sample: ua.DataValue) -> bool:
    """Apply an absolute deadband in asyncua's place.

    Its own hides a change of status, fails on an array or a null, and measures from the last
    sample and not the last one sent, so that a slow drift is never reported.
    """
    service = callback.__self__
    item = service._monitored_items[service._monitored_datachange[handle]]
    if not item.filter or not getattr(item.filter, "DeadbandType", 0):
        return True
    sent = item.mvalue.current_dvalue
    if (
        item.filter.DeadbandType == ua.DeadbandType.Absolute
        and sent is not None
        and sent.StatusCode == sample.StatusCode
        and sample.Value is not None
        and _is_within(sent.Value.Value, sample.Value.Value, item.filter.DeadbandValue)
    ):
        return False
    item.mvalue.current_dvalue = None
    return True


def _is_within(old: object, new: object, band: float) -> bool:
    if isinstance(old, list) and isinstance(new, list):
        return all(_is_within(a, b, band) for a, b in zip(old, new, strict=True))
    return isinstance(old, int | float) and isinstance(new, int | float) and abs(new - old) <= band
