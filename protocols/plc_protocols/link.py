"""The interface that every protocol offers.

Data is bytes: two for each register, as on the wire, and two for each bit (0x0000 or 0x0001).
"""

from collections.abc import Callable
from enum import Enum, StrEnum, auto
from typing import NamedTuple, Protocol


class Area(StrEnum):
    COIL = "coil"
    DISCRETE = "discrete"
    INPUT = "input"
    HOLDING = "holding"

    @property
    def is_bits(self) -> bool:
        return self in (Area.COIL, Area.DISCRETE)

    @property
    def is_writable(self) -> bool:
        return self in (Area.COIL, Area.HOLDING)


class Address(NamedTuple):
    area: Area
    offset: int  # zero-based

    def __str__(self) -> str:
        return f"{self.area}:{self.offset}"

    def plus(self, count: int) -> "Address":
        return Address(self.area, self.offset + count)


class Fault(Enum):
    REFUSED = auto()  # the device refused the connection
    UNREACHABLE = auto()  # no connection; nothing was sent
    BUSY = auto()  # answered: try again
    REJECTED = auto()  # answered: the request is wrong
    RESET = auto()  # the connection was lost while idle; nothing was sent
    UNANSWERED = auto()  # sent, and no valid reply came: a write may still land


class LinkError(Exception):
    """A request failed. The message completes "the device ...", as in "did not answer"."""

    def __init__(self, fault: Fault, message: str) -> None:
        super().__init__(message)
        self.fault = fault


class Link(Protocol):
    """One device. One call at a time, one request a call, and never a retry.

    A call connects if need be. Every lost connection fails exactly one call before a new
    connection is used, because the device may have restarted in between.
    """

    on_lost: Callable[[], None] | None
    """Called when the peer closes an idle connection."""

    async def read(self, address: Address, count: int, timeout_s: float) -> bytes: ...

    async def write(self, address: Address, data: bytes, timeout_s: float) -> None: ...

    async def close(self) -> None: ...
