"""Several Modbus requests in flight together: the link, the probe and a whole cell."""

import asyncio
import contextlib
import math
from dataclasses import replace
from random import Random

import pytest

from plc_protocols.link import Address, Area, Fault, LinkError
from plc_protocols.modbus import ModbusLink
from plc_protocols.modbus_pdu import read_query, write_query
from plc_supervisor.core.wire import Burst, Region, Request
from plc_supervisor.engine.ports.choice import open_port
from plc_supervisor.front.client import Client, ControlError
from plc_supervisor.probe.survey import probe_cell
from plc_supervisor.settings.errors import ConfigError
from plc_supervisor.settings.load import load
from plc_supervisor.sim.daemon import Daemon
from plc_supervisor.sim.rig import Rig
from tests.support.cell import BLOCK_LEASE, DIRECT_SELECTOR, site, tank_config
from tests.support.modbus_peers import HOST, frame, pymodbus_server

PATIENT_S = 20
READ_BYTES = 12
READS = [read_query(Address(Area.HOLDING, at), 1) for at in range(6)]
VALUES = [at.to_bytes(2) for at in range(6)]
BUSY, NO_REPLY_AT_GATEWAY = b"\x83\x06", b"\x83\x0b"

each_mode = pytest.mark.parametrize("setup", [BLOCK_LEASE, DIRECT_SELECTOR])


def good(request):
    """Register n holds n."""
    return frame(request, b"\x03\x02" + request[8:10])


