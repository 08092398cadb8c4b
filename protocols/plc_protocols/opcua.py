"""Reads and writes the values of OPC UA nodes, by the rules of `plc_protocols.link.Link`.

One call at a time, and never a retry of anything that may have been applied. A call connects if
need be, and every lost connection fails exactly one call before a new one is used.
"""

import asyncio
import math
from collections.abc import Callable, Coroutine, Sequence
from time import monotonic
from typing import Any, Final, TypeVar

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.uaerrors import UaStatusCodeError

from plc_protocols.link import Fault, LinkError
from plc_protocols.opcua_options import Login, Node
from plc_protocols.opcua_session import (
    Connection,
    DeniedError,
    Identity,
    node_id,
    silence_library,
    status_name,
)
from plc_protocols.opcua_values import Shape

T = TypeVar("T")

_VALUE: Final = ua.UInt32(AttributeIds.Value)
_NAMESPACES: Final = Node(0, "i=2255")
_MAX_PER_READ: Final = Node(0, "i=11705")
_MAX_PER_WRITE: Final = Node(0, "i=11707")
_WAIT_S: Final = 0.25  # the least that a call waits for a connection, which goes on without it
_ALLOWANCE_S: Final = 0.5  # the least for each step of connecting that needs no RSA
_DENIED_S: Final = 2.0  # between logins that were refused
_CLOSE_S: Final = 0.5
_STALL_S: Final = 0.005  # a timer later than this shows that we were not running
_MAX_GRACES: Final = 3

_BUSY: Final = ("BadServerTooBusy", "BadTcpServerTooBusy", "BadResourceUnavailable")
_NO_SESSION: Final = ("BadSession", "BadSecureChannel", "BadServerHalted", "BadShutdown")
_NO_NODE: Final = "check nodes, node_of and the tag's node"
_NO_RIGHT: Final = "allow it in the PLC for this user"
_REFUSALS: Final = {
    "BadNodeIdUnknown": _NO_NODE,
    "BadNodeIdInvalid": _NO_NODE,
    "BadAttributeIdInvalid": f"it is no variable; {_NO_NODE}",
    "BadNotReadable": _NO_RIGHT,
    "BadNotWritable": _NO_RIGHT,
    "BadUserAccessDenied": _NO_RIGHT,
    "BadWriteNotSupported": _NO_RIGHT,
    "BadSecurityModeInsufficient": 'set security = "sign-and-encrypt"',
    "BadTypeMismatch": "check the node's type",
    "BadOutOfRange": "check the node's limits",
    "BadTooManyOperations": "lower max_nodes",
    "BadRequestTooLarge": "lower max_nodes",
    "BadResponseTooLarge": "lower max_nodes",
}
"""After any other bad status, a write may have been applied."""
_NOT_AS_SENT: Final = ("GoodCompletesAsynchronously", "GoodClamped")


class _TooManyError(LinkError):
    """The server has a lower limit than it states. Nothing was applied."""


