"""Runs one cell's core against real links and the real clock."""

import asyncio
import contextlib
import math
import secrets
import time
from collections.abc import Callable
from functools import partial

from plc_supervisor.core.cell import CellCore
from plc_supervisor.core.contract import U32
from plc_supervisor.core.report import CellView, Event, Image, Memory, Order, Result
from plc_supervisor.core.wire import Failure, Request
from plc_supervisor.engine.ports.base import PortError
from plc_supervisor.engine.ports.choice import open_ports
from plc_supervisor.engine.ports.two_paths import TwoPaths
from plc_supervisor.settings.resolved import Cell

_LEAVE_MARGIN_S = 2.0
_TICK_S = 0.001


class _Mailbox:
    """The one request that a device may have waiting. `asyncio.Queue` costs ten calls for each."""

    def __init__(self) -> None:
        self.request: Request | None = None
        self.waiter: asyncio.Future[None] | None = None

    def put(self, request: Request) -> None:
        if self.request is not None:
            raise RuntimeError("a device takes one request at a time")
        self.request = request
        if self.waiter is not None and not self.waiter.done():
            self.waiter.set_result(None)


class CellRunner:
    def __init__(self, cell: Cell, memory: Memory, emit: Callable[[Event | Result], None]) -> None:
        self._params, self._emit = cell.params, emit
        self._core = CellCore(cell.params, memory, secrets.randbelow(U32) + 1, time.monotonic())
        self._ports = open_ports(cell)
        self._inboxes = [_Mailbox() for _ in self._ports]
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = math.inf
        self._ended = asyncio.Event()
        self._crash: Exception | None = None

    @property
    def image(self) -> Image | None:
        return self._core.image

    def view(self) -> CellView:
        return self._core.view(time.monotonic())

    def submit(self, order: Order) -> None:
        """The result comes through `emit`."""
        self._guarded(lambda: self._core.submit(order, time.monotonic()))

    def set_mandate(self, until: float) -> None:
        """With etcd: the cell is ours until that monotonic time. Call it before `run`, too."""
        self._core.set_mandate(until)

    async def run(self) -> None:
        """Supervise until `shutdown`. An error in the core ends this call with that error."""
        workers = [asyncio.create_task(self._serve(index)) for index in range(len(self._ports))]
        for index, port in enumerate(self._ports):
            port.on_lost(partial(self._guarded, partial(self._core.on_lost, index)))
            if isinstance(port, TwoPaths):
                workers.append(asyncio.create_task(self._watch_paths(index, port)))
        try:
            self._guarded(self._on_timer)
            await self._ended.wait()
        finally:
            self._ended.set()
            if self._timer is not None:
                self._timer.cancel()
            for worker in workers:
                worker.cancel()
            await asyncio.gather(*workers, return_exceptions=True)
            await asyncio.gather(*(port.close() for port in self._ports))
        if self._crash is not None:
            raise self._crash

    async def shutdown(self) -> None:
        """Let a handover finish and tell the primary to hold, within a bounded time."""
        params = self._params
        self._guarded(self._core.leave)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_LEAVE_MARGIN_S + 4 * params.timeout_s + params.guard_s):
                await self._ended.wait()
        self._ended.set()

    async def _serve(self, index: int) -> None:
        port, inbox, core = self._ports[index], self._inboxes[index], self._core
        loop = asyncio.get_running_loop()
        try:
            while True:
                while (request := inbox.request) is None:
                    inbox.waiter = loop.create_future()
                    await inbox.waiter
                inbox.request = inbox.waiter = None
                try:
                    if request.data is not None and not core.may_write(time.monotonic()):
                        raise PortError(Failure.UNREACHABLE, "is no longer ours to write to")
                    data = await port.perform(request)
                except PortError as error:
                    core.on_failure(index, error.failure, str(error), time.monotonic())
                else:
                    core.on_reply(index, data, time.monotonic())
                self._advance()
        except Exception as error:  # noqa: BLE001 - raised again by run()
            self._fail(error)

    async def _watch_paths(self, index: int, port: TwoPaths) -> None:
        report = partial(self._core.on_path_fault, index)
        try:
            await port.keep_spare_ready(self._core.poll(index), 2 * self._params.timeout_s, report)
        except Exception as error:  # noqa: BLE001 - raised again by run()
            self._fail(error)

    def _guarded(self, news: Callable[[], None]) -> None:
        try:
            news()
            self._advance()
        except Exception as error:  # noqa: BLE001 - raised again by run()
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        self._crash = self._crash or error
        self._ended.set()

    def _on_timer(self) -> None:
        self._timer, self._timer_at = None, math.inf

    def _advance(self) -> None:
        if self._ended.is_set():
            return
        core, now = self._core, time.monotonic()
        for index, request in core.advance(now):
            self._inboxes[index].put(request)
        for item in core.drain():
            self._emit(item)
        if core.has_left(now):
            self._ended.set()
        elif core.wake_at < self._timer_at:
            if self._timer is not None:
                self._timer.cancel()
            # The loop's timers count whole milliseconds, so a shorter wait would spin. They may
            # also end one early, which costs a turn in vain; a long wait can spare that one.
            delay_s = core.wake_at - now
            delay_s = max(_TICK_S, delay_s) if delay_s < 20 * _TICK_S else delay_s + _TICK_S
            loop = asyncio.get_running_loop()
            self._timer = loop.call_later(delay_s, self._guarded, self._on_timer)
            self._timer_at = core.wake_at
