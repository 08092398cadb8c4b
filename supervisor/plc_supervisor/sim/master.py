"""A simulated PLC's Modbus master, which behaves as OpenPLC's does.

Each round it reads every module's inputs and writes all its outputs, standby or not. After an
error it skips the rest of that module, and the inputs keep their last values.
"""

import asyncio
from contextlib import suppress
from typing import Final

from plc_protocols.datatypes import ByteOrder
from plc_protocols.link import Address, Area, LinkError
from plc_protocols.modbus import ModbusLink
from plc_supervisor.settings.resolved import Cell, Device
from plc_supervisor.sim.memory import Memory

POINTS: Final = 64
"""Of each area in a module. In the PLC the modules follow one another."""
WRITER: Final = Address(Area.HOLDING, POINTS)
"""In a module: the PLC that wrote last, from 1. So the plant need not take the gate's word."""

_FIRST: Final = {Area.DISCRETE: 800, Area.COIL: 800, Area.INPUT: 100, Area.HOLDING: 100}
_TIMEOUT_S: Final = 1.0


def in_plc(module: int, area: Area) -> Address:
    return Address(area, _FIRST[area] + module * POINTS)


def remote_addresses(cell: Cell) -> list[tuple[Address, int]]:
    return [(in_plc(place, area), POINTS) for place in range(len(cell.gate)) for area in _FIRST]


def module_devices(cell: Cell) -> list[Device]:
    return [
        Device(f"module {n}", m.url, m.host, m.port, 1, ByteOrder("ABCD"), 125, _TIMEOUT_S)
        for n, m in enumerate(cell.gate, 1)
    ]


def gate_hosts(cell: Cell) -> list[tuple[str, str]]:
    """What else listens in a cell with a gate, and where."""
    ports = [("a port of the gate", at.host) for module in cell.gate for at in module.listen]
    return [(device.name, device.host) for device in module_devices(cell)] + ports


class Master:
    def __init__(self, cell: Cell, place: int, memory: Memory) -> None:
        ports = (module.listen[place] for module in cell.gate)
        self._links = [ModbusLink(at.host, at.port, 1) for at in ports]
        self._memory, self._signature = memory, (place + 1).to_bytes(2)
        self._round: asyncio.Task[None] | None = None

    def poll(self) -> None:
        """Begin a round, unless the last one is still going."""
        if self._links and (self._round is None or self._round.done()):
            self._round = asyncio.ensure_future(self._go_round())

    async def _go_round(self) -> None:
        for place, link in enumerate(self._links):
            with suppress(LinkError):
                for area in _FIRST:
                    there, here = Address(area, 0), in_plc(place, area)
                    if area.is_writable:
                        data = self._memory.read(here, POINTS)
                        data += self._signature if area is WRITER.area else b""
                        await link.write(there, data, _TIMEOUT_S)
                    else:
                        self._memory.write(here, await link.read(there, POINTS, _TIMEOUT_S))
