"""Where OpenPLC v3's Modbus server shows located variables."""

from typing import Final

from plc_protocols.link import Address, Area

SIZES: Final = {"X": 1, "B": 8, "W": 16, "D": 32, "L": 64}
MEMORY: Final = range(1024, 8192)
"""The holding registers of %MW, %MD and %ML."""

_COUNT: Final = 1024  # of each kind
_FIRST_REMOTE: Final = 100
_PLACES: Final = {
    "%IX": (Area.DISCRETE, 0, 8),
    "%QX": (Area.COIL, 0, 8),
    "%IW": (Area.INPUT, 0, 1),
    "%QW": (Area.HOLDING, 0, 1),
    "%MW": (Area.HOLDING, 1024, 1),
    "%MD": (Area.HOLDING, 2048, 2),
    "%ML": (Area.HOLDING, 4096, 4),
}


def _numbers(location: str) -> list[int]:
    return [int(part) for part in location[3:].split(".") if part.isdigit()]


def served_at(location: str) -> Address | None:
    numbers = _numbers(location)
    if location[:3] not in _PLACES or not numbers:
        return None
    area, first, stride = _PLACES[location[:3]]
    offset = numbers[0] * stride + (numbers[1] if numbers[1:] and area.is_bits else 0)
    return Address(area, first + offset) if offset < _COUNT * stride else None


def words_at(location: str) -> int:
    return max(1, SIZES.get(location[2], 0) // 16)


def memory_at(register: int) -> tuple[str, int]:
    """The location that has a holding register of `MEMORY`, and its own first register."""
    kind = "%ML" if register >= 4096 else "%MD" if register >= 2048 else "%MW"
    _, first, stride = _PLACES[kind]
    number = (register - first) // stride
    return f"{kind}{number}", first + number * stride


def is_remote(location: str) -> bool:
    """Whether it belongs to a device that OpenPLC's Modbus master polls."""
    return location[1] != "M" and _numbers(location)[:1] >= [_FIRST_REMOTE]


def is_input(location: str) -> bool:
    """Past %ML1023 the runtime shows its own clock and counters."""
    return location[1] == "I" or (location[:3] == "%ML" and _numbers(location)[:1] >= [_COUNT])
