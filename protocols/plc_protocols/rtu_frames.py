"""Modbus RTU frames, and the time that they take on a wire. No I/O."""

from typing import Final, NamedTuple

from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU

ENVELOPE_BYTES: Final = 3  # the unit and the CRC

_FRAMER: Final = FramerRTU(DecodePDU(is_server=False))
_EXCEPTION_BIT: Final = 0x80
_SHORTEST_FRAME: Final = 5
_COUNTED_REPLIES: Final = (1, 2, 3, 4, 12, 17, 20, 21, 23)  # a byte count follows the function
_FIXED_REPLIES: Final = {5: 8, 6: 8, 7: 5, 11: 8, 15: 8, 16: 8, 22: 10}
_SHORTEST_SILENCE_S: Final = 0.00175  # the standard fixes it above 19,200 baud


class Wire(NamedTuple):
    """A serial line's settings. A baud rate of 0 is unknown: the line is behind a converter."""

    baud: int = 19200
    parity: str = "E"
    stop: int = 1

    def time_s(self, characters: float) -> float:
        bits = 9 + (self.parity != "N") + self.stop
        return characters * bits / self.baud if self.baud else 0.0

    @property
    def silence_s(self) -> float:
        """The pause that separates two frames."""
        return max(self.time_s(3.5), _SHORTEST_SILENCE_S)

    def exchange_s(self, pdu_bytes: int) -> float:
        """The line's time for a request and its reply, whose PDUs together have this size."""
        return self.time_s(pdu_bytes + 2 * ENVELOPE_BYTES) + 2 * self.silence_s


def encode(unit: int, pdu: bytes) -> bytes:
    return _FRAMER.encode(pdu, unit, 0)


def find_reply(received: bytes, unit: int, code: int) -> bytes | None:
    """The PDU of the first whole frame from `unit` for the function `code` whose CRC is right."""
    for at in range(len(received) - _SHORTEST_FRAME + 1):
        if received[at] != unit or received[at + 1] & ~_EXCEPTION_BIT != code:
            continue
        if received[at + 1] & _EXCEPTION_BIT:
            size = _SHORTEST_FRAME
        elif code in _COUNTED_REPLIES:
            size = _SHORTEST_FRAME + received[at + 2]
        else:
            size = _FIXED_REPLIES.get(code, len(received) - at)  # else only the CRC shows its end
        frame = received[at : at + size]
        if len(frame) < size:
            return None  # what follows is this frame's data, however much it looks like a frame
        if FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])):
            return frame[1:-2]
    return None