@contextlib.asynccontextmanager
async def serving(converse):
    async def serve(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(EOFError, ConnectionError):
            await converse(reader, writer)

    tasks = []
    server = await asyncio.start_server(
        lambda *streams: tasks.append(asyncio.create_task(serve(*streams))), HOST, 0
    )
    try:
        yield server.sockets[0].getsockname()[1]
    finally:
        server.close()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def exchange(answer, *, until=math.inf):
    """Six reads, three in flight, of a device that is silent until it has three of them.

    Returns the results or the error, and how many requests the device received.
    """
    received, ended = [], asyncio.Event()

    async def converse(reader, writer):
        try:
            while True:
                for _ in range(3):
                    received.append(await reader.readexactly(READ_BYTES))
                writer.write(answer(*received[-3:]))
        finally:
            ended.set()

    async with serving(converse) as port:
        link = ModbusLink(HOST, port, 1, in_flight=3)
        try:
            outcome = await link.exchange(READS, PATIENT_S, until)
        except LinkError as error:
            outcome = error
        await link.close()
        await asyncio.wait_for(ended.wait(), PATIENT_S)
    return outcome, len(received)


async def test_replies_in_any_order_find_their_requests():
    assert await exchange(lambda a, b, c: good(c) + good(a) + good(b)) == (VALUES, 6)


async def test_no_request_is_begun_after_the_time_is_up():
    assert await exchange(lambda *three: b"".join(map(good, three)), until=0) == (VALUES[:3], 3)


async def test_the_results_end_at_a_refusal():
    assert await exchange(lambda a, b, c: frame(b, BUSY) + good(a) + good(c)) == (VALUES[:1], 3)


@pytest.mark.parametrize(
    ("answer", "fault", "words"),
    [
        (lambda a, b, c: frame(a, BUSY) + good(b) + good(c), Fault.BUSY, "holding:0"),
        (
            lambda a, b, c: frame(a, BUSY) + frame(b, NO_REPLY_AT_GATEWAY) + good(c),
            Fault.UNANSWERED,
            "gateway",
        ),
        (lambda a, b, c: good(a) + good(a) + good(c), Fault.UNANSWERED, "transaction id 1"),
        (lambda a, b, c: good(a) + frame(b, b"\x03\x02\0"), Fault.UNANSWERED, "holding:1 with"),
    ],
)
async def test_a_failure_gives_no_data(answer, fault, words):
    error, _ = await exchange(answer, until=0)
    assert error.fault is fault
    assert words in str(error)


@pytest.mark.parametrize("in_flight", [1, 4, 16])
async def test_against_pymodbus(in_flight):
    pages = {Address(Area.HOLDING, 40 * n): bytes([n]) * 80 for n in range(20)}
    async with pymodbus_server() as (port, requests):
        link = ModbusLink(HOST, port, 1, in_flight)
        await link.exchange([write_query(*page) for page in pages.items()], PATIENT_S)
        read = await link.exchange([read_query(at, 40) for at in pages], PATIENT_S)
        await link.close()
    assert read == [*pages.values()]
    assert len(requests) == 40


def keys(**more):
    return {"a": {"in_flight": 4, "order": "CDAB"}, "b": {"in_flight": 8, **more}}


async def test_a_burst_moves_the_same_bytes_as_its_requests_alone(tmp_path):
    config = tank_config(tmp_path, DIRECT_SELECTOR, plc_keys=keys(order="DCBA", max_registers=20))
    cell = load(config).cells[0]
    registers = {tag.word for tag in cell.tags if tag.address.area is Area.HOLDING}
    spans = [span for span in cell.params.plcs[1].spans if span.word in registers or span.words > 9]
    reads = [Request(Region.TAGS, span.word, span.words) for span in spans]
    writes = [read._replace(data=Random(read.word).randbytes(2 * read.words)) for read in reads]
    written = [write.data for write in writes]
    assert len(written) > 8
    async with Rig(cell) as rig:
        await rig.stop("b")
        port = open_port(cell, replace(cell.plcs[1], request_timeout_s=PATIENT_S))

        async def together(requests):
            burst = Burst.of(requests)
            burst.until = math.inf
            return burst.answers(await port.perform(burst))

        async with contextlib.AsyncExitStack() as stack:
            stack.push_async_callback(port.close)
            assert await together(writes) == [b""] * len(writes)
            assert [await port.perform(read) for read in reads] == written
            assert await together(reads) == written


@each_mode
async def test_a_large_image_survives_a_failover(tmp_path, setup):
    async with site(tmp_path, setup, plc_keys=keys(), recipe_words=2000) as cell:
        old, new = await cell.in_step()
        await cell.set_level(57.5)
        await cell.rig.crash(old)
        assert (await cell.takeover(old, new)).after["level_setpoint"] == 57.5
        await cell.rig.reboot(old, blank=True)
        await cell.in_step()
        await cell.rig.crash(new)
        assert (await cell.takeover(new, old)).after["level_setpoint"] == 57.5


@contextlib.asynccontextmanager
async def behind_a_narrow_gateway(folder, setup):
    """A running cell, and a configuration that reaches b through a gateway which drops all that
    follows the first request of a segment."""
    config = tank_config(folder, setup, plc_keys=keys(), recipe_words=600)
    cell = load(config).cells[0]

    async def converse(reader, writer):
        replies, requests = await asyncio.open_connection(HOST, cell.plcs[1].port)
        with contextlib.closing(requests):
            while data := await reader.read(8192):
                requests.write(data[: 6 + int.from_bytes(data[4:6])])
                writer.write(await replies.read(8192))

    async with Rig(cell), serving(converse) as port:
        config.write_text(config.read_text().replace(cell.plcs[1].url, f"modbus://{HOST}:{port}"))
        yield config


@each_mode
async def test_the_probe_names_the_device_that_cannot(tmp_path, setup):
    async with behind_a_narrow_gateway(tmp_path, setup) as config:
        report = await probe_cell(load(config).cells[0])
    problems = [
        (path.name, finding.check)
        for path in report.paths
        for finding in path.findings
        if finding.severity == "problem"
    ]
    assert problems == [("b", "in_flight")]


@each_mode
async def test_the_device_that_cannot_still_gets_its_image(tmp_path, setup):
    async with behind_a_narrow_gateway(tmp_path, setup) as config:
        client = Client(load(config).data_dir)
        async with Daemon(config, tmp_path / "daemon.log", client, ControlError) as daemon:
            await daemon.start()
            assert await daemon.until_redundant() == "a"


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"url": "modbus-rtu:///dev/ttyX0"}, "one request at a time"),
        ({"second_url": "modbus-rtu+tcp://127.0.0.1:4001"}, "one request at a time"),
        ({"url": "opc.tcp://127.0.0.1:4840"}, "applies only to Modbus"),
        ({"in_flight": 17}, "16"),
    ],
)
def test_where_it_cannot_work_it_is_refused(tmp_path, more, words):
    with pytest.raises(ConfigError, match=rf"plc\[b\]\.in_flight: .*{words}"):
        load(tank_config(tmp_path, BLOCK_LEASE, plc_keys=keys(**more)))
