"""What the core's requests become on the wire."""

import contextlib
import struct
from dataclasses import replace

import pytest

from plc_protocols.datatypes import ByteOrder, DataType
from plc_protocols.link import Address, Area
from plc_supervisor.core.params import CellParams, Fence, Mode, PlcParams
from plc_supervisor.core.wire import SIGNALS_RECORD, WATCH_RECORD, Failure, Region, Request
from plc_supervisor.engine.ports.base import PortError
from plc_supervisor.engine.ports.choice import open_ports
from plc_supervisor.settings.resolved import (
    Cell,
    Device,
    Kind,
    Selector,
    Signals,
    Tag,
    Watch,
    Windows,
)
from tests.support.modbus_peers import HOST, ScriptedServer, frame, pymodbus_server

PATIENT_S = 20
COIL = Address(Area.COIL, 0)
ONE = b"\0\1"


def holding(offset):
    return Address(Area.HOLDING, offset)


def tag(name, count, address, word):
    return Tag(f"at_{word}", DataType.parse(name), count, Kind.DATA, address, word)


WINDOWS = Windows(holding(0), holding(100), holding(200), holding(500))
SIGNALS = Signals(Address(Area.INPUT, 6), COIL, Address(Area.INPUT, 5), None)
TAGS = (
    tag("BOOL", 2, COIL.plus(8), 0),
    tag("REAL", 1, holding(100), 2),
    tag("REAL", 1, holding(102), 4),
    tag("INT", 1, holding(104), 6),
    tag("STRING[4]", 1, holding(105), 7),
    tag("REAL", 3, holding(200), 9),
)


@contextlib.asynccontextmanager
async def opened(port, *, order=ByteOrder.ABCD, max_registers=125, select=None, **changes):
    """Yield the last port of a cell with one PLC: the selector's, if `select` is given."""
    device = Device("a", "", HOST, port, 1, order, max_registers, PATIENT_S)
    params = CellParams(
        name="tank",
        mode=Mode.BLOCK if "windows" in changes else Mode.DIRECT,
        fence=Fence.SELECTOR if select else Fence.MANUAL,
        plcs=(PlcParams("a"),),
        image_words=15,
        **dict.fromkeys(["scan_s", "timeout_s", "longest_scan_s", "max_lag_s"], 1),
        **dict.fromkeys(["max_blind_s", "lease_s"], 1),
    )
    cell = Cell(
        params=params,
        tags=TAGS,
        plcs=(device,),
        signals=None if "windows" in changes else SIGNALS,
        windows=None,
        selector=select and Selector(device, select, select),
        watches=(Watch("level", holding(100), DataType.parse("REAL")),),
        ride_through_s=None,
    )
    last = open_ports(replace(cell, **changes))[-1]
    try:
        yield last
    finally:
        await last.close()


def write(region, word, data):
    return Request(region, word, len(data) // 2, data)


@pytest.fixture
async def server():
    async with pymodbus_server() as running:
        yield running


@pytest.mark.parametrize(
    ("limit", "writes", "reads"), [(125, [510, 633], [510]), (50, [510, 560, 610], [510, 560, 610])]
)
async def test_a_long_record_is_split_and_never_reordered(server, limit, writes, reads):
    number, requests = server
    data = bytes(range(250))
    async with opened(number, windows=WINDOWS, order=ByteOrder.DCBA, max_registers=limit) as port:
        assert await port.perform(write(Region.INBOX, 10, data)) == b""
        assert await port.perform(Request(Region.INBOX, 10, 125)) == data
        assert [address for _, address in requests] == writes + reads
        assert await port.link.read(holding(510), 125, PATIENT_S) == data


@pytest.mark.parametrize(("landed", "failure"), [(0, Failure.BUSY), (1, Failure.UNANSWERED)])
async def test_a_write_that_landed_in_part_is_unanswered(landed, failure):
    steps = [lambda request: frame(request, request[7:12])] * landed
    with ScriptedServer(*steps, lambda request: frame(request, b"\x90\x06")) as device:
        async with opened(device.port, windows=WINDOWS, max_registers=2) as port:
            with pytest.raises(PortError, match="busy") as caught:
                await port.perform(write(Region.COMMAND, 0, bytes(8)))
    assert caught.value.failure is failure


async def test_signals_are_batched_and_the_enable_bit_comes_last(server):
    number, requests = server
    async with opened(number) as port:
        assert SIGNALS_RECORD.unpack(await port.perform(Request(Region.SIGNALS))) == (6, 5, 0, 0)
        assert requests == [(4, 5), (1, 0)]
        await port.perform(write(Region.ENABLE, 0, ONE))
        assert SIGNALS_RECORD.unpack(await port.perform(Request(Region.SIGNALS))) == (6, 5, 0, 1)


@pytest.mark.parametrize(
    ("order", "in_device"),
    [
        (ByteOrder.ABCD, b"ABCDEFGHIJtext"),
        (ByteOrder.CDAB, b"CDABGHEFIJtext"),
        (ByteOrder.BADC, b"BADCFEHGJIettx"),
        (ByteOrder.DCBA, b"DCBAHGFEJIettx"),
    ],
)
async def test_each_tag_of_a_span_takes_the_devices_order(server, order, in_device):
    async with opened(server[0], order=order) as port:
        await port.perform(write(Region.TAGS, 2, b"ABCDEFGHIJtext"))
        assert await port.link.read(holding(100), 7, PATIENT_S) == in_device
        assert await port.perform(Request(Region.TAGS, 2, 7)) == b"ABCDEFGHIJtext"
        await port.perform(write(Region.TAGS, 0, b"\0\0\0\1"))
        assert await port.perform(Request(Region.TAGS, 0, 2)) == b"\0\0\0\1"


async def test_one_element_of_an_array_is_written_alone(server):
    async with opened(server[0], order=ByteOrder.CDAB) as port:
        await port.perform(write(Region.TAGS, 11, b"ABCD"))
        assert await port.link.read(holding(200), 6, PATIENT_S) == bytes(4) + b"CDAB" + bytes(4)


@pytest.mark.parametrize("mode", [{}, {"windows": WINDOWS}], ids=["direct", "block"])
async def test_a_watch_reads_as_a_number(server, mode):
    async with opened(server[0], order=ByteOrder.DCBA, **mode) as port:
        await port.link.write(holding(100), struct.pack("<f", 61.5), PATIENT_S)
        assert await port.perform(Request(Region.WATCH, 0)) == WATCH_RECORD.pack(61.5)


@pytest.mark.parametrize(("select", "index"), [(COIL, ONE), (holding(9), b"\0\2")])
async def test_the_selector_speaks_in_plc_indexes(server, select, index):
    async with opened(server[0], select=select) as port:
        await port.perform(write(Region.SELECT, 0, index))
        assert await port.perform(Request(Region.SELECT)) == index
        assert await port.perform(Request(Region.FEEDBACK)) == index


async def test_a_coil_never_stands_in_for_a_third_plc(server):
    number, requests = server
    async with opened(number, select=COIL) as port:
        with pytest.raises(PortError, match="third PLC"):
            await port.perform(write(Region.SELECT, 0, b"\0\2"))
    assert not requests
