"""A client's session: its identity, its limits, and the only two ways to change anything."""

import secrets
from collections.abc import Awaitable, Callable, Iterable, Sized
from typing import Any, Final, Protocol

from asyncua import ua
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession, SessionState
from asyncua.server.internal_subscription import InternalSubscription
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors import UaStatusCodeError

from plc_supervisor.front.opcua.security import limits
from plc_supervisor.front.opcua.security.certificates import Certificate
from plc_supervisor.front.opcua.security.gate import Gate, refusal
from plc_supervisor.front.opcua.security.roles import ANONYMOUS, Caller, acting_as
from plc_supervisor.front.opcua.security.users import User

WriteHandler = Callable[[ua.WriteValue], Awaitable[ua.StatusCode]]
_REFRESH: Final = (
    ua.NodeId(ua.Int32(ObjectIds.ConditionType_ConditionRefresh)),
    ua.NodeId(ua.Int32(ObjectIds.ConditionType_ConditionRefresh2)),
)


class Link(Protocol):
    """The connection that a session is on."""

    def hang_up(self) -> None: ...

    def get_publish_request(self, subscription_id: Any) -> Any: ...


def _status(code: int) -> ua.StatusCode:
    return ua.StatusCode(ua.UInt32(code))


def _limit(operations: Sized | None, name: str) -> None:
    if not operations:
        raise refusal(StatusCodes.BadNothingToDo)
    if len(operations) > limits.PER_REQUEST[name]:
        raise refusal(StatusCodes.BadTooManyOperations)


def _count_items(subscriptions: Iterable[InternalSubscription]) -> int:
    return sum(len(each.monitored_item_srv._monitored_items) for each in subscriptions)


class Services(InternalServer):
    """asyncua's services, with our sessions for clients."""

    def __init__(self, gate: Gate) -> None:
        super().__init__()
        self.gate = gate
        self.write_handler: WriteHandler | None = None
        self.user_manager = None  # the channel logs users in
        self.allow_remote_admin = False
        self.bind_condition_methods = 100  # the severity of the events around a refresh
        self.max_connections = limits.CONNECTIONS
        self.max_subscriptions = 2 * limits.SESSIONS * limits.SUBSCRIPTIONS_PER_SESSION
        self.max_monitored_item_queue_size = limits.ITEM_QUEUE
        self.max_unacked_messages_per_subscription = limits.UNACKNOWLEDGED_MESSAGES

    @property
    def sessions(self) -> list["Session"]:
        return [each for each in self._external_sessions.values() if isinstance(each, Session)]

    def create_session(self, name: str, user: Any = None, external: bool = False) -> "Session":
        return Session(self, name)

    async def make_room(self) -> None:
        """A session whose connection is gone gives way to a new one."""
        while len(sessions := self.sessions) >= limits.SESSIONS:
            abandoned = next((each for each in sessions if each.link is None), None)
            if abandoned is None:
                raise refusal(StatusCodes.BadTooManySessions)
            await abandoned.close_session()


