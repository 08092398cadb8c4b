"""A PLC that runs the very text that `plcsup adopt` wrote, redundancy block and all."""

import re
import struct
from collections.abc import Sequence
from typing import Any, Final, NamedTuple

from plc_protocols.link import Address, Area
from plc_supervisor.settings.files import read_text
from plc_supervisor.settings.resolved import Adopted, Cell, Dialect
from plc_supervisor.sim.memory import Memory
from plc_supervisor.sim.process import SimError
from plc_supervisor.sim.runtime import Gate
from plc_supervisor.st import locations
from plc_supervisor.st.application import read
from plc_supervisor.st.errors import SourceError
from plc_supervisor.st.machine import Code, Machine, Overrun
from plc_supervisor.st.types import Elementary, Family

MAIN: Final = "PLCSUP_MAIN"
SERVED: Final = [(Address(area, 0), 1024 if area is Area.INPUT else 8192) for area in Area]
"""What OpenPLC serves, declared or not."""

_SIGNATURE: Final = re.compile(r"signature (\d+)")
_FORMATS: Final = {Family.SIGNED: "h i q", Family.REAL: "- f d"}


def signature_in(text: str) -> int | None:
    found = _SIGNATURE.search(text[:300])
    return int(found[1]) if found else None


def load_code(program: Adopted, *, is_other: bool = False) -> Code:
    """With `is_other` it reports another signature, as a PLC with the wrong program would."""
    try:
        text = read_text(program.download)
        if is_other and (signature := signature_in(text)):
            text = text.replace(str(signature), str(signature ^ 1))
        code = Code(read(text, program.dialect is Dialect.OPENPLC, program.leave_out))
        if not any(each.key == MAIN for each in code.application.programs):
            raise ValueError("is no adopted program")
    except SourceError as error:
        raise SimError(f"{program.download} line {error.line}: {error}") from None
    except ValueError as error:
        raise SimError(f"{program.download} {error}; run `plcsup adopt` again") from None
    return code


class _Shown(NamedTuple):
    key: str
    address: Address
    format: struct.Struct


class Controller:
    """It starts blank, as OpenPLC does. Its located variables are at OpenPLC's addresses."""

    def __init__(self, code: Code, cell: Cell, memory: Memory, image: bytearray) -> None:
        assert cell.program
        self.machine, self._cell, self._memory, self._image = Machine(code), cell, memory, image
        self.main: dict[str, Any] = self.machine.globals[MAIN]
        if 2 * len(self.main["RB_IMAGE"]) != len(image):
            why = "does not fit this PLC's tag list; remove any of its own, or adopt again"
            raise SimError(f"{cell.program.download} {why}")
        self._wires = [f"RB_WIRE_IN_{at}" for at in range(len(cell.program.wire_in))]
        self._inputs: list[_Shown] = []
        self._others: list[_Shown] = []
        for location, variable in self.machine.located.items():
            type, address = variable.type, locations.served_at(location)
            is_served = isinstance(type, Elementary) and type.bits == locations.SIZES.get(
                location[2]
            )
            if (
                isinstance(type, Elementary)
                and is_served
                and address
                and variable.key not in self._wires
            ):
                letters = _FORMATS.get(type.family, "H I Q").split()
                if type.is_number or type.family is Family.BOOL:
                    shown = _Shown(
                        variable.key, address, struct.Struct(f">{letters[type.bits // 32]}")
                    )
                    (self._others if address.area.is_writable else self._inputs).append(shown)
        self._values: dict[str, Any] = {}
        self._bytes: dict[str, bytes] = {}
        self._has_arrays = cell.program.dialect is not Dialect.OPENPLC
        self._show(self._others)
        self._bytes.update({each.key: bytes(each.format.size) for each in self._inputs})

    def begin(self, clock_ms: int, wires: Sequence[bool], written: bool) -> Gate:
        machine, main = self.machine, self.main
        self._take(self._inputs + self._others if written else self._inputs)
        for name in ("command", "inbox") if self._has_arrays and written else ():
            words = main[f"RB_{name.upper()}"]
            data = self._memory.read(getattr(self._cell.windows, name), len(words))
            words[:] = struct.unpack(f">{len(words)}H", data)
        machine.globals.update(zip(self._wires, wires, strict=False))
        machine.clock_ms = clock_ms
        try:
            machine.scan()
        except Overrun as error:
            raise SimError(f"line {error.line} of the adopted program: {error}") from None
        self._show(self._others)
        for name in ("status", "outbox") if self._has_arrays else ():
            self._memory.write(
                getattr(self._cell.windows, name), _packed(main[f"RB_{name.upper()}"])
            )
        self._image[:] = _packed(main["RB_IMAGE"])
        states = (main[f"RB_{name}"] for name in ("RUN", "OUTPUTS", "TAKEOVER", "DT_MS", "PASSIVE"))
        return Gate(*states)._replace(scans=main["RB_STAMP_SCAN"])

    def end(self, fault: int) -> None:
        self.main["RB_FAULT"] = fault

    def _take(self, variables: list[_Shown]) -> None:
        for key, address, format in variables:
            data = self._memory.read(address, format.size // 2)
            if data != self._bytes[key]:
                (value,) = format.unpack(data)
                self._bytes[key] = data
                self._values[key] = self.machine.globals[key] = (
                    value != 0 if address.area.is_bits else value
                )

    def _show(self, variables: list[_Shown]) -> None:
        now, shown = self.machine.globals, self._values
        for key, address, format in variables:
            if now[key] != shown.get(key):
                shown[key], self._bytes[key] = now[key], format.pack(now[key])
                self._memory.write(address, self._bytes[key])


def _packed(words: list[int]) -> bytes:
    return struct.pack(f">{len(words)}H", *words)
