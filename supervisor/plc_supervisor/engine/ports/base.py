"""What the engine needs of any way of reaching a device."""

from collections.abc import Callable
from typing import Protocol

from plc_supervisor.core.wire import Failure, Request


class PortError(Exception):
    """A request failed. The message completes "the device ...", as in "did not answer"."""

    def __init__(self, failure: Failure, message: str) -> None:
        super().__init__(message)
        self.failure = failure


class Access(Protocol):
    """One request or burst at a time, and never a retry."""

    async def perform(self, request: Request) -> bytes:
        """Return what was read, or b"" for a write. Raises PortError."""

    def on_lost(self, callback: Callable[[], None]) -> None:
        """Name what to call when the device closes an idle connection."""

    async def close(self) -> None: ...
