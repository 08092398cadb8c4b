"""What crosses the simulated field wiring. Times are seconds on the machine's monotonic clock.

The wiring is datagram socket pairs that the processes inherit, so nobody else can reach it and it
works across network namespaces. All senders share one queue to the plant, which gives their
messages one order.
"""

import pickle
import socket
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple


class Frame(NamedTuple):
    """One scan of one PLC."""

    plc: int
    started: float
    sent: float
    logic: bool  # the program ran
    outputs: bool  # the output terminals are on
    passive: bool  # the level of its interlock wire
    scan: int | None  # the program's own count, from the image
    values: tuple[float, ...]  # of the program's traced tags


class Contact(NamedTuple):
    """The selector has moved."""

    sent: float
    plc: int | None  # None while it travels


class Wire(NamedTuple):
    level: bool
    changed: float


class Sense(NamedTuple):
    """What the plant puts on a PLC's input terminals."""

    level: float
    wires: tuple[Wire, ...]  # one for each PLC of the cell


def send(line: socket.socket, message: Frame | Contact | Sense) -> None:
    """A wire never makes its sender wait: with the receiver hung, the message is lost."""
    with suppress(BlockingIOError, ConnectionError):
        line.send(pickle.dumps(message), socket.MSG_DONTWAIT)


def drain(line: socket.socket) -> Iterator[Frame | Contact | Sense]:
    with suppress(BlockingIOError):
        while True:
            yield pickle.loads(line.recv(8192, socket.MSG_DONTWAIT))
