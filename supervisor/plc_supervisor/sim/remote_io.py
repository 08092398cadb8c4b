"""The process of a cell's remote I/O modules and, unless the user runs it, of the real gate."""

import asyncio
import math
import socket
import time
from typing import Final

from plc_protocols.link import Address, Area
from plc_supervisor.gate.relay import GateError, Relay
from plc_supervisor.settings.resolved import Device
from plc_supervisor.sim import frames, process
from plc_supervisor.sim.master import POINTS, WRITER, in_plc, module_devices
from plc_supervisor.sim.memory import Memory
from plc_supervisor.sim.process import SimError
from plc_supervisor.sim.server import Server
from plc_supervisor.sim.specs import RemoteIoSpec

_WATCHDOG_S: Final = 2.0  # in a cell with no `ride_through`


class _Module:
    """With no write for `watchdog_s` it switches its outputs off."""

    def __init__(self, device: Device, watchdog_s: float, to_plant: socket.socket | None) -> None:
        self.memory = Memory([*((Address(a, 0), POINTS) for a in Area), (WRITER, 1)], device.order)
        self.server = Server(device, self.memory, self._written)
        self._watchdog_s, self._to_plant = watchdog_s, to_plant
        self._watchdog: asyncio.TimerHandle | None = None
        self._writer = 0

    def _written(self) -> None:
        if self._watchdog:
            self._watchdog.cancel()
        self._watchdog = asyncio.get_running_loop().call_later(self._watchdog_s, self._switch_off)
        self._tell_plant()

    def _switch_off(self) -> None:
        for area in (Area.COIL, Area.HOLDING):
            self.memory.write(Address(area, 0), bytes(2 * self.memory.size(area)))
        self._tell_plant()

    def _tell_plant(self) -> None:
        writer = self.memory.signal(WRITER)
        if self._to_plant and writer != self._writer:
            contact = frames.Contact(time.monotonic(), writer - 1 if writer else None)
            frames.send(self._to_plant, contact)
        self._writer = writer


class RemoteIo:
    """To the plant, the PLC that last wrote to the first module is the connected one."""

    def __init__(self, spec: RemoteIoSpec) -> None:
        self._spec, cell = spec, spec.cell
        to_plant, watchdog_s = socket.socket(fileno=spec.to_plant), cell.ride_through_s
        self._modules = [
            _Module(device, watchdog_s or _WATCHDOG_S, None if place else to_plant)
            for place, device in enumerate(module_devices(cell))
        ]
        self._gate: Relay | None = None

    async def open(self) -> None:
        for module in self._modules:
            await module.server.open()
        if not self._spec.with_gate:
            return
        # Like the simulated relay it starts at the first PLC, and it is never restarted.
        cell = self._spec.cell
        self._gate = Relay(cell, cell.plcs[0].name, lambda _: None, lambda *_: None, -math.inf)
        try:
            await self._gate.open()
        except GateError as error:
            raise SimError(f"failed: {error}") from None
        self._changeovers = asyncio.ensure_future(self._gate.run())

    def set_cut(self, cut: bool) -> None:
        for module in self._modules:
            module.server.is_cut = cut

    def set_stuck(self, _stuck: bool) -> None:
        raise SimError("is switched by a gate, which has no contacts to jam")

    def flip(self, plc: int) -> None:
        if self._gate is None:
            raise SimError("is switched by your own gate; write to its select register")
        self._gate.select(plc)

    def set_input(self, address: Address, value: int) -> None:
        if address.area.is_writable:
            raise SimError(f"has an output at {address}; give a discrete or input address")
        memory, there = self._find(address)
        memory.set_signal(there, value)

    def point(self, address: Address) -> int:
        memory, there = self._find(address)
        return memory.signal(there)

    def _find(self, address: Address) -> tuple[Memory, Address]:
        """From an address in the PLC."""
        first = in_plc(0, address.area)
        place, offset = divmod(address.offset - first.offset, POINTS)
        if not 0 <= place < len(self._modules):
            last = first.plus(POINTS * len(self._modules) - 1)
            raise SimError(f"has no point at {address}; it has {first} to {last}")
        return self._modules[place].memory, Address(address.area, offset)


async def _power_up(spec: RemoteIoSpec) -> RemoteIo:
    remote = RemoteIo(spec)
    await remote.open()
    return remote


if __name__ == "__main__":
    process.serve(_power_up)
