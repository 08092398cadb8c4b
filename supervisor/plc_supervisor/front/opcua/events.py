"""Sends events to the subscriptions that want them, and keeps the latest for HistoryRead."""

import logging
import secrets
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, Final

from asyncua import ua
from asyncua.server.monitored_item_service import WhereClauseEvaluator
from asyncua.server.server import Server
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from plc_supervisor.front.opcua.space import SERVER, standard
from plc_supervisor.front.opcua.variable import GOOD, status

MAX_EVENTS: Final = 2000
BASE_EVENT: Final = standard(ObjectIds.BaseEventType)
_V: Final = ua.VariantType


class Event:
    """`types` runs from the event's own type up to its last supertype below BaseEventType."""

    def __init__(
        self, types: Sequence[ua.NodeId], source: ua.NodeId, at: datetime, text: str, severity: int
    ) -> None:
        self.id, self.types = secrets.token_bytes(16), (*types, BASE_EVENT)
        self.source, self.at = source, at
        self.condition: ua.NodeId | None = None
        self.fields = {
            "EventId": ua.Variant(self.id, _V.ByteString),
            "EventType": ua.Variant(self.types[0], _V.NodeId),
            "SourceNode": ua.Variant(source, _V.NodeId),
            "SourceName": ua.Variant("Server" if source == SERVER else source.Identifier),
            "Time": ua.Variant(at, _V.DateTime),
            "ReceiveTime": ua.Variant(datetime.now(UTC), _V.DateTime),
            "Message": ua.Variant(ua.LocalizedText(text), _V.LocalizedText),
            "Severity": ua.Variant(severity, _V.UInt16),
        }

    def field(self, operand: ua.SimpleAttributeOperand) -> ua.Variant:
        if not operand.BrowsePath and operand.AttributeId == AttributeIds.NodeId:
            return ua.Variant(self.condition)
        path = "/".join(name.Name or "" for name in operand.BrowsePath or ())
        return self.fields.get(path) or ua.Variant()

    def select(self, wanted: ua.EventFilter) -> list[ua.Variant]:
        return [self.field(clause) for clause in wanted.SelectClauses or ()]


class _Where(WhereClauseEvaluator):
    """Adds subtypes to OfType, and operands with a path such as ActiveState/Id."""

    def _eval_el(self, index: int, event: Event) -> Any:
        element = self.elements[index]
        if element.FilterOperator == ua.FilterOperator.OfType:
            return self._eval_op(element.FilterOperands[0], event) in event.types
        return super()._eval_el(index, event)

    def _eval_op(self, op: Any, event: Event) -> Any:
        if isinstance(op, ua.SimpleAttributeOperand):
            return event.field(op).Value
        return super()._eval_op(op, event)


class Events:
    """An event reaches those who listen to its source, and those who listen to Server."""

    def __init__(self, server: Server) -> None:
        self.history: deque[Event] = deque(maxlen=MAX_EVENTS)
        self._nodes = server.iserver.aspace
        self._service = server.iserver.subscription_service
        # A filter that cannot be evaluated lets nothing through, and must not fill the log.
        self._log = logging.getLogger(__name__)
        self._log.disabled = True

    def matches(self, event: Event, notifier: ua.NodeId, wanted: ua.EventFilter) -> bool:
        where = _Where(self._log, self._nodes, wanted.WhereClause)
        return notifier in (SERVER, event.source) and where.eval(event)

    async def send(self, event: Event) -> None:
        self.history.append(event)
        for subscription in tuple(self._service.subscriptions.values()):
            for item in _event_items(subscription).values():
                if self.matches(event, item.read_value_id.NodeId, item.filter):
                    await _deliver(subscription, item, event)

    async def refresh(
        self, retained: Iterable[Event], subscription_id: int, item_id: int | None = None
    ) -> ua.StatusCode:
        """Repeat the events, between the two markers that pass every filter."""
        subscription = self._service.subscriptions.get(subscription_id)
        if subscription is None:
            return status("BadSubscriptionIdInvalid")
        items = _event_items(subscription)
        if item_id is not None and item_id not in items:
            return status("BadMonitoredItemIdInvalid")
        start, end = (
            Event([standard(kind)], SERVER, datetime.now(UTC), "ConditionRefresh", 1)
            for kind in (ObjectIds.RefreshStartEventType, ObjectIds.RefreshEndEventType)
        )
        events = tuple(retained)
        for item in items.values() if item_id is None else [items[item_id]]:
            due = [e for e in events if self.matches(e, item.read_value_id.NodeId, item.filter)]
            for event in (start, *due, end):
                await _deliver(subscription, item, event)
        return GOOD


def _event_items(subscription: Any) -> Mapping[int, Any]:
    service = subscription.monitored_item_srv
    items, by_node = service._monitored_items, service._monitored_events
    return {
        number: items[number]
        for numbers in by_node.values()
        for number in numbers
        if isinstance(items[number].filter, ua.EventFilter)
    }


async def _deliver(subscription: Any, item: Any, event: Event) -> None:
    if item.mode != ua.MonitoringMode.Disabled:
        fields = ua.EventFieldList(item.client_handle, event.select(item.filter))
        await subscription.enqueue_event(item.monitored_item_id, fields, item.queue_size)
