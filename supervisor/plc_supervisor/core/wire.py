"""The requests that the core makes of devices, and the ways in which they fail.

Regions are logical. The engine maps them to a protocol's addresses and byte order.
"""

import struct
from enum import Enum, auto
from typing import Final, NamedTuple


class Region(Enum):
    STATUS = auto()  # block mode: the four windows of the wire contract
    COMMAND = auto()
    OUTBOX = auto()
    INBOX = auto()
    SIGNALS = auto()  # direct mode: reads as SIGNALS_RECORD
    ENABLE = auto()  # one word, 0 or 1
    TAGS = auto()  # addressed like the image
    WATCH = auto()  # `word` is the watch's index; reads as WATCH_RECORD
    SELECT = auto()  # the selector: one word, the PLC's index
    FEEDBACK = auto()
    SOURCE = auto()  # `word` counts the sources of all voters; reads as WATCH_RECORD


SIGNALS_RECORD: Final = struct.Struct(">QQQ?")
"""Heartbeat, fault, program, enable. The enable bit must be read last."""
WATCH_RECORD: Final = struct.Struct(">d")


class Request(NamedTuple):
    region: Region
    word: int = 0
    words: int = 1
    data: bytes | None = None  # None for a read


class Failure(Enum):
    REFUSED = auto()  # the device refused the connection
    UNREACHABLE = auto()  # no connection; nothing was sent
    BUSY = auto()  # answered: try again
    REJECTED = auto()  # answered: the request is wrong
    RESET = auto()  # the connection was lost, and nothing was sent
    UNANSWERED = auto()  # sent, and no valid reply came: a write may still land
