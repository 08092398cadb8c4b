"""The interpreter's types, and the run-time support that compiled text calls."""

import math
import struct
from dataclasses import dataclass, field


class StError(Exception):
    """The text is not valid, or did something that a PLC would fault on or leave undefined."""


SIGNED = {"SINT": 8, "INT": 16, "DINT": 32, "LINT": 64}
UNSIGNED = {"USINT": 8, "UINT": 16, "UDINT": 32, "ULINT": 64}
BITS = {"BYTE": 8, "WORD": 16, "DWORD": 32, "LWORD": 64}
TICKS = {"TIME": 32, "DATE": 32, "DT": 32, "TOD": 32}
TICKS |= {"LTIME": 64, "LDATE": 64, "LDT": 64, "LTOD": 64}
WIDTH = SIGNED | UNSIGNED | BITS | TICKS
INTEGERS = {*SIGNED, *UNSIGNED, "ANY_INT"}
REALS = {"REAL", "LREAL", "ANY_REAL"}
ELEMENTARY = {*WIDTH, "REAL", "LREAL", "BOOL", "STRING"}
ALIASES = {"TIME_OF_DAY": "TOD", "DATE_AND_TIME": "DT"}
_FLOAT = struct.Struct("f")
_CODES = {"REAL": "f", "LREAL": "d", "DWORD": "I", "UDINT": "I", "LWORD": "Q", "ULINT": "Q"}


@dataclass(frozen=True)
class Array:
    low: int
    high: int
    element: object


@dataclass(frozen=True)
class Pointer:
    target: object


@dataclass(frozen=True)
class Variable:
    type: object
    initial: str  # a Python expression
    section: str = "var_block"
    qualifiers: str = ""
    address: str = ""


@dataclass(eq=False)
class Unit:
    """A structure, function, function block or program."""

    name: str
    kind: str
    variables: dict = field(default_factory=dict, repr=False)
    node: object = field(default=None, repr=False)


def wrapped(code, type):
    """Python source for `code`, brought into the range of `type`."""
    if type == "REAL":
        return f"single({code})"
    if type not in WIDTH:
        return f"({code})"
    mask = (1 << WIDTH[type]) - 1
    if type in SIGNED:
        half = (mask + 1) // 2
        return f"((({code}) + {half} & {mask}) - {half})"
    return f"(({code}) & {mask})"


def fits(number, type):
    low = -(1 << WIDTH[type] - 1) if type in SIGNED else 0
    return low <= number < low + (1 << WIDTH[type])


def single(number):
    try:
        return _FLOAT.unpack(_FLOAT.pack(number))[0]
    except OverflowError:
        return math.copysign(math.inf, number)


def fault(message):
    raise StError(message)


def quotient(a, b):
    if b == 0:
        fault("division by zero")
    return abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1)


def remainder(a, b):
    return a - b * quotient(a, b)


def ratio(a, b):
    return a / b if b else fault("division by zero")


def whole(number, type, rounding):
    if not math.isfinite(number) or not fits(rounding(number), type):
        fault(f"{number} does not fit {type}")
    return rounding(number)


def shift(count, width):
    return count if 0 <= count < width else fault(f"a shift of {width} bits by {count}")


def reinterpret(value, source, target):
    """The bits of `value`, read as another type of the same size."""
    return struct.unpack("<" + _CODES[target], struct.pack("<" + _CODES[source], value))[0]


def dereference(pointer, target):
    home, name, source = pointer or fault("a null pointer")
    return reinterpret(home[name], source, target)


def clone(value):
    if isinstance(value, dict):
        return {name: clone(item) for name, item in value.items()}
    if isinstance(value, list):
        return [clone(item) for item in value] if isinstance(value[0], dict | list) else value[:]
    return value


def overwrite(target, source):
    """Assign an array or structure in place, so that a VAR_IN_OUT sees it."""
    for key, item in source.items() if isinstance(source, dict) else enumerate(source):
        if isinstance(item, dict | list):
            overwrite(target[key], item)
        else:
            target[key] = item
