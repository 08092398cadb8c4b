"""Modbus TCP behind the link interface.

The transport is our own because pymodbus's client waits out the timeout when the peer closes, and
takes a short, late or mismatched reply for the answer. A request costs one future and one timer.
"""

import asyncio
import contextlib
import math
import os
import select
import socket
import struct
from collections.abc import Callable
from time import monotonic
from typing import Final, cast

from plc_protocols.link import Address, Fault, LinkError
from plc_protocols.modbus_pdu import BadReplyError, Query, read_query, write_query

_HEADER: Final = struct.Struct(">HHHB")  # transaction, protocol, length, unit
_PDU_BYTES: Final = range(2, 254)
_NO_LINGER: Final = struct.pack("ii", 1, 0)
_TIMER_SLACK_S: Final = 0.001  # uvloop counts in milliseconds
_STALL_S: Final = 0.005  # a timer later than this shows that we were not running
_GRACE_S: Final = 0.005
_MAX_GRACES: Final = 3
_IF_SLOW: Final = "if it is only slow, raise request_timeout"
_IF_NEVER_HEARD: Final = "check unit (some devices need 0, 1 or 255), or raise request_timeout"


class ModbusLink:
    """A `Link` to one unit of a Modbus TCP server."""

    def __init__(self, host: str, port: int, unit: int) -> None:
        self.host = host
        self.port = port
        self.unit = unit
        self.on_lost: Callable[[], None] | None = None
        self.connect_allowance_s = 0.25
        """The least time allowed for connecting, and again for a connection's first reply."""
        self.release_s = 1.0
        """How long a device with room for one connection may stay full after we closed ours."""
        self._connection: _Connection | None = None
        self._aborted_at = -math.inf
        self._in_call = False
        self._has_answered = False

    async def read(self, address: Address, count: int, timeout_s: float) -> bytes:
        return await self._call(read_query(address, count), timeout_s)

    async def write(self, address: Address, data: bytes, timeout_s: float) -> None:
        await self._call(write_query(address, data), timeout_s)

    async def close(self) -> None:
        """Close the connection. As with any loss, the call in flight or the next one fails."""
        if connection := self._connection:
            connection.abort("was disconnected by this end")
            await connection.closed.wait()

    async def _call(self, query: Query, timeout_s: float) -> bytes:
        if self._in_call:
            raise RuntimeError("a link takes one call at a time")
        self._in_call = True
        try:
            connection = self._connection
            if connection is None:
                timeout_s = max(timeout_s, self.connect_allowance_s)
                connection = self._connection = await self._connect(timeout_s)
            try:
                return await connection.ask(query, timeout_s)
            except asyncio.CancelledError:
                connection.abort("was disconnected when a request was cancelled")
                raise
            finally:
                self._has_answered |= connection.has_answered
                if connection.loss_reported:
                    self._connection = None
                    self._aborted_at = connection.aborted_at
        finally:
            self._in_call = False

    async def _connect(self, timeout_s: float) -> "_Connection":
        try:
            async with asyncio.timeout(timeout_s):
                peer = await open_socket(self.host, self.port)
        except ConnectionRefusedError:
            if monotonic() - self._aborted_at < self.release_s:
                message = "refused a new connection, and may still be holding the last one"
                raise LinkError(Fault.UNREACHABLE, message) from None
            raise LinkError(Fault.REFUSED, "refused the connection") from None
        except TimeoutError:
            message = f"did not accept a connection within {1000 * timeout_s:.0f} ms"
            raise LinkError(Fault.UNREACHABLE, message) from None
        except (OSError, UnicodeError) as error:
            raise LinkError(Fault.UNREACHABLE, f"cannot be reached: {cause_of(error)}") from None
        connection = _Connection(peer, self.unit, self._idle_connection_lost)
        connection.has_answered = self._has_answered
        await asyncio.get_running_loop().create_connection(lambda: connection, sock=peer)
        return connection

    def _idle_connection_lost(self) -> None:
        if self.on_lost:
            self.on_lost()


