"""The front's end of the channel."""

import asyncio
import itertools
import time
from collections import deque
from collections.abc import AsyncIterator
from dataclasses import replace
from typing import Any, Final

from plc_supervisor.core.report import Order, Result
from plc_supervisor.engine.messages import (
    Ack,
    Alive,
    Deframer,
    Goodbye,
    Reload,
    Reloaded,
    Submit,
    ToEngine,
    frame,
)

ORDER_LIFETIME_S: Final = 2.0


class Downlink:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer
        self._ids = itertools.count(1)
        self._waiting: dict[int, asyncio.Future[Result]] = {}
        self._reloads: deque[asyncio.Future[Reloaded]] = deque()
        self._open = True
        self.is_renewed = False  # the engine goes on, with a front that has new settings

    @property
    def in_flight(self) -> int:
        return len(self._waiting)

    async def messages(self) -> AsyncIterator[object]:  # noqa: C901
        """All but the results, until the engine says goodbye or is gone."""
        deframer = Deframer()
        try:
            while data := await self._reader.read(1 << 18):
                for message in deframer.feed(data):
                    if isinstance(message, Goodbye):
                        self.is_renewed = message.renew
                        return
                    if isinstance(message, Reloaded):
                        if not (answer := self._reloads.popleft()).done():
                            answer.set_result(message)
                    elif not isinstance(message, Result):
                        yield message
                    elif (future := self._waiting.get(message.id)) and not future.done():
                        future.set_result(message)
        except ConnectionError:
            return
        finally:
            self._open = False
            futures: list[asyncio.Future[Any]] = [*self._waiting.values(), *self._reloads]
            for unanswered in futures:
                if not unanswered.done():
                    unanswered.set_exception(ConnectionError())

    async def ask(self, cell: str, order: Order) -> Result:
        """Raises ConnectionError if the engine goes first."""
        if not self._open:
            raise ConnectionError
        number = next(self._ids)
        self._waiting[number] = asyncio.get_running_loop().create_future()
        try:
            self._send(Submit(cell, replace(order, id=number), time.monotonic() + ORDER_LIFETIME_S))
            return await self._waiting[number]
        finally:
            del self._waiting[number]

    async def reload(self, request: Reload) -> Reloaded:
        """Raises ConnectionError if the engine goes first."""
        if not self._open:
            raise ConnectionError
        self._reloads.append(asyncio.get_running_loop().create_future())
        self._send(request)
        return await self._reloads[-1]

    def acknowledge(self, seq: int) -> None:
        self._send(Ack(seq))

    def show_life(self) -> None:
        self._send(Alive())

    def _send(self, message: ToEngine) -> None:
        if not self._writer.is_closing():
            self._writer.write(frame(message))
