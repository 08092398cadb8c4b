"""What the conversions and standard functions compute. Where runtimes differ, OpenPLC v3 is
followed for the openplc dialect and the CODESYS manual for the others."""

import math
import re
import struct
from collections.abc import Callable
from ctypes import c_float
from datetime import timedelta
from typing import Any, Final

from plc_supervisor.st.literals import DAY, EPOCH, MS, SECOND
from plc_supervisor.st.types import Elementary, Family

_FORMATS: Final = {"REAL": "f", "LREAL": "d", "UDINT": "I", "DWORD": "I", "DINT": "i"}
_FORMATS.update(ULINT="Q", LWORD="Q", LINT="q")
_NUMBER: Final = re.compile(r"\s*(?:(2|8|16)#([\da-fA-F]+)|[-+]?\d+(\.\d*)?([eE][-+]?\d+)?)")


def single(value: float) -> float:
    return c_float(value).value


def wrap(value: int, type: Elementary) -> int:
    return (value - type.low) % (1 << type.bits) + type.low


def reinterpret(value: Any, source: str, target: str) -> Any:
    return struct.unpack(_FORMATS[target], struct.pack(_FORMATS[source], value))[0]


def quotient(a: int, b: int) -> int:
    return a // b if (a < 0) == (b < 0) else -(-a // b)


def remainder(a: int, b: int) -> int:
    return a - quotient(a, b) * b if b else 0


def ratio(a: float, b: float) -> float:
    if b:
        return a / b
    return math.copysign(math.inf, a) * math.copysign(1, b) if a and a == a else math.nan


def whole(value: float) -> int:
    return int(value) if math.isfinite(value) else 0


def unit_of(type: Elementary, is_openplc: bool) -> int:
    """The nanoseconds that one stands for when a time is turned into a number."""
    if is_openplc:
        return SECOND
    return 1 if type.bits == 64 else MS if type.name in ("TIME", "TOD") else SECOND


def _real(function: Callable[..., float]) -> Callable[..., float]:
    def safe(*values: float) -> float:
        try:
            return function(*values)
        except OverflowError:
            return math.inf
        except ValueError:
            return -math.inf if values == (0,) else math.inf if values[0] == 0 else math.nan

    return safe


def _rotate(value: int, count: int, bits: int) -> int:
    count %= bits
    return (value << count | value >> bits - count) & (1 << bits) - 1


def _before(text: str, position: int) -> str:
    return text[: max(position - 1, 0)]


def _after(text: str, length: int, position: int) -> str:
    return text[max(position - 1, 0) + max(length, 0) :]


REAL_FUNCTIONS: Final[dict[str, Callable[..., float]]] = {
    **{name: _real(getattr(math, name.lower())) for name in ("SQRT", "EXP", "SIN", "COS", "TAN")},
    **{name: _real(getattr(math, name.lower())) for name in ("ASIN", "ACOS", "ATAN")},
    "LN": _real(math.log),
    "LOG": _real(math.log10),
    "EXPT": _real(math.pow),
}
# These take the number of bits last.
BIT_FUNCTIONS: Final[dict[str, Callable[[int, int, int], int]]] = {
    "SHL": lambda value, count, bits: value << count if 0 <= count < bits else 0,
    "SHR": lambda value, count, bits: value >> count if 0 <= count < bits else 0,
    "ROL": _rotate,
    "ROR": lambda value, count, bits: _rotate(value, -count, bits),
}
FUNCTIONS: Final[dict[str, Callable[..., Any]]] = {
    **REAL_FUNCTIONS,
    **BIT_FUNCTIONS,
    "ABS": abs,
    "MIN": min,
    "MAX": max,
    "LEN": len,
    "TRUNC": whole,
    "MOVE": lambda value: value,
    "SEL": lambda second, a, b: b if second else a,
    "LIMIT": lambda low, value, high: (value if value < high else high) if value > low else low,
    "LEFT": lambda text, length: text[: max(length, 0)],
    "RIGHT": lambda text, length: text[-length:] if length > 0 else "",
    "MID": lambda text, length, at: text[at - 1 : at - 1 + length] if at > 0 < length else "",
    "DELETE": lambda text, length, at: _before(text, at) + _after(text, length, at),
    "INSERT": lambda text, part, at: _before(text, at + 1) + part + _after(text, 0, at + 1),
    "REPLACE": lambda text, part, length, at: _before(text, at) + part + _after(text, length, at),
    "FIND": lambda text, part: text.find(part) + 1,
    "CONCAT": lambda *texts: "".join(texts),
    "CONCAT_DATE_TOD": lambda day, time: day + time,
    "FROM_BCD": lambda value: int(digits) if (digits := f"{value:x}").isdigit() else 0,
    "TO_BCD": lambda value: int(str(abs(value)), 16),
}


def conversion(source: Elementary, target: Elementary, is_openplc: bool) -> Callable[[Any], Any]:  # noqa: C901
    timed = (Family.TIME, Family.DATE)
    if target.family is Family.TEXT:
        return lambda value: _as_text(value, source, is_openplc)
    if source.family in timed and target.family in timed:
        if target.name.endswith("DATE"):
            return lambda value: value - value % DAY
        return (lambda value: value % DAY) if target.name.endswith("TOD") else int

    def as_number(value: Any) -> Any:
        if source.family is Family.TEXT:
            return _from_text(value, target)
        if source.family not in timed:
            return value
        unit = unit_of(source, is_openplc)
        return value / unit if target.family is Family.REAL else quotient(value, unit)

    def convert(value: Any) -> Any:
        number = as_number(value)
        if target.family in timed:
            unit = unit_of(target, is_openplc)
            return whole(number * unit) if is_openplc else whole(number) % (1 << target.bits) * unit
        if target.family is Family.REAL:
            return single(number) if target.bits == 32 else float(number)
        if isinstance(number, float):
            number = _rounded(number, target, is_openplc)
        return number != 0 if target.family is Family.BOOL else wrap(number, target)

    return convert


def _rounded(value: float, target: Elementary, is_openplc: bool) -> int:
    if not math.isfinite(value):
        return 0
    if not is_openplc:
        return int(value + math.copysign(0.5, value))
    return 0 if value < 0 and target.family is not Family.SIGNED else round(value)


def _from_text(text: str, target: Elementary) -> int | float:
    if target.family is Family.BOOL:
        return text.upper() in ("TRUE", "1")
    match = _NUMBER.match(text)
    if not match:
        return 0
    if match[1]:
        return int(match[2], int(match[1]))
    return float(match[0]) if match[3] or match[4] else int(match[0])


def _as_text(value: Any, source: Elementary, is_openplc: bool) -> str:
    if source.family is Family.BOOL:
        return "TRUE" if value else "FALSE"
    if source.family is Family.REAL:
        return f"{value:.10g}"
    if source.family is Family.TIME:
        return f"T#{value / MS:g}ms"
    if source.family is Family.DATE:
        seconds = value % DAY // SECOND
        day = f"{EPOCH + timedelta(days=value // DAY % 50_000)}"
        time = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
        texts = {"DATE": f"D#{day}", "TOD": f"TOD#{time}", "DT": f"DT#{day}-{time}"}
        return texts[source.name.lstrip("L")]
    return f"16#{value:x}" if source.family is Family.BITS and is_openplc else str(value)
