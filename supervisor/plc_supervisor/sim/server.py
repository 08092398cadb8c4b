"""A pymodbus server in front of a device's memory."""

import errno
import logging
import os
import struct
from collections.abc import Callable
from contextlib import suppress
from typing import Final

from pymodbus.constants import ExcCodes
from pymodbus.pdu import ModbusPDU
from pymodbus.server import ModbusTcpServer
from pymodbus.server.requesthandler import ServerRequestHandler
from pymodbus.simulator import DataType, SimData, SimDevice

from plc_protocols.link import Address, Area
from plc_supervisor.settings.resolved import Device
from plc_supervisor.sim.memory import Memory
from plc_supervisor.sim.process import SimError

AREAS: Final = {
    1: Area.COIL, 5: Area.COIL, 15: Area.COIL, 2: Area.DISCRETE, 4: Area.INPUT,
    3: Area.HOLDING, 6: Area.HOLDING, 16: Area.HOLDING, 22: Area.HOLDING, 23: Area.HOLDING,
}  # fmt: skip


def cannot_listen(host: str, port: int, error: OSError, who: str = "") -> SimError:
    cause = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
    if error.errno == errno.EADDRINUSE:
        cause = "the port is in use; is another simulator running?"
    return SimError(f"{who}cannot listen on {host}:{port}: {cause}")


class _Connection(ServerRequestHandler):
    def data_received(self, data: bytes) -> None:
        if not self.server.is_cut:
            super().data_received(data)

    def handle_later(self, pdu: ModbusPDU, addr: tuple[object, ...] | None) -> None:
        """No request suspends, so it needs no task. pymodbus's would cost more than the request."""
        with suppress(StopIteration):
            self.handle_request(pdu, addr).send(None)
            raise SimError("suspended a request")


class Server(ModbusTcpServer):
    """`on_write` is called after each write. While `is_cut` is set, requests vanish."""

    def __init__(self, device: Device, memory: Memory, on_write: Callable[[], None]) -> None:
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        self.is_cut = False
        self._device, self._memory, self._on_write = device, memory, on_write

        def bits(area: Area) -> list[SimData]:
            return [SimData(0, values=[False] * memory.size(area), datatype=DataType.BITS)]

        def registers(area: Area) -> list[SimData]:
            return [SimData(0, count=memory.size(area), datatype=DataType.REGISTERS)]

        data = bits(Area.COIL), bits(Area.DISCRETE), registers(Area.HOLDING), registers(Area.INPUT)
        super().__init__(
            SimDevice(device.unit, data, action=self._access), address=(device.host, device.port)
        )

    async def prepare(self) -> None:
        """A Modbus server has nothing to load."""

    async def open(self) -> None:
        """Like `listen`, which would hide the cause of a failure."""
        self.is_listener = True
        try:
            self.transport = await self.call_create()
        except OSError as error:
            raise cannot_listen(self._device.host, self._device.port, error) from error

    def callback_new_connection(self) -> ServerRequestHandler:
        return _Connection(self, None, None, None)  # type: ignore[no-untyped-call]

    async def _access(
        self,
        function: int,
        _start: int,
        offset: int,
        count: int,
        registers: list[int],
        values: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        """This must never suspend: that is what makes a request atomic against the scan."""
        area = AREAS[function]
        if not area.is_bits and count > self._device.max_registers:
            return ExcCodes.ILLEGAL_VALUE
        if values:
            self._memory.write(Address(area, offset), struct.pack(f">{len(values)}H", *values))
            self._on_write()
        elif area.is_bits:
            # Here pymodbus counts in registers of 16 bits each.
            for index in range(offset // 16, offset // 16 + count):
                levels = self._memory.read(Address(area, 16 * index), 16)[1::2]
                registers[index] = sum(bool(level) << bit for bit, level in enumerate(levels))
        else:
            data = self._memory.read(Address(area, offset), count)
            registers[offset : offset + count] = struct.unpack(f">{count}H", data)
        return None
