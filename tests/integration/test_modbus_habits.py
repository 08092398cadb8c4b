"""Each habit of real Modbus devices works by default, or by the setting that its error names."""

import asyncio
import contextlib
import struct

import pytest

from plc_supervisor.core.wire import SIGNALS_RECORD, Failure, Region, Request
from plc_supervisor.engine.ports.base import PortError
from plc_supervisor.engine.ports.choice import open_port
from plc_supervisor.settings.load import load
from tests.support.modbus_peers import HOST, frame, until

POLL = Request(Region.SIGNALS)
CELL = """
[[cell]]
name = "c"
mode = "direct"
scan = "20ms"
timeout = "1s"
signals = {{ heartbeat = "holding:0", fault = "holding:2", enable = "coil:0" }}
fence = {{ kind = "manual" }}
tags = [
    {{ name = "flags", type = "BOOL", count = 3, address = "coil:8" }},
    {{ name = "total", type = "UDINT", address = "holding:10" }},
    {{ name = "table", type = "UINT", count = 100, address = "holding:13" }},
]
[[cell.plc]]
name = "a"
url = "modbus://127.0.0.1:{port}"
{setting}
[[cell.plc]]
name = "b"
url = "modbus://127.0.0.1:{port}"
unit = 99
"""
IMAGE = b"\0\1\0\0\0\1" + b"\x11\x22\x33\x44" + bytes(range(200))


class Device:
    """A Modbus TCP server with no habits, until they are given as arguments."""

    def __init__(self, **habits):
        self.units, self.most, self.unmapped = range(256), 125, ()
        self.busy = self.dead_connections = self.delay_s = self.first_delay_s = 0
        self.room, self.clears_neighbours = 9, False
        vars(self).update(habits)
        self.registers, self.coils, self.peers = bytearray(400), [1] * 24, 0

    async def serve(self, reader, writer):
        self.peers += 1
        dead, delay_s = self.dead_connections > 0, self.first_delay_s
        self.dead_connections -= 1
        with contextlib.suppress(OSError), contextlib.closing(writer):
            while self.peers <= self.room and (request := await reader.read(512)):
                await asyncio.sleep(delay_s + self.delay_s)
                delay_s = 0
                if request[6] in self.units and not dead:
                    writer.write(frame(request, self._answer(request[7:])))
        self.peers -= 1

    def _answer(self, pdu):
        code, at, count = struct.unpack_from(">BHH", pdu)
        if self.busy:
            self.busy -= 1
            return bytes((code | 0x80, 6))
        if code in (3, 16) and count > self.most:
            return bytes((code | 0x80, 3))
        if code in (3, 16) and any(at <= hole < at + count for hole in self.unmapped):
            return bytes((code | 0x80, 2))
        if code == 1:
            return bytes((1, 1, sum(self.coils[at + n] << n for n in range(count))))
        if code == 3:
            return bytes((3, 2 * count)) + self.registers[2 * at : 2 * (at + count)]
        if code == 5:
            self.coils[at] = int(count != 0)
        elif code == 15:
            for n in range(8 if self.clears_neighbours else count):
                self.coils[at + n] = pdu[6] >> n & 1
        else:
            data = pdu[3:] if code == 6 else pdu[6:]
            self.registers[2 * at : 2 * at + len(data)] = data
        return pdu[:5]


@contextlib.asynccontextmanager
async def port_to(device, folder, setting=""):
    async with await asyncio.start_server(device.serve, HOST, 0) as server:
        config = folder / "c.toml"
        config.write_text(CELL.format(port=server.sockets[0].getsockname()[1], setting=setting))
        cell = load(config).cells[0]
        port = open_port(cell, cell.plcs[0])
        try:
            yield port, cell.params.plcs[0].spans
        finally:
            await port.close()
            await until(lambda: not device.peers)


async def copy(device, folder, setting=""):
    """Poll, write the image and read it back, as the daemon does."""
    async with port_to(device, folder, setting) as (port, spans):
        assert SIGNALS_RECORD.unpack(await port.perform(POLL))[-1]
        for word, words, *_ in spans:
            data = IMAGE[2 * word : 2 * (word + words)]
            await port.perform(Request(Region.TAGS, word, words, data))
            assert await port.perform(Request(Region.TAGS, word, words)) == data


@pytest.mark.parametrize(
    "habit",
    [{"units": range(255)}, {"room": 1}, {"unmapped": (1, 12)}],
    ids=["ignores 255", "one connection", "unmapped spans"],
)
async def test_habits_that_need_no_setting(tmp_path, habit):
    await copy(Device(**habit), tmp_path)


@pytest.mark.parametrize(
    ("habit", "before", "cure"),
    [
        ({"units": [0]}, "", "unit = 0"),
        ({"units": range(255)}, "unit = 255", "unit = 1"),
        ({"most": 50}, "", "max_registers = 50"),
        ({"delay_s": 0.3}, 'request_timeout = "50ms"', 'request_timeout = "900ms"'),
    ],
    ids=["needs unit 0", "ignores 255", "50 registers", "late through a gateway"],
)
async def test_the_error_names_the_cure(tmp_path, habit, before, cure):
    with pytest.raises(PortError, match=rf"; .*\b{cure.split()[0]}\b"):
        await copy(Device(**habit), tmp_path, before)
    await copy(Device(**habit), tmp_path, cure)


@pytest.mark.parametrize(
    ("habit", "failure"),
    [({"busy": 1}, Failure.BUSY), ({"dead_connections": 1}, Failure.UNANSWERED)],
    ids=["busy", "a dead connection"],
)
async def test_habits_that_cost_one_request(tmp_path, habit, failure):
    async with port_to(Device(**habit), tmp_path) as (port, _):
        with pytest.raises(PortError) as caught:
            await port.perform(POLL)
        assert caught.value.failure is failure
        await port.perform(POLL)


async def test_a_slow_first_reply_may_outlast_the_request_timeout(tmp_path):
    device = Device(first_delay_s=0.1)
    async with port_to(device, tmp_path, 'request_timeout = "20ms"') as (port, _):
        assert port.link.connect_allowance_s > device.first_delay_s
        port.link.connect_allowance_s = 30  # the default has no room for a stall as well
        assert await port.perform(Request(Region.ENABLE)) == b"\0\1"


async def test_low_word_first(tmp_path):
    await copy(device := Device(), tmp_path, 'order = "CDAB"')
    assert device.registers[20:24] == b"\x33\x44\x11\x22"


@pytest.mark.parametrize(("setting", "neighbours"), [("", 0), ("max_coils = 1", 1)])
async def test_a_write_of_coils_that_clears_its_neighbours(tmp_path, setting, neighbours):
    await copy(device := Device(clears_neighbours=True), tmp_path, setting)
    assert device.coils[8:16] == [1, 0, 1, *[neighbours] * 5]