class Session(InternalSession):
    def __init__(self, services: Services, name: str) -> None:
        super().__init__(services, services.aspace, services.subscription_service, name)
        self.services, self.external = services, True
        self.auth_token = ua.ByteStringNodeId(ua.ByteString(secrets.token_bytes(32)))
        self.account: User | None = None
        self.client: Certificate | None = None
        self.link: Link | None = None
        services.register_external_session(self)

    @property
    def is_closed(self) -> bool:
        return self.state is SessionState.Closed

    @property
    def is_admitted(self) -> bool:
        return self.services.gate.admits(self.account, self.client)

    async def create_session(
        self, params: ua.CreateSessionParameters, sockname: tuple[str, int] | None = None
    ) -> ua.CreateSessionResult:
        if not params.RequestedSessionTimeout >= 0:  # NaN would never run out
            params.RequestedSessionTimeout = 0
        result = await super().create_session(params, sockname)
        result.MaxRequestMessageSize = limits.REQUEST_BYTES
        return result

    async def close_session(self, delete_subs: bool = True) -> None:
        """Subscriptions never outlive their session, where they would count against nobody."""
        await super().close_session(True)

    async def end(self) -> None:
        if self.link:
            self.link.hang_up()
        await self.close_session()

    # Reading.

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        _limit(params.NodesToRead, "MaxNodesPerRead")
        return await super().read(params)

    async def browse(self, params: ua.BrowseParameters) -> list[ua.BrowseResult]:
        _limit(params.NodesToBrowse, "MaxNodesPerBrowse")
        return await super().browse(params)

    async def translate_browsepaths_to_nodeids(
        self, params: list[ua.BrowsePath]
    ) -> list[ua.BrowsePathResult]:
        _limit(params, "MaxNodesPerTranslateBrowsePathsToNodeIds")
        return await super().translate_browsepaths_to_nodeids(params)

    async def history_read(self, params: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        _limit(params.NodesToRead, "MaxNodesPerHistoryReadData")
        return await super().history_read(params)

    # Acting.

    def _caller(self) -> Caller | None:
        """Asked for each operation, since a user may be removed in the middle of a batch."""
        self.services.gate.refresh()
        if not self.is_activated() or not self.is_admitted:
            return None
        return Caller(self.account.name, self.account.role) if self.account else ANONYMOUS

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        _limit(params.NodesToWrite, "MaxNodesPerWrite")
        return [await self._write(value) for value in params.NodesToWrite]

    async def _write(self, value: ua.WriteValue) -> ua.StatusCode:
        if (who := self._caller()) is None:
            return _status(StatusCodes.BadUserAccessDenied)
        if self.services.write_handler is None:
            return _status(StatusCodes.BadNotWritable)
        with acting_as(who):
            try:
                return await self.services.write_handler(value)
            except UaStatusCodeError as error:
                return _status(error.code)
            except Exception:  # noqa: BLE001 - the batch's other writes need their answers
                return _status(StatusCodes.BadInternalError)

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        _limit(params, "MaxNodesPerMethodCall")
        return [await self._call(request) for request in params]

    async def _call(self, request: ua.CallMethodRequest) -> ua.CallMethodResult:
        who = self._caller()
        status = self._obstacle(request) if who else StatusCodes.BadUserAccessDenied
        if status:
            return ua.CallMethodResult(_status(status))
        with acting_as(who or ANONYMOUS):
            return (await super().call([request]))[0]

    def _obstacle(self, request: ua.CallMethodRequest) -> int | None:
        method = self.aspace.get(request.MethodId)
        if method is None or AttributeIds.Executable not in method.attributes:
            return StatusCodes.BadMethodInvalid
        flag = self.aspace.read_attribute_value(request.MethodId, AttributeIds.Executable)
        if method.call is None or not (flag.Value and flag.Value.Value):
            return StatusCodes.BadNotExecutable
        if request.MethodId in _REFRESH and request.InputArguments:
            wanted = request.InputArguments[0].Value
            if isinstance(wanted, int) and wanted not in self._own():
                return StatusCodes.BadSubscriptionIdInvalid
        return None

    # Subscribing. asyncua lets any session use any subscription.

    def _own(self) -> dict[int, InternalSubscription]:
        everyone = self.subscription_service.subscriptions
        return {key: each for key, each in everyone.items() if each.session_id == self.session_id}

    def _mask(self, ids: Iterable[int] | None) -> list[Any]:
        """Replace the ids of others by 0, which no subscription has."""
        own = self._own()
        return [each if each in own else 0 for each in ids or ()]

    def _must_own(self, subscription_id: int) -> None:
        if subscription_id not in self._own():
            raise refusal(StatusCodes.BadSubscriptionIdInvalid)

    async def create_subscription(
        self,
        params: ua.CreateSubscriptionParameters,
        callback: Callable[..., Any],
        request_callback: Callable[..., Any] | None = None,
    ) -> ua.CreateSubscriptionResult:
        if len(self._own()) >= limits.SUBSCRIPTIONS_PER_SESSION:
            raise refusal(StatusCodes.BadTooManySubscriptions)
        interval = max(limits.MIN_PUBLISH_MS, params.RequestedPublishingInterval)
        params.RequestedPublishingInterval = min(interval, limits.MAX_PUBLISH_MS)
        return await super().create_subscription(params, callback, request_callback)

    def modify_subscription(
        self, params: ua.ModifySubscriptionParameters
    ) -> ua.ModifySubscriptionResult:
        self._must_own(params.SubscriptionId)
        return super().modify_subscription(params)

    async def set_publishing_mode(
        self, params: ua.SetPublishingModeParameters
    ) -> list[ua.StatusCode]:
        params.SubscriptionIds = self._mask(params.SubscriptionIds)
        return await super().set_publishing_mode(params)

    async def delete_subscriptions(self, ids: list[int]) -> list[ua.StatusCode]:
        return await super().delete_subscriptions(self._mask(ids))

    async def transfer_subscriptions(  # type: ignore[override]
        self, params: ua.TransferSubscriptionsParameters, callback: Callable[..., Any]
    ) -> list[ua.TransferResult]:
        """Only between sessions of one user on one client."""
        kin = {
            key: each
            for other in self.services.sessions
            if (other.account, other.client) == (self.account, self.client)
            for key, each in other._own().items()
            if key in (params.SubscriptionIds or ())
        }
        after = self._own() | kin
        if (
            len(after) > limits.SUBSCRIPTIONS_PER_SESSION
            or _count_items(after.values()) > limits.ITEMS_PER_SESSION
        ):
            raise refusal(StatusCodes.BadTooManySubscriptions)
        for each in kin.values():
            each.pub_request_callback = self.link.get_publish_request if self.link else None
        params.SubscriptionIds = [key if key in kin else 0 for key in params.SubscriptionIds or ()]
        return await super().transfer_subscriptions(params, callback)

    def publish(
        self, acks: Iterable[ua.SubscriptionAcknowledgement] | None = None
    ) -> tuple[int, list[ua.StatusCode]]:
        own, acks = self._own(), list(acks or ())
        if not own:
            raise refusal(StatusCodes.BadNoSubscription)
        for ack in acks:
            ack.SubscriptionId = ack.SubscriptionId if ack.SubscriptionId in own else 0
        return len(own), super().publish(acks)[1]

    def republish(self, params: ua.RepublishParameters) -> ua.NotificationMessage:
        self._must_own(params.SubscriptionId)
        return super().republish(params)

    async def create_monitored_items(
        self, params: ua.CreateMonitoredItemsParameters
    ) -> list[ua.MonitoredItemCreateResult]:
        self._must_own(params.SubscriptionId)
        _limit(wanted := params.ItemsToCreate, "MaxMonitoredItemsPerCall")
        room = min(
            limits.ITEMS_PER_SESSION - _count_items(self._own().values()),
            limits.ITEMS - _count_items(self.subscription_service.subscriptions.values()),
        )
        params.ItemsToCreate = wanted[: max(room, 0)]
        results = await super().create_monitored_items(params)
        refused = ua.MonitoredItemCreateResult(_status(StatusCodes.BadTooManyMonitoredItems))
        return results + [refused] * (len(wanted) - len(results))

    async def modify_monitored_items(
        self, params: ua.ModifyMonitoredItemsParameters
    ) -> list[ua.MonitoredItemModifyResult]:
        self._must_own(params.SubscriptionId)
        _limit(params.ItemsToModify, "MaxMonitoredItemsPerCall")
        for wanted in (item.RequestedParameters for item in params.ItemsToModify):
            wanted.QueueSize = min(wanted.QueueSize or limits.ITEM_QUEUE, limits.ITEM_QUEUE)
        return await super().modify_monitored_items(params)

    async def set_monitoring_mode(
        self, params: ua.SetMonitoringModeParameters
    ) -> list[ua.StatusCode]:
        self._must_own(params.SubscriptionId)
        _limit(params.MonitoredItemIds, "MaxMonitoredItemsPerCall")
        return await super().set_monitoring_mode(params)

    async def delete_monitored_items(
        self, params: ua.DeleteMonitoredItemsParameters
    ) -> list[ua.StatusCode]:
        self._must_own(params.SubscriptionId)
        return await super().delete_monitored_items(params)
