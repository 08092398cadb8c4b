"""Checks a client's write to a tag, and sends it to the primary as a setpoint."""

import re
from dataclasses import replace
from typing import Final

from asyncua import ua

from plc_protocols.datatypes import Value
from plc_supervisor.core.report import Verb
from plc_supervisor.front.model import Command
from plc_supervisor.front.opcua.commands import Desk
from plc_supervisor.front.opcua.security import Role, caller
from plc_supervisor.front.opcua.tags import shape_of
from plc_supervisor.front.opcua.variable import status
from plc_supervisor.settings.resolved import Kind, Tag

_RANGE: Final = re.compile(r"([0-9]{1,9})(?::([0-9]{1,9}))?")
_SHOWN: Final = 200


class _RefusedError(Exception):
    def __init__(self, code: str, reason: str) -> None:
        super().__init__(reason)
        self.code = status(code)


async def write_tag(desk: Desk, cell: str, tag: Tag, write: ua.WriteValue) -> ua.StatusCode:
    who, variant = caller(), write.Value.Value or ua.Variant()
    plain = variant.Value[:_SHOWN] if isinstance(variant.Value, list | str) else variant.Value
    command = Command(Verb.SET, cell, tag=tag.name, value=repr(plain)[:_SHOWN])
    try:
        if who.role < Role.OPERATOR:
            raise _RefusedError("BadUserAccessDenied", "set needs the role operator")
        if tag.kind is not Kind.SETPOINT:
            reason = f"{tag.name} is of kind {tag.kind}; only a setpoint can be set"
            raise _RefusedError("BadNotWritable", reason)
        if write.Value.StatusCode is not None and not write.Value.StatusCode.is_good():
            raise _RefusedError("BadWriteNotSupported", "a status cannot be written")
        target, count = _target(tag, write.IndexRange)
        values = _values(tag, variant, count, is_part=bool(write.IndexRange))
    except _RefusedError as error:
        answer = desk.refuse(command, who.name, error.code, str(error))
    else:
        command = replace(command, tag=target, values=values)
        answer = await desk.submit(command, who.name)
    await desk.report(command, who.name, answer)
    return answer.code


def _target(tag: Tag, index_range: str | None) -> tuple[str, int]:
    """The first element to set, and how many."""
    if not index_range:
        return tag.name, tag.count
    found = _RANGE.fullmatch(index_range)
    if not found or (found[2] and int(found[2]) <= int(found[1])):
        raise _RefusedError("BadIndexRangeInvalid", "an index range is like 3, or 3:5")
    first, last = int(found[1]), int(found[2] or found[1])
    if tag.count == 1:
        raise _RefusedError("BadIndexRangeNoData", f"{tag.name} is not an array")
    if last >= tag.count:
        reason = f"{tag.name} has elements 0 to {tag.count - 1}, not {last}"
        raise _RefusedError("BadIndexRangeNoData", reason)
    return f"{tag.name}[{first}]", last - first + 1


def _values(tag: Tag, variant: ua.Variant, count: int, *, is_part: bool) -> tuple[Value, ...]:
    shape, kind, value = shape_of(tag), variant.VariantType, variant.Value
    if kind is ua.VariantType.ByteString and isinstance(value, bytes):
        kind, value = ua.VariantType.Byte, list(value)  # OPC UA treats the two alike
    is_array = isinstance(value, list) or bool(variant.is_array)
    values = (value or []) if is_array else [value]
    is_flat = len(variant.Dimensions or ()) <= 1
    if kind is not shape.kind or is_array != (tag.count > 1) or not is_flat:
        given = f"an array of {kind.name}" if is_array else kind.name
        raise _RefusedError("BadTypeMismatch", f"{tag.name} takes {shape}, not {given}")
    if len(values) != count:
        code = "BadIndexRangeInvalid" if is_part else "BadTypeMismatch"
        raise _RefusedError(code, f"{tag.name} takes {count} values here, not {len(values)}")
    return tuple("" if each is None else each for each in values)
