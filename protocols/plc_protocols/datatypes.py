"""The IEC 61131-3 elementary types, as they lie in 16-bit registers.

Values are encoded in the order ABCD (high byte and high word first); `reorder` converts to and
from a device's own order. BOOL and the 8-bit types take a whole word each.
"""

import math
import re
import struct
from array import array
from dataclasses import dataclass, field
from datetime import UTC, datetime, time, timedelta
from enum import Enum, StrEnum, auto
from fractions import Fraction
from typing import Final, NamedTuple

Value = bool | int | float | str


class ByteOrder(StrEnum):
    ABCD = "ABCD"  # big-endian
    CDAB = "CDAB"  # low word first
    BADC = "BADC"  # low byte first in each word
    DCBA = "DCBA"  # little-endian


class _Family(Enum):
    BOOL = auto()
    INTEGER = auto()
    REAL = auto()
    DURATION = auto()
    DATE = auto()
    TIME_OF_DAY = auto()
    TEXT = auto()


class _Form(NamedTuple):
    family: _Family
    code: str  # a struct format character; for text, the encoding
    bits: int  # of a value; for text, of a character
    tick_ns: int = 1


_MS: Final = 10**6
_S: Final = 10**9
_FORMS: Final = {
    "BOOL": _Form(_Family.BOOL, "H", 1),
    "SINT": _Form(_Family.INTEGER, "h", 8),
    "INT": _Form(_Family.INTEGER, "h", 16),
    "DINT": _Form(_Family.INTEGER, "i", 32),
    "LINT": _Form(_Family.INTEGER, "q", 64),
    "USINT": _Form(_Family.INTEGER, "H", 8),
    "UINT": _Form(_Family.INTEGER, "H", 16),
    "UDINT": _Form(_Family.INTEGER, "I", 32),
    "ULINT": _Form(_Family.INTEGER, "Q", 64),
    "BYTE": _Form(_Family.INTEGER, "H", 8),
    "WORD": _Form(_Family.INTEGER, "H", 16),
    "DWORD": _Form(_Family.INTEGER, "I", 32),
    "LWORD": _Form(_Family.INTEGER, "Q", 64),
    "REAL": _Form(_Family.REAL, "f", 32),
    "LREAL": _Form(_Family.REAL, "d", 64),
    "TIME": _Form(_Family.DURATION, "i", 32, _MS),
    "LTIME": _Form(_Family.DURATION, "q", 64),
    "DATE": _Form(_Family.DATE, "I", 32, _S),
    "LDATE": _Form(_Family.DATE, "q", 64),
    "DT": _Form(_Family.DATE, "I", 32, _S),
    "LDT": _Form(_Family.DATE, "q", 64),
    "TOD": _Form(_Family.TIME_OF_DAY, "I", 32, _MS),
    "LTOD": _Form(_Family.TIME_OF_DAY, "Q", 64),
    "CHAR": _Form(_Family.TEXT, "latin-1", 8),
    "WCHAR": _Form(_Family.TEXT, "utf-16-be", 16),
    "STRING": _Form(_Family.TEXT, "latin-1", 8),
    "WSTRING": _Form(_Family.TEXT, "utf-16-be", 16),
}
_ALIASES: Final = {
    "TIME_OF_DAY": "TOD",
    "LTIME_OF_DAY": "LTOD",
    "DATE_AND_TIME": "DT",
    "LDATE_AND_TIME": "LDT",
}
_STRINGS: Final = ("STRING", "WSTRING")
_DEFAULT_LENGTH: Final = 80
_MAX_LENGTH: Final = 65535
_SIZED: Final = re.compile(r"(W?STRING)\s*(?:\[\s*(\d+)\s*\]|\(\s*(\d+)\s*\))")
_TRUTH: Final = {"true": True, "1": True, "on": True, "false": False, "0": False, "off": False}
_UNITS_NS: Final = {
    "d": 86400 * _S,
    "h": 3600 * _S,
    "m": 60 * _S,
    "s": _S,
    "ms": _MS,
    "us": 1000,
    "ns": 1,
}
_DURATION_PART: Final = re.compile(r"(\d+(?:\.\d+)?)(ms|us|ns|d|h|m|s)")
_EXAMPLES: Final = {
    _Family.BOOL: "true or false",
    _Family.INTEGER: "a whole number such as 42 or 16#FF",
    _Family.REAL: "a finite number such as 1.5",
    _Family.DURATION: "a duration such as T#1.5s",
    _Family.DATE: "a date such as D#2030-01-31 or DT#2030-01-31-12:00:00",
    _Family.TIME_OF_DAY: "a time such as TOD#12:00:00",
}