class OpcUaLink:
    def __init__(
        self, url: str, host: str, port: int, login: Login, max_nodes: int, session_timeout_s: float
    ) -> None:
        silence_library()
        self.on_lost: Callable[[], None] | None = None
        self._url, self._host, self._port, self._max_nodes = url, host, port, max_nodes
        self._identity = Identity(login, session_timeout_s)
        self._connection: Connection | None = None
        self._opening: asyncio.Task[Connection | LinkError] | None = None
        self._denial, self._denied_at = "", -math.inf
        self._in_call = False
        # All of these are learnt again on each connect: a download may have changed them.
        self._namespaces: list[str] = []
        self._ids: dict[Node, ua.NodeId] = {}
        self._shapes: dict[Node, Shape] = {}
        self._per_read = self._per_write = max_nodes

    async def read(self, nodes: Sequence[Node], timeout_s: float) -> list[ua.Variant]:
        """In as many requests as the limits require, each of which has `timeout_s`."""
        connection = await self._connected(timeout_s)
        values: list[ua.Variant] = []
        while batch := nodes[len(values) : len(values) + self._per_read]:
            try:
                results = await self._read(connection, batch, timeout_s)
            except _TooManyError:
                if len(batch) == 1:
                    raise
                self._per_read = len(batch) // 2
                continue
            for node, result in zip(batch, results, strict=True):
                if (status := result.StatusCode) is not None and not status.is_good():
                    raise _refusal(status.name, f"read {node}", is_write=False)
                values.append(result.Value or ua.Variant())
                self._shapes[node] = Shape.of(values[-1])
        return values

    async def shapes(self, nodes: Sequence[Node], timeout_s: float) -> list[Shape]:
        """What each node holds. Only those that this connection has not seen yet are read."""
        await self._connected(timeout_s)
        await self.read([node for node in nodes if node not in self._shapes], timeout_s)
        return [self._shapes[node] for node in nodes]

    async def write(self, items: Sequence[tuple[Node, ua.Variant]], timeout_s: float) -> None:
        """Whole values with no timestamps. A write that applied in part is UNANSWERED."""
        connection, done = await self._connected(timeout_s), 0
        while batch := items[done : done + self._per_write]:
            try:
                await self._write(connection, batch, timeout_s)
            except LinkError as error:
                if isinstance(error, _TooManyError) and len(batch) > 1:
                    self._per_write = len(batch) // 2
                    continue
                if done and error.fault is not Fault.UNANSWERED:
                    raise _in_part(error) from None
                raise
            done += len(batch)

    async def close(self) -> None:
        """End the session too, if the server answers soon."""
        connection, self._connection = self._connection, None
        if self._identity.session and not self._opening and not (connection and connection.is_open):
            self._opening = asyncio.create_task(self._open(_CLOSE_S))
        if opening := self._opening:
            self._opening = None
            if not (await asyncio.wait([opening], timeout=_CLOSE_S))[0]:
                opening.cancel()
                await asyncio.wait([opening])
            if not opening.cancelled() and isinstance(opened := opening.result(), Connection):
                connection = opened
        if connection:
            self.on_lost = None
            try:
                await connection.end_session(_CLOSE_S)
            finally:
                connection.abort("was disconnected by this end")
            await asyncio.sleep(0)  # lets the loop release the socket

    async def _connected(self, timeout_s: float) -> Connection:
        if self._connection is None:
            if monotonic() - self._denied_at < _DENIED_S:
                raise LinkError(Fault.UNREACHABLE, self._denial)
            if self._opening is None:
                self._opening = asyncio.create_task(self._open(max(timeout_s, _ALLOWANCE_S)))
            # Giving up half way through would leave a session behind, so the attempt goes on.
            opening = self._opening
            await asyncio.wait([opening], timeout=max(timeout_s, _WAIT_S))
            if not opening.done():
                raise LinkError(Fault.UNREACHABLE, self._denial or "has not opened a session yet")
            self._opening, outcome = None, opening.result()
            self._denial = str(outcome) if isinstance(outcome, DeniedError) else ""
            if isinstance(outcome, LinkError):
                self._denied_at = monotonic() if self._denial else -math.inf
                raise outcome
            self._connection = outcome
        connection = self._connection
        if not connection.is_open:
            raise self._drop(connection, Fault.RESET, "closed the connection")
        return connection

    async def _open(self, allowance_s: float) -> Connection | LinkError:
        connection = Connection(self._url, self._identity, self._lost)
        try:
            await connection.open(self._host, self._port, allowance_s)
            self._ids, self._shapes = {}, {}
            namespaces, *limits = [
                await self._property(connection, node, allowance_s)
                for node in (_NAMESPACES, _MAX_PER_READ, _MAX_PER_WRITE)
            ]
        except BaseException as error:
            connection.abort("was disconnected by this end")
            if not isinstance(error, LinkError):
                raise
            if error.fault in (Fault.REFUSED, Fault.UNREACHABLE):
                return error
            return LinkError(Fault.UNREACHABLE, str(error))
        self._namespaces = namespaces if isinstance(namespaces, list) else []
        self._per_read, self._per_write = (
            min(limit, self._max_nodes) if isinstance(limit, int) and limit > 0 else self._max_nodes
            for limit in limits
        )
        return connection

    async def _property(self, connection: Connection, node: Node, timeout_s: float) -> object:
        (result,) = await self._read(connection, [node], timeout_s)
        is_good = result.StatusCode is None or result.StatusCode.is_good()
        return result.Value.Value if is_good and result.Value else None

    def _id(self, node: Node) -> ua.NodeId:
        if node not in self._ids:
            index = node.namespace
            if isinstance(index, str):
                if index not in self._namespaces:
                    known = ", ".join(map(repr, self._namespaces[1:9]))
                    message = f"has no namespace {index!r}; correct nodes to one of {known}"
                    if self._connection:  # it may still be starting: look again, after a pause
                        self._drop(self._connection, Fault.UNREACHABLE, message)
                        self._denial, self._denied_at = message, monotonic()
                    raise LinkError(Fault.UNREACHABLE, message)
                index = self._namespaces.index(index)
            self._ids[node] = node_id(node, index)
        return self._ids[node]

    async def _read(
        self, connection: Connection, nodes: Sequence[Node], timeout_s: float
    ) -> list[ua.DataValue]:
        request = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Neither)
        request.NodesToRead = [ua.ReadValueId(self._id(node), _VALUE) for node in nodes]
        call = connection.client.uaclient.read(request)
        return await self._ask(connection, call, len(nodes), timeout_s, is_write=False)

    async def _write(
        self, connection: Connection, items: Sequence[tuple[Node, ua.Variant]], timeout_s: float
    ) -> None:
        request = ua.WriteParameters()
        for node, variant in items:
            value = ua.DataValue(variant, None)  # S7 refuses a status or a timestamp
            request.NodesToWrite.append(ua.WriteValue(self._id(node), _VALUE, Value=value))
        call = connection.client.uaclient.write(request)
        statuses = await self._ask(connection, call, len(items), timeout_s, is_write=True)
        errors = []
        for (node, _), status in zip(items, statuses, strict=True):
            if not status.is_good() or status.name in _NOT_AS_SENT:
                self._shapes.pop(node, None)
                errors.append(_refusal(status.name, f"write {node}", is_write=True))
        if errors and len(errors) < len(items):
            raise _in_part(errors[0])
        if errors:
            raise max(errors, key=lambda error: error.fault is Fault.UNANSWERED)

    async def _ask(
        self,
        connection: Connection,
        call: Coroutine[Any, Any, list[T]],
        count: int,
        timeout_s: float,
        *,
        is_write: bool,
    ) -> list[T]:
        reply = asyncio.create_task(call)
        reply.add_done_callback(lambda task: task.cancelled() or task.exception())
        self._in_call = True
        try:
            await _wait(reply, timeout_s)
        except asyncio.CancelledError:
            # A read may finish unheard, which keeps the connection for ending the session.
            if is_write:
                connection.abort("was disconnected when a request was cancelled")
            raise
        finally:
            self._in_call = False
        if not reply.done():
            message = f"did not answer within {1000 * timeout_s:.0f} ms"
            raise self._drop(connection, Fault.UNANSWERED, message)
        error = reply.exception()
        if error is None and len(reply.result() or ()) == count:
            return reply.result()
        if not isinstance(error, UaStatusCodeError) or not connection.is_open:
            how = "closed the connection" if isinstance(error, OSError) else "sent a bad reply"
            raise self._drop(connection, Fault.UNANSWERED, how)
        name = status_name(error)
        if name.startswith(_NO_SESSION):
            raise self._drop(connection, Fault.UNANSWERED, f"ended the session ({name})")
        refusal = _refusal(name, "write" if is_write else "read", is_write=is_write)
        if name == "BadTooManyOperations":
            raise _TooManyError(refusal.fault, str(refusal))
        raise refusal

    def _drop(self, connection: Connection, fault: Fault, reason: str) -> LinkError:
        connection.abort(reason)
        self._connection = None
        return LinkError(fault, connection.loss)

    def _lost(self) -> None:
        if self.on_lost and self._connection and not self._in_call:
            self.on_lost()


async def _wait(reply: asyncio.Task[Any], timeout_s: float) -> None:
    """Our own stall is not the device's silence, so a timer that fires late starts a grace."""
    due = monotonic() + timeout_s
    await asyncio.wait([reply], timeout=timeout_s)
    for _ in range(_MAX_GRACES):
        if reply.done() or 0 <= (late_s := monotonic() - due) < _STALL_S:
            return
        wait_s = max(_STALL_S, -late_s)
        due = monotonic() + wait_s
        await asyncio.wait([reply], timeout=wait_s)


def _refusal(status: str, action: str, *, is_write: bool) -> LinkError:
    if status in _BUSY:
        return LinkError(Fault.BUSY, f"is too busy to {action} ({status})")
    if cure := _REFUSALS.get(status):
        return LinkError(Fault.REJECTED, f"refused to {action} ({status}); {cure}")
    fault = Fault.UNANSWERED if is_write else Fault.REJECTED
    return LinkError(fault, f"could not {action} ({status})")


def _in_part(error: LinkError) -> LinkError:
    return LinkError(Fault.UNANSWERED, f"applied only part of a write: it {error}")
