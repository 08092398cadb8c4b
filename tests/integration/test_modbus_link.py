"""The Modbus link against pymodbus's server and against devices that misbehave."""

import asyncio
import contextlib
import socket
import threading
import time

import pytest
import uvloop

from plc_protocols.link import Address, Area, Fault, LinkError
from plc_protocols.modbus import ModbusLink
from tests.support.modbus_peers import CLOSE, HOST, ScriptedServer, frame, pymodbus_server, until

PATIENT_S = 20
REGISTER = Address(Area.HOLDING, 7)
VALUE = b"\x12\x34"
READ_REPLY = b"\x03\x02" + VALUE


def good(request):
    return frame(request, READ_REPLY)


def silent(request):
    return None


def words(values):
    return b"".join(int(value).to_bytes(2) for value in values)


@contextlib.asynccontextmanager
async def scripted(*steps):
    with ScriptedServer(*steps) as server:
        link = ModbusLink(HOST, server.port, 1)
        try:
            yield link, server
        finally:
            await link.close()


async def read(link, timeout_s=PATIENT_S):
    return await link.read(REGISTER, 1, timeout_s)


async def failure(call):
    with pytest.raises(LinkError) as caught:
        await call
    return caught.value


@pytest.fixture(params=[asyncio.new_event_loop, uvloop.new_event_loop], ids=["asyncio", "uvloop"])
def run(request):
    """Runs a coroutine on each event loop: they differ in their timers and in closing."""
    with asyncio.Runner(loop_factory=request.param) as runner:
        yield runner.run


@pytest.fixture
async def real():
    async with pymodbus_server() as (port, requests):
        link = ModbusLink(HOST, port, 1)
        yield link, requests
        await link.close()


@pytest.mark.parametrize(
    ("area", "count", "code"),
    [(Area.HOLDING, 1, 6), (Area.HOLDING, 123, 16), (Area.COIL, 1, 5), (Area.COIL, 1001, 15)],
)
async def test_what_is_written_reads_back_and_spares_its_neighbours(real, area, count, code):
    link, requests = real
    data = words(n % 3 == 0 if area.is_bits else 500 * n + 1 for n in range(count))
    await link.write(Address(area, 5), data, PATIENT_S)
    assert await link.read(Address(area, 4), count + 2, PATIENT_S) == b"\0\0" + data + b"\0\0"
    assert requests[0] == (code, 5)


async def test_inputs_are_read(real):
    link, _ = real
    assert await link.read(Address(Area.INPUT, 3), 125, PATIENT_S) == words(range(3, 128))
    bits = await link.read(Address(Area.DISCRETE, 2), 11, PATIENT_S)
    assert bits == words(n % 3 == 0 for n in range(2, 13))


async def test_an_unmapped_address_is_rejected_in_words(real):
    link, _ = real
    error = await failure(link.read(Address(Area.HOLDING, 5000), 2, PATIENT_S))
    assert error.fault is Fault.REJECTED
    assert "a read of 2 registers at holding:5000: it has no such address" in str(error)


async def test_a_request_that_modbus_cannot_carry_is_never_sent(real):
    link, requests = real
    for call, cause in [
        (link.read(REGISTER, 126, PATIENT_S), "1 to 125"),
        (link.read(Address(Area.COIL, 65535), 2, PATIENT_S), "do not fit"),
        (link.write(REGISTER, bytes(248), PATIENT_S), "1 to 123"),
        (link.write(REGISTER, bytes(3), PATIENT_S), "whole number"),
        (link.write(Address(Area.INPUT, 0), VALUE, PATIENT_S), "read-only"),
    ]:
        with pytest.raises(ValueError, match=cause):
            await call
    assert not requests


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (lambda request: frame(request, READ_REPLY, transaction=0), "transaction id 0"),
        (lambda request: frame(request, READ_REPLY, protocol=1), "not Modbus"),
        (lambda request: frame(request, READ_REPLY, unit=9), "unit 9"),
        (lambda request: frame(request, b"\x04\x02" + VALUE), "function code 4"),
        (lambda request: frame(request, b"\x03\x02\x12"), "amount of data"),
        (lambda request: frame(request, b"\x03\x04" + VALUE), "amount of data"),
        (lambda request: frame(request, b""), "not Modbus"),
        (lambda request: good(request) * 2, "more bytes"),
        (lambda request: CLOSE, "closed the connection"),
    ],
)
async def test_a_bad_reply_fails_one_call_and_ends_the_connection(step, cause):
    async with scripted(step, good) as (link, server):
        error = await failure(read(link))
        assert error.fault is Fault.UNANSWERED
        assert cause in str(error)
        assert await read(link) == VALUE
        assert server.connections == 2


