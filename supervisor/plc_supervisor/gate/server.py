"""A Modbus TCP port of the gate, with its limits.

pymodbus's server is no use here: it decodes each request, and drops those that it does not know.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from time import monotonic
from typing import Final

from plc_supervisor.gate import pdu
from plc_supervisor.settings.resolved import Listen

MAX_CLIENTS: Final = 16
"""For a port. One more replaces the idlest: a PLC that lost power never closed its connections."""
MAX_RATE: Final = 1000
"""Requests a second for a port. More are delayed, not refused."""
FRAME_S: Final = 1.0
"""A frame must be whole this soon, or the start of the next could be taken for its end."""

_BURST_S: Final = 0.1
_BUFFER_BYTES: Final = 4096

Answer = Callable[[int, bytes, Callable[[], bool]], Awaitable[bytes]]
"""Takes the unit, a well-formed request, and a way to ask whether its client has gone."""


class Port:
    def __init__(self, at: Listen, answer: Answer, accepts: Callable[[str], bool]) -> None:
        """`accepts` is asked about each client's address."""
        self.at = at
        self._answer, self._accepts = answer, accepts
        self._server: asyncio.Server | None = None
        self._idlest_first: dict[asyncio.StreamWriter, None] = {}
        self._next_turn = 0.0

    async def open(self) -> None:
        self._server = await asyncio.start_server(
            self._serve, self.at.host, self.at.port, limit=_BUFFER_BYTES
        )

    def close(self) -> None:
        if self._server:
            self._server.close()
        for writer in self._idlest_first:
            writer.transport.abort()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        clients, peer = self._idlest_first, writer.get_extra_info("peername")
        try:
            if peer and self._accepts(peer[0]):
                if len(clients) >= MAX_CLIENTS:
                    idlest = next(iter(clients))
                    del clients[idlest]
                    idlest.transport.abort()
                clients[writer] = None
                with suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
                    await self._converse(reader, writer)
        finally:
            clients.pop(writer, None)
            writer.transport.abort()

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        def has_gone() -> bool:
            return reader.at_eof() or writer.is_closing()

        while True:
            head = await reader.readexactly(1)
            async with asyncio.timeout(FRAME_S):
                head += await reader.readexactly(pdu.HEADER.size - 1)
                transaction, protocol, length, unit = pdu.HEADER.unpack(head)
                if protocol != 0 or not 1 < length <= pdu.MAX_BYTES + 1:
                    return
                request = await reader.readexactly(length - 1)
            if writer.is_closing():
                return
            self._idlest_first[writer] = self._idlest_first.pop(writer)
            await self._take_turn()
            reply = pdu.refusal_of(request) or await self._answer(unit, request, has_gone)
            if writer.is_closing():
                return
            writer.write(pdu.frame(transaction, unit, reply))
            await writer.drain()

    async def _take_turn(self) -> None:
        now = monotonic()
        self._next_turn = max(self._next_turn, now - _BURST_S) + 1 / MAX_RATE
        self._next_turn = min(self._next_turn, now + _BURST_S)  # clients that left keep no turn
        if self._next_turn > now:
            await asyncio.sleep(self._next_turn - now)
