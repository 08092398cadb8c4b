"""What a Modbus request asks for, and the replies that the gate makes up itself. No I/O."""

import struct
from typing import Final, NamedTuple

from pymodbus.constants import ExcCodes

from plc_protocols.modbus_pdu import MAX_READ_BITS, MAX_READ_REGISTERS

HEADER: Final = struct.Struct(">HHHB")  # transaction, protocol, length, unit
MAX_BYTES: Final = 253
NO_PATH: Final = ExcCodes.GATEWAY_PATH_UNAVIABLE
NO_ANSWER: Final = ExcCodes.GATEWAY_NO_RESPONSE

_SPAN: Final = struct.Struct(">BHH")
_EXCEPTION_BIT: Final = 0x80
_READS: Final = (1, 2, 3, 4)
_READ_AND_WRITE: Final = 23
_SIZES: Final = {1: 5, 2: 5, 3: 5, 4: 5, 5: 5, 6: 5, 22: 7}
_COUNT_AT: Final = {15: 5, 16: 5, 21: 1, 23: 9}  # where a request counts the bytes that follow
_ECHOED: Final = {5: 5, 6: 5, 15: 5, 16: 5, 21: MAX_BYTES, 22: 7}  # how much a reply repeats


class Read(NamedTuple):
    unit: int
    code: int  # 1 to 4
    start: int
    items: int

    @property
    def pdu(self) -> bytes:
        return _SPAN.pack(self.code, self.start, self.items)

    @property
    def item_bits(self) -> int:
        return 1 if self.code <= 2 else 16

    @property
    def data_bytes(self) -> int:
        return (self.items * self.item_bits + 7) // 8

    def covers(self, other: "Read") -> bool:
        ends_inside = other.start + other.items <= self.start + self.items
        return self[:2] == other[:2] and self.start <= other.start and ends_inside

    def cut(self, data: bytes, part: "Read") -> bytes:
        """From this read's data, that of a read which it covers."""
        bits = int.from_bytes(data, "little") >> (part.start - self.start) * self.item_bits
        return (bits % (1 << part.items * self.item_bits)).to_bytes(part.data_bytes, "little")


def frame(transaction: int, unit: int, pdu: bytes) -> bytes:
    return HEADER.pack(transaction, 0, len(pdu) + 1, unit) + pdu


def may_write(request: bytes) -> bool:
    """Only the four plain reads are known to change nothing."""
    return request[0] not in _READS


def read_in(unit: int, request: bytes) -> Read | None:
    """What a well-formed request reads."""
    if may_write(request) and request[0] != _READ_AND_WRITE:
        return None
    code, start, items = _SPAN.unpack_from(request)
    return Read(unit, 3 if code == _READ_AND_WRITE else code, start, items)


def read_back(unit: int, request: bytes) -> Read:
    """A read that a module which takes this write is likely to answer."""
    start = int.from_bytes(request[1:3]) if request[0] in (5, 6, 15, 16, 22, 23) else 0
    return Read(unit, 1 if request[0] in (5, 15) else 3, start, 1)


def refusal_of(request: bytes) -> bytes | None:
    """The reply to a malformed request, which could put a module out of step."""
    code = request[0]
    if not 0 < code < _EXCEPTION_BIT:
        return exception(request, ExcCodes.ILLEGAL_FUNCTION)
    size = _SIZES.get(code, len(request))
    if at := _COUNT_AT.get(code):
        size = at + 1 + int.from_bytes(request[at : at + 1])
    if len(request) != size:
        return exception(request, ExcCodes.ILLEGAL_VALUE)
    read = read_in(0, request)
    if read and not 0 < read.items <= (MAX_READ_BITS if read.code <= 2 else MAX_READ_REGISTERS):
        return exception(request, ExcCodes.ILLEGAL_VALUE)
    return None


def exception(request: bytes, code: int) -> bytes:
    return bytes((request[0] | _EXCEPTION_BIT, code))


def exception_in(reply: bytes) -> int | None:
    return reply[1] if len(reply) == 2 and reply[0] & _EXCEPTION_BIT else None


def answers(request: bytes, reply: bytes) -> bool:
    return reply[0] & ~_EXCEPTION_BIT == request[0]


def is_final(reply: bytes) -> bool:
    """Whether the module has done with the request: carried it out, or rejected it."""
    return exception_in(reply) not in (ExcCodes.ACKNOWLEDGE, NO_PATH, NO_ANSWER)


def as_done(request: bytes) -> bytes:
    """The reply to a write that is dropped. Of other functions the gate cannot know the reply."""
    echoed = _ECHOED.get(request[0])
    return request[:echoed] if echoed else exception(request, NO_PATH)


def with_data(request: bytes, data: bytes) -> bytes:
    return bytes((request[0], len(data))) + data


def data_in(reply: bytes, read: Read) -> bytes | None:
    whole = exception_in(reply) is None and len(reply) == 2 + read.data_bytes
    return reply[2:] if whole and reply[1] == read.data_bytes else None


def reply_bytes(request: bytes) -> int:
    """The size of a good reply, or the most that it can be."""
    read = read_in(0, request)
    return 2 + read.data_bytes if read else _ECHOED.get(request[0], MAX_BYTES)