async def test_a_wrong_echo_leaves_a_write_unanswered():
    async with scripted(lambda request: request[:-1] + b"\0") as (link, _):
        error = await failure(link.write(REGISTER, VALUE, PATIENT_S))
        assert error.fault is Fault.UNANSWERED
        assert "wrong echo" in str(error)


@pytest.mark.parametrize(
    ("code", "fault"),
    [
        *[(code, Fault.REJECTED) for code in (1, 2, 3, 4, 99)],
        *[(code, Fault.BUSY) for code in (5, 6)],
        *[(code, Fault.UNANSWERED) for code in (10, 11)],
    ],
)
async def test_an_exception_reply_keeps_the_connection(code, fault):
    async with scripted(lambda request: frame(request, bytes([0x83, code])), good) as (
        link,
        server,
    ):
        assert (await failure(read(link))).fault is fault
        assert await read(link) == VALUE
        assert server.connections == 1


async def test_a_reply_may_come_in_pieces():
    def trickle(request):
        server.peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for byte in good(request):
            server.peer.sendall(bytes([byte]))
            time.sleep(0.002)

    async with scripted(trickle) as (link, server):
        assert await read(link) == VALUE


async def test_a_first_reply_is_given_longer():
    async with scripted(lambda request: time.sleep(0.1) or good(request)) as (link, _):
        link.connect_allowance_s = PATIENT_S
        assert await read(link, 0.001) == VALUE


def test_a_timeout_resets_the_connection_and_sends_nothing_again(run):
    async def story():
        async with scripted(good, silent, good) as (link, server):
            await read(link)
            error = await failure(link.write(REGISTER, VALUE, 0.02))
            assert error.fault is Fault.UNANSWERED
            assert str(error).startswith("did not answer within 20 ms; ")
            await until(lambda: server.resets == 1)
            assert await read(link) == VALUE
            assert [request[7] for request in server.requests].count(6) <= 1

    run(story())


def test_an_idle_loss_is_announced_and_fails_exactly_one_call(run):
    async def story():
        async with scripted(good, good) as (link, server):
            lost = asyncio.Event()
            link.on_lost = lost.set
            await read(link)
            server.hang_up()
            await until(lost.is_set)
            assert (await failure(read(link))).fault is Fault.RESET
            assert await read(link) == VALUE
            assert len(server.requests) == 2

    run(story())


def test_our_own_stall_is_not_a_timeout(run):
    stalled, answered = threading.Event(), threading.Event()

    async def story():
        def answer_during_the_stall(request):
            stalled.wait(PATIENT_S)
            server.peer.sendall(good(request))
            answered.set()

        def stall():
            stalled.set()
            answered.wait(PATIENT_S)
            time.sleep(0.1)

        async with scripted(good, answer_during_the_stall) as (link, server):
            await read(link)
            asyncio.get_running_loop().call_soon(stall)
            assert await read(link, 0.02) == VALUE

    run(story())


def test_a_dead_device_refuses(run):
    async def story():
        async with scripted(good, lambda request: CLOSE) as (link, server):
            await read(link)
            server.stop_listening()
            assert (await failure(read(link))).fault is Fault.UNANSWERED
            assert (await failure(read(link))).fault is Fault.REFUSED

    run(story())


async def test_a_refusal_just_after_our_own_close_proves_nothing():
    async with scripted(good, silent) as (link, server):
        await read(link)
        server.stop_listening()
        await failure(read(link, 0.02))
        link.release_s = PATIENT_S
        assert (await failure(read(link))).fault is Fault.UNREACHABLE
        link.release_s = 0
        assert (await failure(read(link))).fault is Fault.REFUSED


async def test_unasked_data_is_never_taken_for_a_reply():
    async with scripted(good, good) as (link, server):
        await read(link)
        server.peer.sendall(frame(server.requests[0], b"\x03\x02\0\0", transaction=2))
        await until(lambda: server.resets == 1)
        assert (await failure(read(link))).fault is Fault.RESET
        assert await read(link) == VALUE


async def test_a_cancelled_call_ends_its_connection():
    async with scripted(silent, good) as (link, server):
        call = asyncio.create_task(read(link))
        await until(lambda: server.requests)
        with pytest.raises(RuntimeError, match="one call at a time"):
            await read(link)
        call.cancel()
        await asyncio.wait([call])
        assert (await failure(read(link))).fault is Fault.RESET
        assert await read(link) == VALUE


async def test_closing_fails_the_call_in_flight():
    async with scripted(silent) as (link, server):
        call = asyncio.create_task(read(link))
        await until(lambda: server.requests)
        await link.close()
        assert (await failure(call)).fault is Fault.UNANSWERED
