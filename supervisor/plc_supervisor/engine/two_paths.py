"""Reaches a PLC over either of two networks, so that losing one is no failure of the PLC."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field

from plc_supervisor.core.wire import Failure, Request
from plc_supervisor.engine.access import Access, PortError

_ANSWERED = (Failure.BUSY, Failure.REJECTED)
_FAILURES_TO_REPORT = 2


@dataclass(eq=False)
class _Path:
    url: str
    port: Access
    in_use: asyncio.Lock = field(default_factory=asyncio.Lock)
    error: PortError | None = None
    failures: int = 0  # in a row

    async def perform(self, request: Request) -> bytes:
        async with self.in_use:
            try:
                data = await self.port.perform(request)
            except PortError as error:
                if error.failure not in _ANSWERED:
                    self.error, self.failures = error, self.failures + 1
                raise
        self.error, self.failures = None, 0
        return data


class TwoPaths:
    """Requests take one path until it fails. `keep_spare_ready` must run beside them."""

    def __init__(self, first: tuple[str, Access], second: tuple[str, Access]) -> None:
        self._active, self._spare = _Path(*first), _Path(*second)

    @property
    def fault(self) -> str:
        """Words that follow the PLC's name, if one path is down and the other works."""
        spare = self._spare
        if self._active.error is None and spare.failures >= _FAILURES_TO_REPORT:
            return f"has lost its path {spare.url}: it {spare.error}"
        return ""

    async def perform(self, request: Request) -> bytes:
        try:
            return await self._active.perform(request)
        except PortError as error:
            if error.failure in _ANSWERED or self._spare.error is not None:
                raise
            self._active, self._spare = self._spare, self._active
            if error.failure is Failure.REFUSED:
                # A refusal is a verdict on the PLC only once the other path has failed too.
                raise PortError(Failure.UNREACHABLE, str(error)) from error
            raise

    async def keep_spare_ready(
        self, poll: Request, interval_s: float, report: Callable[[str], None]
    ) -> None:
        """Poll the idle path, so that it is connected when needed and its loss is known."""
        reported = ""
        while True:
            try:
                await self._spare.perform(poll)
            except PortError:
                await asyncio.sleep(interval_s)
            if self.fault != reported:
                reported = self.fault
                report(reported)
            await asyncio.sleep(interval_s)

    def on_lost(self, callback: Callable[[], None]) -> None:
        self._active.port.on_lost(callback)
        self._spare.port.on_lost(callback)

    async def close(self) -> None:
        await asyncio.gather(self._active.port.close(), self._spare.port.close())
