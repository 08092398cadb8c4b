"""Converts between OPC UA variants and IEC values that lie in words, in the order ABCD."""

import struct
from datetime import UTC, datetime, timedelta
from typing import Any, Final, NamedTuple

from asyncua import ua

from plc_protocols.datatypes import DataType, Value

_V: Final = ua.VariantType
_CODES: Final = {
    _V.SByte: "b", _V.Byte: "B", _V.Int16: "h", _V.UInt16: "H", _V.Int32: "i", _V.UInt32: "I",
    _V.Int64: "q", _V.UInt64: "Q", _V.Float: "f", _V.Double: "d",
}  # fmt: skip
_REALS: Final = (_V.Float, _V.Double)
_BASES: Final = {
    _V.Boolean: "BOOL", _V.SByte: "SINT", _V.Byte: "USINT BYTE CHAR", _V.Int16: "INT",
    _V.UInt16: "UINT WORD WCHAR", _V.Int32: "DINT TIME", _V.UInt32: "UDINT DWORD DATE DT TOD",
    _V.Int64: "LINT LTIME LDATE LDT", _V.UInt64: "ULINT LWORD LTOD", _V.Float: "REAL",
    _V.Double: "LREAL", _V.String: "STRING WSTRING",
}  # fmt: skip
_NATURAL: Final = {base: kind for kind, bases in _BASES.items() for base in bases.split()}
_TICK_NS: Final = {"DATE": 10**9, "DT": 10**9, "LDATE": 1, "LDT": 1}
_CHARACTERS: Final = ("CHAR", "WCHAR")
_EPOCH: Final = datetime.fromtimestamp(0, UTC)


class Shape(NamedTuple):
    """What a node holds, and so what a write to it must carry."""

    kind: ua.VariantType
    length: int | None  # None for a scalar

    def __str__(self) -> str:
        name = self.kind.name
        return name if self.length is None else f"an array of {self.length} {name}"

    @classmethod
    def of(cls, variant: ua.Variant) -> "Shape":
        many = variant.is_array or variant.VariantType is _V.ByteString
        return cls(variant.VariantType, len(variant.Value or ()) if many else None)

    @classmethod
    def natural(cls, type: DataType, count: int) -> "Shape":
        return cls(_NATURAL[type.base], count if count > 1 else None)

    @property
    def is_integer(self) -> bool:
        return self.kind in _CODES and self.kind not in _REALS


def to_words(variant: ua.Variant, type: DataType, count: int) -> bytes:
    """Raises ValueError, with words that follow the node's name."""
    shape = Shape.of(variant)
    _check(shape, type, count)
    values = elements(variant)
    if _is_packed(shape, type):
        return struct.pack(f">{count}{_CODES[shape.kind]}", *values)
    try:
        return b"".join(type.encode(_from_node(value, type)) for value in values)
    except ValueError as error:
        raise ValueError(f"holds a value that does not fit: {error}; change its type") from None


def to_variant(data: bytes, type: DataType, count: int, shape: Shape) -> ua.Variant:
    """A variant of exactly the node's own type. Raises ValueError as `to_words` does."""
    _check(shape, type, count)
    if _is_packed(shape, type):
        return variant_of(list(struct.unpack(f">{count}{_CODES[shape.kind]}", data)), shape)
    size = 2 * type.words
    values = (type.decode(data[at : at + size]) for at in range(0, len(data), size))
    return variant_of([_for_node(value, type, shape.kind) for value in values], shape)


def elements(variant: ua.Variant) -> list[Any]:
    if Shape.of(variant).length is None:
        return [variant.Value]
    values = list(variant.Value or ())
    if values and isinstance(values[0], list | bytes):
        raise ValueError("has more than one dimension; use a flat array")
    return values


