"""The input registers in which a gate describes itself, and what they mean. No I/O."""

import struct
import zlib
from collections.abc import Iterator, Sequence
from typing import Final, NamedTuple

from plc_supervisor.gate.recent import POLLING_S
from plc_supervisor.gate.switch import Step
from plc_supervisor.settings.gate import VIEW
from plc_supervisor.settings.notation import format_duration as show
from plc_supervisor.settings.resolved import Cell

MAGIC: Final = 0x4731
NONE: Final = 0xFFFF
"""No PLC, no unit, or longer ago than a register can say."""


class Head(NamedTuple):
    magic: int
    fingerprint: int
    feedback: int
    step: int
    save_failed: int
    went_on_stale: int


class MasterView(NamedTuple):
    idle_ms: int
    period_ms: int
    passed: int  # both counters wrap
    dropped: int
    is_refused: int  # lately, a read found no recent data
    has_stranger: int  # lately, another PLC connected to this port

    @property
    def is_polling(self) -> bool:
        return self.idle_ms < 1000 * POLLING_S


class ModuleView(NamedTuple):
    silent_unit: int  # one of them
    masters: tuple[MasterView, ...]

    def words(self) -> list[int]:
        return [self.silent_unit, *(word for master in self.masters for word in master)]


class View(NamedTuple):
    head: Head
    modules: tuple[ModuleView, ...]


def module_at(place: int) -> int:
    return VIEW.start + 50 * (place + 1)


def pack(words: Sequence[int]) -> bytes:
    return struct.pack(f">{len(words)}H", *words)


def unpack(data: bytes) -> tuple[int, ...]:
    return struct.unpack(f">{len(data) // 2}H", data)


def module_in(words: Sequence[int]) -> ModuleView:
    size = len(MasterView._fields)
    starts = range(1, len(words), size)
    return ModuleView(words[0], tuple(MasterView(*words[at : at + size]) for at in starts))


def fingerprint(cell: Cell) -> int:
    return zlib.crc32(repr(([plc.name for plc in cell.plcs], cell.gate)).encode()) & 0xFFFF


def reading_s(cell: Cell) -> float:
    """The longest wait for the new PLC to read. The supervisor's patience is a timeout longer."""
    return cell.params.travel_s + cell.params.timeout_s


def connected(cell: Cell, view: View) -> str | None:
    return cell.plcs[view.head.feedback].name if view.head.feedback < len(cell.plcs) else None


def problems(cell: Cell, view: View) -> Iterator[str]:
    """Why the I/O is not driven now, or would not be after a failover."""
    if view.head.save_failed:
        yield "the gate could not save a selection, so it may not change over; check its disk"
    for module, seen in zip(cell.gate, view.modules, strict=True):
        if seen.silent_unit != NONE:
            yield f"unit {seen.silent_unit} at {module.url} does not answer; check power and cable"
        for plc, at, master in zip(cell.plcs, module.listen, seen.masters, strict=True):
            if master.has_stranger:
                yield f"another PLC connects to {at}, which is for {plc.name}; give it its own port"
            if not master.is_polling:
                yield (
                    f"PLC {plc.name} does not poll {module.url} through the gate; "
                    f"check that it runs and that its master points to {at}"
                )


def warnings(cell: Cell, view: View) -> Iterator[str]:
    """What may give a PLC old inputs when it takes over."""
    if view.head.feedback == NONE and view.head.step == Step.AT_REST:
        yield "the gate connects no PLC, and passes nothing until a supervisor selects one"
        return
    if view.head.went_on_stale:
        yield "the last changeover ended before the new PLC had read all its inputs; raise travel"
    for module, seen in zip(cell.gate, view.modules, strict=True):
        for plc, master in zip(cell.plcs, seen.masters, strict=True):
            if master.is_refused and seen.silent_unit == NONE:
                yield (
                    f"PLC {plc.name} found no recent data of {module.url}; give both masters the "
                    "same reads, and keep max_age above their polling period"
                )
            if master.is_polling and master.period_ms > 1000 * reading_s(cell):
                period = show(master.period_ms / 1000)
                yield (
                    f"PLC {plc.name} polls {module.url} every {period}, so it could take over "
                    f'with old inputs; poll faster, or set travel = "{period}"'
                )
