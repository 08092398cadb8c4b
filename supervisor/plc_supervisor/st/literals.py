"""The type and value of a literal."""

import re
from datetime import date
from fractions import Fraction
from typing import Final

from plc_supervisor.st.errors import SourceError
from plc_supervisor.st.tree import Literal
from plc_supervisor.st.types import (
    ANY_INT,
    ANY_REAL,
    BOOL,
    ELEMENTARY,
    Elementary,
    Enumeration,
    Family,
    Type,
)

SECOND: Final = 10**9
MS: Final = 10**6
DAY: Final = 86_400 * SECOND
EPOCH: Final = date(1970, 1, 1)

_UNITS: Final = {"D": DAY, "H": DAY // 24, "M": 60 * SECOND, "S": SECOND, "MS": MS, "US": 1000}
_UNITS["NS"] = 1
_SHORT: Final = {"T": "TIME", "LT": "LTIME", "D": "DATE", "LD": "LDATE"}
_ESCAPES: Final = {"L": "\n", "N": "\n", "P": "\f", "R": "\r", "T": "\t"}
_ZEROS: Final = {"DATE": "D#1970-01-01", "TOD": "TOD#00:00:00", "DT": "DT#1970-01-01-00:00:00"}


def prefix_of(text: str) -> str:
    match = re.match(r"([A-Za-z_]\w*)#", text)
    return _SHORT.get(match[1].upper(), match[1].upper()) if match else ""


def read_literal(line: int, text: str) -> Literal:
    prefix = prefix_of(text)
    head, body = text.split("#", 1) if prefix else ("", text)
    body = body.strip()
    try:
        type, value = _read(ELEMENTARY[prefix] if prefix else None, body)
    except (ValueError, KeyError, OverflowError):
        raise SourceError(line, f"{text[:40]} is no valid value; correct it") from None
    if type is ANY_REAL and "." not in body:
        body = re.sub("(?=[eE])", ".0", body)
    return Literal(line, f"{head}#{body}" if prefix else body, value, type=type)


def zero(type: Type, line: int = 0) -> Literal:
    """What a variable of the type starts with."""
    if isinstance(type, Enumeration):
        return Literal(line, type.first, type.values[type.first], type=type)
    if not isinstance(type, Elementary):
        raise SourceError(line, "EN is not read on a function that gives a structure; use IF")
    texts = {Family.BOOL: "FALSE", Family.REAL: "0.0", Family.TIME: f"{type.name[:-3]}#0s"}
    texts[Family.TEXT] = "''" if type.bits == 8 else '""'
    texts[Family.DATE] = "L" * (type.bits == 64) + _ZEROS.get(type.name.lstrip("L"), "")
    found = read_literal(line, texts.get(type.family, "0"))
    found.type = type
    return found


def _read(type: Elementary | None, body: str) -> tuple[Elementary, int | float | str]:
    if body[0] in "'\"":
        wide = body[0] == '"'
        return ELEMENTARY["WSTRING" if wide else "STRING"], _text(body[1:-1], wide)
    body = body.upper().replace("_", "")
    if body in ("TRUE", "FALSE"):
        return BOOL, body == "TRUE"
    if type and type.family is Family.TIME:
        parts = re.findall(r"([\d.]+)([A-Z]+)", body)
        if not parts:
            raise ValueError(body)
        total = int(sum(Fraction(number) * _UNITS[unit] for number, unit in parts))
        return type, -total if body[0] == "-" else total
    if type and type.family is Family.DATE:
        return type, _moment(type.name.lstrip("L"), body)
    number = _number(body)
    if type is None:
        return ANY_INT if isinstance(number, int) else ANY_REAL, number
    if type.family is Family.REAL:
        return type, float(number)
    if type.family is Family.TEXT or not type.low <= number <= type.high or number != int(number):
        raise ValueError(body)
    return type, int(number)


def _number(body: str) -> int | float:
    if "#" in body:
        base, digits = body.lstrip("+-").split("#")
        if base not in ("2", "8", "10", "16"):
            raise ValueError(base)
        number = int(digits, int(base)) * (-1 if body[0] == "-" else 1)
    elif "." in body or "E" in body:
        if abs(float(body)) == float("inf"):
            raise ValueError(body)
        return float(body)
    else:
        number = int(body)
    if not -(1 << 63) <= number < 1 << 64:
        raise ValueError(body)
    return number


def _moment(name: str, body: str) -> int:
    days, clock = 0, body
    if name != "TOD":
        year, month, day, *rest = body.split("-")
        days, clock = (date(int(year), int(month), int(day)) - EPOCH).days, "".join(rest)
    units = (_UNITS[unit] for unit in "HMS")
    parts = zip(clock.split(":") if clock else [], units, strict=False)
    return days * DAY + int(sum(Fraction(part) * unit for part, unit in parts))


def _text(body: str, wide: bool) -> str:
    def unescape(match: re.Match[str]) -> str:
        code = match[1]
        return chr(int(code, 16)) if code[1:] else _ESCAPES.get(code.upper(), code)

    if not wide:
        body = body.encode(errors="replace").decode("latin-1")
    return re.sub(rf"\$([0-9A-Fa-f]{{{4 if wide else 2}}}|.)", unescape, body)