def variant_of(values: list[Any], shape: Shape) -> ua.Variant:
    try:
        if shape.kind is _V.ByteString:
            return ua.Variant(bytes(values), shape.kind)
        if code := _CODES.get(shape.kind):
            struct.pack(f">{len(values)}{code}", *values)
    except (struct.error, OverflowError, ValueError):
        raise ValueError(f"is {shape}, which cannot hold the value; make the types agree") from None
    return ua.Variant(values[0] if shape.length is None else values, shape.kind)


def to_number(variant: ua.Variant, index: int | None = None) -> int | float:
    """A Boolean or numeric scalar, or that element of an array."""
    shape = Shape.of(variant)
    if shape.kind in _CODES or shape.kind in (_V.Boolean, _V.ByteString):
        if index is None and shape.length in (None, 1):
            index = 0
        if index is not None and index < len(values := elements(variant)):
            number: int | float = values[index]
            return number
    wanted = "one number" if index is None else f"a number at index {index}"
    raise ValueError(f"is {shape}, where {wanted} belongs; name another node")


def from_number(number: int, shape: Shape) -> ua.Variant:
    if shape.length in (None, 1):
        if shape.is_integer:
            return variant_of([number], shape)
        if shape.kind is _V.Boolean and number in (0, 1):
            return variant_of([bool(number)], shape)
    raise ValueError(f"is {shape}, which cannot take the number {number}; use an integer node")


def from_window(variant: ua.Variant, words: int) -> bytes:
    """The first raw words of a 16-bit array."""
    code = _window_code(Shape.of(variant), words)
    return struct.pack(f">{words}{code}", *elements(variant)[:words])


def to_window(data: bytes, shape: Shape) -> ua.Variant:
    """The whole array: zeros fill one that is longer than `data`."""
    code, length = _window_code(shape, len(data) // 2), shape.length or 0
    values = struct.unpack(f">{length}{code}", data.ljust(2 * length, b"\0"))
    return ua.Variant(list(values), shape.kind)


def _window_code(shape: Shape, words: int) -> str:
    if shape.kind not in (_V.UInt16, _V.Int16) or (shape.length or 0) < words:
        raise ValueError(f"is {shape}; declare it as an array of {words} UInt16")
    return _CODES[shape.kind]


def _is_packed(shape: Shape, type: DataType) -> bool:
    """Whether the node's values lie in the words bit for bit."""
    same = shape.kind is _NATURAL[type.base] and type.is_numeric
    return same and shape.kind not in (_V.SByte, _V.Byte)


def _check(shape: Shape, type: DataType, count: int) -> None:
    natural = _NATURAL[type.base]
    if natural in _REALS:
        fits = shape.kind in _REALS
    elif natural in (_V.Boolean, _V.String):
        fits = shape.kind is natural
    else:
        fits = (
            shape.is_integer
            or (shape.kind is _V.ByteString and natural is _V.Byte)
            or (shape.kind is _V.DateTime and type.base in _TICK_NS)
            or (shape.kind is _V.String and type.base in _CHARACTERS)
        )
    if not fits or count != (1 if shape.length is None else shape.length):
        declared = f"{count} of {type}" if count > 1 else type.name
        raise ValueError(f"is {shape}, but its tag is {declared}; correct the tag's type or count")


def _from_node(value: Any, type: DataType) -> Value:
    if isinstance(value, datetime):
        elapsed = value.replace(tzinfo=value.tzinfo or UTC) - _EPOCH
        return elapsed // timedelta(microseconds=1) * 1000 // _TICK_NS[type.base]
    if type.base in _CHARACTERS and isinstance(value, int):
        return chr(value & 0xFFFF) if value else ""
    plain: Value = "" if value is None else value
    return plain


def _for_node(value: Value, type: DataType, kind: ua.VariantType) -> object:
    if kind is _V.DateTime:
        return _EPOCH + timedelta(microseconds=int(value) * _TICK_NS[type.base] // 1000)
    if isinstance(value, str) and kind is not _V.String:
        return ord(value or "\0")
    return value
