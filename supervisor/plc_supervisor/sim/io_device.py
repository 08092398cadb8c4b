"""The process of an I/O device that serves voters' sources."""

import asyncio
import socket
import time

from plc_supervisor.sim import frames, nodes, process, tank
from plc_supervisor.sim.memory import Memory
from plc_supervisor.sim.sensors import Sensors
from plc_supervisor.sim.specs import IoSpec

_UPDATE_S = 0.05


class IoDevice:
    def __init__(self, spec: IoSpec) -> None:
        cell, device = spec.cell, spec.cell.io_devices[spec.place]
        self._from_plant = socket.socket(fileno=spec.from_plant)
        self._sensors = Sensors(cell, cell.first_io + spec.place)
        self._memory = Memory(self._sensors.used(), device.order)
        self._level = tank.FIRST_LEVEL
        variables = self._sensors.variables()
        self.server = nodes.make_server(device, variables, self._memory, lambda: None)

    def set_cut(self, cut: bool) -> None:
        self.server.is_cut = cut

    def drift_source(self, name: str, per_s: float) -> None:
        self._sensors.drift(name, per_s, time.monotonic())

    def update(self) -> None:
        for sense in frames.drain(self._from_plant):
            if isinstance(sense, frames.Sense):
                self._level = sense.level
        self._sensors.show(self._memory, self._level, time.monotonic())
        asyncio.get_running_loop().call_later(_UPDATE_S, self.update)


async def _power_up(spec: IoSpec) -> IoDevice:
    device = IoDevice(spec)
    await device.server.prepare()
    device.update()
    await device.server.open()
    return device


if __name__ == "__main__":
    process.serve(_power_up)
