"""Many cells in one light process: `python farm.py CONFIG CHANGING_BYTES`.

Each PLC is the simulator's redundancy block behind a bare Modbus TCP server, and each cell has a
selector with no travel. A line of JSON on stdin calls a method of `Farm`; a line answers it.
"""

import asyncio
import gc
import json
import random
import struct
import sys
from pathlib import Path
from time import monotonic

import uvloop

from plc_supervisor.core.contract import Command, Op, Paging
from plc_supervisor.settings.load import load
from plc_supervisor.sim.block import Block, Retained

HEAD = struct.Struct(">HHHBBHH")  # transaction, protocol, length, unit, function, address, count
_READ_HEAD = struct.Struct(">HHHBBB")
_WRITE_ONE, _WRITE_MANY = 6, 16


class _Connection(asyncio.Protocol):
    def __init__(self, device):
        self._device, self._received = device, b""

    def connection_made(self, transport):
        self._transport = transport
        self._device.transports.add(transport)

    def connection_lost(self, exc):
        self._device.transports.discard(self._transport)

    def data_received(self, data):
        if self._device.silent:
            return
        data = self._received + data
        while len(data) >= HEAD.size and len(data) >= (size := 6 + int.from_bytes(data[4:6])):
            self._transport.write(self._answer(data[:size]))
            data = data[size:]
        self._received = data

    def _answer(self, frame):
        transaction, _, _, unit, function, address, count = HEAD.unpack_from(frame)
        if function in (_WRITE_ONE, _WRITE_MANY):
            self._device.write(address, frame[10 if function == _WRITE_ONE else 13 :])
            return HEAD.pack(transaction, 0, 6, unit, function, address, count)
        data = self._device.read(address, count)
        return _READ_HEAD.pack(transaction, 0, 3 + len(data), unit, function, len(data)) + data


class _Device:
    def __init__(self, port, log):
        self.port, self.log = port, log
        self.silent = False
        self.transports = set()
        self._server = None

    async def listen(self):
        loop = asyncio.get_running_loop()
        self._server = await loop.create_server(lambda: _Connection(self), "127.0.0.1", self.port)

    def hang_up(self):
        self._server.close()
        for transport in list(self.transports):
            transport.abort()


class _Selector(_Device):
    selected = 0

    def read(self, address, count):
        self.log.append((monotonic(), "selector"))
        return self.selected.to_bytes(2)

    def write(self, address, data):
        self.log.append((monotonic(), "selector"))
        self.selected = int.from_bytes(data)


class _Plc(_Device):
    def __init__(self, cell, place, log):
        super().__init__(cell.settings.plcs[place].port, log)
        self._cell, self._place, self._retained = cell, place, Retained()
        self._params, self._windows = cell.settings.params, cell.settings.windows
        self._timer = None
        self.is_stopped = True

    async def power_up(self):
        params = self._params
        self.block = Block(
            Paging(params.image_words, params.page_words), bytearray(2 * params.image_words),
            self._retained, layout=params.layout, program=1, peers=0, toggle_ms=0,
        )  # fmt: skip
        self.silent = self.is_stopped = False
        self._due = monotonic() - random.random() * params.scan_s  # PLCs do not scan in step
        self._scan()
        await self.listen()

    def stop(self):
        self._timer.cancel()
        self.silent = self.is_stopped = True

    def _scan(self):
        now, block, cell, scan_s = monotonic(), self.block, self._cell, self._params.scan_s
        block.begin(int(1000 * now))
        if block.applied:
            self.log.append((now, "applied"))
        if block.run:
            block.image[: cell.changing] = random.randbytes(cell.changing)
            self.log.append((now, "scan"))
            if cell.selector.selected == self._place:
                cell.note_output(self, now)
        block.end()
        self._due += scan_s * max(1, (now - self._due) // scan_s + 1)
        self._timer = asyncio.get_running_loop().call_later(self._due - now, self._scan)

    def read(self, address, count):
        if address == self._windows.status.offset:
            self.log.append((monotonic(), "status"))
            return self.block.status
        self.log.append((monotonic(), "outbox"))
        at = 2 * (address - self._windows.outbox.offset)
        return self.block.outbox[at : at + 2 * count]

    def write(self, address, data):
        if address != self._windows.command.offset:
            self.log.append((monotonic(), "inbox"))
            at = 2 * (address - self._windows.inbox.offset)
            self.block.inbox[at : at + len(data)] = data
            return
        self.log.append((monotonic(), "command"))
        self.block.command = data
        if self._cell.promoted_at is None and Command.decode(data).op == Op.PROMOTE:
            self._cell.promoted_at = monotonic()


class _Cell:
    def __init__(self, settings, changing, log):
        self.settings, self.changing = settings, changing
        self.selector = _Selector(settings.selector.device.port, log)
        self.plcs = [_Plc(self, place, log) for place in range(len(settings.plcs))]
        self.driver = self.output_at = self.failed_at = self.promoted_at = self.handover = None

    def note_output(self, plc, now):
        if plc is not self.driver and self.failed_at is not None:
            order_s = self.promoted_at - self.failed_at
            self.handover = {"gap": now - self.output_at, "order": order_s}
        self.driver, self.output_at = plc, now


class Farm:
    def __init__(self, settings, changing):
        self._log = []
        self._cells = [_Cell(cell, changing, self._log) for cell in settings.cells]

    async def start(self):
        for cell in self._cells:
            await cell.selector.listen()
            for plc in cell.plcs:
                await plc.power_up()

    async def take_log(self):
        """The time and kind of each request, primary's scan and applied image since last asked."""
        taken, self._log[:] = self._log[:], []
        return taken

    async def change_all(self):
        for cell in self._cells:
            image = cell.driver.block.image
            image[:] = random.randbytes(len(image))

    async def fail(self, how, numbers):
        """A primary that crashes closes its port. One that hangs falls silent."""
        for cell in (self._cells[number] for number in numbers):
            cell.driver.stop()
            cell.promoted_at = cell.handover = None
            cell.failed_at = cell.output_at if how == "hang" else monotonic()
            if how == "crash":
                cell.driver.hang_up()

    async def cut(self, number):
        """The cell's devices run on, and no request reaches them."""
        for device in (self._cells[number].selector, *self._cells[number].plcs):
            device.silent = True

    async def repair(self):
        for cell in self._cells:
            cell.selector.silent, cell.failed_at = False, None
            for plc in cell.plcs:
                if plc.is_stopped:
                    plc.hang_up()
                    await plc.power_up()
                plc.silent = False

    async def handovers(self, numbers):
        """Seconds of gap, and from the failure to the order to promote; None while it lasts."""
        return [self._cells[number].handover for number in numbers]


async def _serve(config, changing):
    farm, orders = Farm(load(Path(config)), int(changing)), asyncio.StreamReader()
    loop = asyncio.get_running_loop()
    await loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(orders), sys.stdin)
    gc.freeze()
    while line := await orders.readline():
        method, *arguments = json.loads(line)
        print(json.dumps(await getattr(farm, method)(*arguments)), flush=True)


if __name__ == "__main__":
    uvloop.run(_serve(*sys.argv[1:]))
