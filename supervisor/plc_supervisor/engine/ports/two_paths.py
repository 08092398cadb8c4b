"""Reaches a PLC over either of two networks, so that losing one is no failure of the PLC."""

import asyncio
import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from time import monotonic

from plc_supervisor.core.wire import Failure, Request
from plc_supervisor.engine.ports.base import Access, PortError

_ANSWERED = (Failure.BUSY, Failure.REJECTED)
_FAILURES_TO_REPORT = 2


@dataclass(eq=False)
class _Path:
    url: str
    port: Access
    in_use: asyncio.Lock = field(default_factory=asyncio.Lock)
    error: PortError | None = None
    failures: int = 0  # in a row
    failed_at: float = -math.inf
    answered_at: float = -math.inf


class TwoPaths:
    """Requests take one path until it fails. `keep_spare_ready` must run beside them."""

    def __init__(self, first: tuple[str, Access], second: tuple[str, Access]) -> None:
        self._active, self._spare = _Path(*first), _Path(*second)

    @property
    def fault(self) -> str:
        """Words that follow the PLC's name, if one path is down and the other works."""
        spare = self._spare
        if self._active.failures < _FAILURES_TO_REPORT <= spare.failures:
            return f"has lost its path {spare.url}: it {spare.error}"
        return ""

    async def perform(self, request: Request) -> bytes:
        active, spare = self._active, self._spare
        try:
            return await self._perform_on(active, request)
        except PortError as error:
            if error.failure in _ANSWERED:
                raise
            # A refusal is a verdict on the PLC only once the other path has failed since.
            unproven = error.failure is Failure.REFUSED and spare.failed_at < active.answered_at
            if spare.error is not None and not unproven:
                raise
            self._active, self._spare = spare, active
            if error.failure is Failure.REFUSED:
                raise PortError(Failure.UNREACHABLE, str(error)) from error
            raise

    async def keep_spare_ready(
        self, poll: Request, interval_s: float, report: Callable[[str], None]
    ) -> None:
        """Poll the idle path, so that it is connected when needed and its loss is known."""
        reported = ""
        await asyncio.sleep(interval_s / 4)  # two connects back to back leave one dead on OpenPLC
        while True:
            spare = self._spare
            with contextlib.suppress(PortError):
                await self._perform_on(spare, poll)
            if self.fault != reported:
                reported = self.fault
                report(reported)
            # One failure may be no more than a closed connection: find out soon.
            await asyncio.sleep(interval_s / 4 if spare.failures == 1 else interval_s)

    async def _perform_on(self, path: _Path, request: Request) -> bytes:
        async with path.in_use:
            try:
                data = await path.port.perform(request)
            except PortError as error:
                if error.failure in _ANSWERED:
                    self._note_answer(path)
                else:
                    path.error, path.failed_at = error, monotonic()
                    path.failures += 1
                raise
        self._note_answer(path)
        return data

    def _note_answer(self, path: _Path) -> None:
        if path.failures >= _FAILURES_TO_REPORT:
            # If the PLC itself was away, that is not held against the other path.
            self._active.failures = self._spare.failures = 0
        path.error, path.failures, path.answered_at = None, 0, monotonic()

    def on_lost(self, callback: Callable[[], None]) -> None:
        self._active.port.on_lost(callback)
        self._spare.port.on_lost(callback)

    async def close(self) -> None:
        await asyncio.gather(self._active.port.close(), self._spare.port.close())