@dataclass(frozen=True, slots=True)
class DataType:
    """One elementary type. Times and dates are whole numbers of the type's own ticks."""

    base: str  # the canonical name, without a length
    length: int = 0  # characters of a STRING or WSTRING
    _form: _Form = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.base not in _FORMS:
            choices = ", ".join(f"{name}[n]" if name in _STRINGS else name for name in _FORMS)
            raise ValueError(f"unknown type {self.base!r}; choose from {choices}")
        if self.is_string and not 1 <= self.length <= _MAX_LENGTH:
            raise ValueError(f"a {self.base} holds 1 to {_MAX_LENGTH} characters")
        object.__setattr__(self, "_form", _FORMS[self.base])

    def __str__(self) -> str:
        return self.name

    @classmethod
    def parse(cls, text: str) -> "DataType":
        name = text.strip().upper()
        if sized := _SIZED.fullmatch(name):
            return cls(sized[1], int(sized[2] or sized[3]))
        return cls(_ALIASES.get(name, name), _DEFAULT_LENGTH if name in _STRINGS else 0)

    @property
    def name(self) -> str:
        return f"{self.base}[{self.length}]" if self.is_string else self.base

    @property
    def words(self) -> int:
        return (self._form.bits * (self.length or 1) + 15) // 16

    @property
    def is_string(self) -> bool:
        return self.base in _STRINGS

    @property
    def is_numeric(self) -> bool:
        """Whether values decode to an int or a float: all but BOOL, characters and strings."""
        return self._form.family not in (_Family.BOOL, _Family.TEXT)

    def encode(self, value: Value) -> bytes:
        """Return the value's words in the order ABCD, or raise ValueError if it does not fit."""
        family, code, bits, _ = self._form
        if family is _Family.TEXT:
            return self._encode_text(value)
        if isinstance(value, str):
            raise ValueError(f"{self} takes {_EXAMPLES[family]}, not the text {value!r}")
        if family is _Family.REAL:
            try:
                return struct.pack(">" + code, float(value))
            except OverflowError:
                raise ValueError(f"{value} is out of range for {self}") from None
        if isinstance(value, float) and not value.is_integer():
            raise ValueError(f"{self} takes a whole number, not {value}")
        low = -(1 << bits - 1) if code.islower() else 0
        high = low + (1 << bits) - 1
        if not low <= value <= high:
            raise ValueError(f"{value} is out of range for {self} ({low} to {high})")
        return struct.pack(">" + code, int(value))

    def decode(self, data: bytes) -> Value:
        """Return the value of words in the order ABCD. Any bit pattern decodes."""
        if len(data) != 2 * self.words:
            raise ValueError(f"{self} takes {2 * self.words} bytes, not {len(data)}")
        family, code, bits, _ = self._form
        if family is _Family.TEXT:
            body = data[1:] if self.base == "CHAR" else data[: (self.length or 1) * bits // 8]
            return str(body, code, "replace").partition("\0")[0]
        if family is _Family.BOOL:
            return any(data)
        if bits == 8:  # devices differ on whether they extend the sign into the high byte
            return int.from_bytes(data[1:], signed=code.islower())
        number: int | float = struct.unpack(">" + code, data)[0]
        return number

    def from_text(self, text: str) -> Value:
        """Read what an operator typed. The result is sure to encode."""
        family = self._form.family
        value: Value = text
        if family is not _Family.TEXT:
            try:
                value = self._literal(text.strip().lower())
            except (ValueError, KeyError, OverflowError):
                raise ValueError(f"{self} takes {_EXAMPLES[family]}, not {text!r}") from None
        self.encode(value)
        return value

    def _encode_text(self, value: Value) -> bytes:
        if not isinstance(value, str):
            raise ValueError(f"{self} takes text, not {value!r}")
        if "\0" in value:
            raise ValueError(f"{self} cannot hold a NUL character")
        try:
            body = value.encode(self._form.code)
        except UnicodeEncodeError as error:
            raise ValueError(f"{self} cannot hold the character {value[error.start]!r}") from None
        count, room = len(body) * 8 // self._form.bits, self.length or 1
        if count > room:
            raise ValueError(f"the text is too long for {self}: {count} characters, {room} fit")
        return body.ljust(2 * self.words, b"\0") if self.is_string else body.rjust(2, b"\0")

    def _literal(self, text: str) -> Value:
        family = self._form.family
        if family is _Family.BOOL:
            return _TRUTH[text]
        if family is _Family.REAL:
            if not math.isfinite(number := float(text)):
                raise ValueError(text)
            return number
        if family is _Family.INTEGER or text.lstrip("+-").isdigit():
            return _integer(text)
        body = re.sub(r"^[a-z_]+#", "", text)
        if family is _Family.DURATION:
            nanoseconds = _duration_ns(body)
        elif family is _Family.DATE:
            nanoseconds = _since_epoch_ns(body) + _below_microsecond_ns(body)
        else:
            nanoseconds = _since_epoch_ns(f"1970-01-01-{time.fromisoformat(body)}")
            nanoseconds += _below_microsecond_ns(body)
        ticks, rest = divmod(nanoseconds, self._form.tick_ns)
        if rest:
            raise ValueError(text)
        return int(ticks)


def reorder(data: bytes, type: DataType, order: ByteOrder) -> bytes:
    """Convert one or many values between ABCD and `order`, in either direction.

    A string's words stay in sequence whatever the order; only their bytes are swapped.
    """
    if order is ByteOrder.ABCD:
        return data
    size = 1 if type.is_string else type.words
    if len(data) % (2 * size):
        raise ValueError(f"{len(data)} bytes are not a whole number of {type} values")
    words = array("H", data)
    if size > 1 and order in (ByteOrder.CDAB, ByteOrder.DCBA):
        source = words[:]
        for place in range(size):
            words[place::size] = source[size - 1 - place :: size]
    if order in (ByteOrder.BADC, ByteOrder.DCBA):
        words.byteswap()
    return words.tobytes()


def _integer(text: str) -> int:
    if based := re.fullmatch(r"(2|8|16)#(\w+)", text):
        return int(based[2], int(based[1]))
    return int(text, 0 if text.lstrip("+-").startswith(("0x", "0o", "0b")) else 10)


def _duration_ns(text: str) -> Fraction:
    body = text.removeprefix("-").replace("_", "")
    if not body or _DURATION_PART.sub("", body):
        raise ValueError(text)
    parts = (Fraction(count) * _UNITS_NS[unit] for count, unit in _DURATION_PART.findall(body))
    return sum(parts, Fraction()) * (-1 if text.startswith("-") else 1)


def _since_epoch_ns(text: str) -> Fraction:
    """A PLC's dates have no zone, so one given without a zone is stored as it reads."""
    moment = datetime.fromisoformat(text.upper())
    elapsed = moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.fromtimestamp(0, UTC)
    return Fraction(elapsed // timedelta(microseconds=1) * 1000)


def _below_microsecond_ns(text: str) -> Fraction:
    """The digits of a second that `fromisoformat` drops."""
    rest = re.search(r"[.,]\d{6}(\d+)", text)
    return 1000 * Fraction(f"0.{rest[1]}") if rest else Fraction()