class _Connection(asyncio.Protocol):
    """One TCP connection, with at most one request in flight."""

    _transport: asyncio.Transport
    _timer: asyncio.TimerHandle
    _query: Query

    def __init__(self, peer: socket.socket, unit: int, on_lost: Callable[[], None]) -> None:
        self.closed = asyncio.Event()
        self.loss_reported = False  # a call has failed for the loss of this connection
        self.has_answered = False  # the device has, on this connection or an earlier one
        self.aborted_at = -math.inf
        self._loop = asyncio.get_running_loop()
        self._socket = peer
        self._unit = unit
        self._on_lost = on_lost
        self._loss = ""  # why the connection ended
        self._reply: asyncio.Future[bytes] | None = None
        self._received = b""
        self._transaction = 0
        self._timeout_s = 0.0

    def ask(self, query: Query, timeout_s: float) -> asyncio.Future[bytes]:
        if self._loss or self._transport.is_closing():
            self.loss_reported = True
            raise LinkError(Fault.RESET, self._loss or "closed the connection")
        self._transaction = self._transaction % 0xFFFF + 1  # never 0, which stray replies carry
        self._query = query
        self._timeout_s = timeout_s
        reply = self._reply = self._loop.create_future()
        self._set_timer(timeout_s, _MAX_GRACES)
        header = _HEADER.pack(self._transaction, 0, len(query.pdu) + 1, self._unit)
        self._transport.write(header + query.pdu)
        return reply

    def abort(self, reason: str) -> None:
        """Close with a reset, so that the kernel never delivers a request that we gave up on."""
        if self._loss:
            return
        self.aborted_at = monotonic()
        self._end(reason)
        if not self._transport.is_closing():
            with contextlib.suppress(OSError):
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGER)
            self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self.closed.set()
        if self._loss:
            return
        idle = self._reply is None and self._transaction != 0
        self._end(f"dropped the connection: {cause_of(exc)}" if exc else "closed the connection")
        if idle:
            self._on_lost()

    def data_received(self, data: bytes) -> None:
        if self._reply is None:
            self.abort("sent data that nobody asked for")
            return
        self._received += data
        try:
            if pdu := self._take_pdu():
                self.has_answered = True
                self._settle(self._query.result(pdu))
        except LinkError as error:
            self._settle(error)
        except BadReplyError as error:
            self.abort(f"answered {self._query} with {error}")

    def _take_pdu(self) -> bytes | None:
        frame = self._received
        if len(frame) < _HEADER.size:
            return None
        transaction, protocol, length, unit = _HEADER.unpack_from(frame)
        if protocol != 0 or length - 1 not in _PDU_BYTES:
            raise BadReplyError("something that is not Modbus TCP")
        if transaction != self._transaction:
            raise BadReplyError(f"transaction id {transaction} in place of {self._transaction}")
        if unit != self._unit:
            raise BadReplyError(f"unit {unit} in place of {self._unit}; try unit = {unit}")
        missing = _HEADER.size + length - 1 - len(frame)
        if missing < 0:
            raise BadReplyError("more bytes than the reply's header announces")
        if missing:
            return None
        self._received = b""
        return frame[_HEADER.size :]

    def _settle(self, outcome: bytes | LinkError) -> bool:
        """End the request in flight, and return whether a caller was waiting for it."""
        reply, self._reply = self._reply, None
        if reply is None:
            return False
        self._timer.cancel()
        if reply.cancelled():
            return False
        if isinstance(outcome, LinkError):
            reply.set_exception(outcome)
        else:
            reply.set_result(outcome)
        return True

    def _end(self, reason: str) -> None:
        self._loss = reason
        self.loss_reported |= self._settle(LinkError(Fault.UNANSWERED, reason))

    def _set_timer(self, delay_s: float, graces: int) -> None:
        self._timer = self._loop.call_later(delay_s, self._expire, monotonic() + delay_s, graces)

    def _expire(self, due: float, graces: int) -> None:
        late_s = monotonic() - due
        if late_s < -_TIMER_SLACK_S:  # the loop's cached clock was stale when the timer was set
            self._set_timer(-late_s, graces)
        elif graces and (late_s > _STALL_S or self._has_input()):
            self._set_timer(_GRACE_S, graces - 1)  # our own stall is not the device's silence
        else:
            cure = _IF_SLOW if self.has_answered else _IF_NEVER_HEARD
            self.abort(f"did not answer within {1000 * self._timeout_s:.0f} ms; {cure}")

    def _has_input(self) -> bool:
        if self._transport.is_closing():
            return False
        poller = select.poll()
        poller.register(self._socket, select.POLLIN)
        return bool(poller.poll(0))


async def open_socket(host: str, port: int) -> socket.socket:
    """Try each of a host's addresses. It has refused only if one did and none accepted."""
    loop = asyncio.get_running_loop()
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, flags=socket.AI_NUMERICHOST)
    except socket.gaierror:
        found = await loop.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    errors: list[OSError] = []
    for family, kind, protocol, _, address in found:
        try:
            with contextlib.ExitStack() as on_failure:
                peer = on_failure.enter_context(socket.socket(family, kind, protocol))
                peer.setblocking(False)
                peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                await loop.sock_connect(peer, address)
                if peer.getsockname() == peer.getpeername():
                    # A socket can connect to itself on a free local port, and echo every write.
                    peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGER)
                    raise ConnectionRefusedError
                on_failure.pop_all()
                return peer
        except OSError as error:
            errors.append(error)
    raise max(errors, key=lambda error: isinstance(error, ConnectionRefusedError))


def cause_of(error: Exception) -> str:
    if isinstance(error, socket.gaierror):
        return f"its name does not resolve ({error.strerror})"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    return str(error)
