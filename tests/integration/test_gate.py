"""The gate on real sockets, judged at the module."""

import asyncio
import random
import struct
import threading
import time
from contextlib import suppress

import pytest

from plc_protocols.rtu_frames import encode
from plc_supervisor.gate.server import MAX_CLIENTS, MAX_RATE
from tests.support.gate import DRAINING, NO_ANSWER, NOBODY, READING, A, B, gated, read, write
from tests.support.modbus_peers import HOST, ScriptedServer, until

ECHOED = {
    "050001ff00": "050001ff00",
    "0600010002": "0600010002",
    "0f0000000a02ff03": "0f0000000a",
    "10000000020400010002": "1000000002",
    "160004f0f00505": "160004f0f00505",
    "150906000400070001beef": "150906000400070001beef",
}
READ_AND_WRITE = bytes.fromhex("170000000100050001020009")
OTHERS = ["0800010000", "2b0e0100", "41", "6412345678", "07"]


def failed(request, code=NO_ANSWER):
    return bytes((request[0] | 0x80, code))


async def test_the_selected_plc_is_passed_on_whatever_it_asks(tmp_path):
    requests = [read(3, 2), *map(bytes.fromhex, [*ECHOED, *OTHERS]), READ_AND_WRITE]
    async with gated(tmp_path) as bench:
        replies = [await bench.a.ask(request) for request in requests]
    assert bench.module.done == requests
    assert replies[0] == bytes((4, 4, 0, 103, 0, 104))
    assert replies[-2:] == [b"\x07", bytes((23, 2, 0, 100))]


@pytest.mark.parametrize("saved", ["a", None, "a PLC that was renamed"])
async def test_nothing_of_another_plc_reaches_the_module(tmp_path, saved):
    async with gated(tmp_path, saved=saved) as bench:
        assert await bench.feedback() == (A if saved == "a" else NOBODY)
        for master in [bench.b] if saved == "a" else [bench.a, bench.b]:
            for unit in (0, 1, 255):
                for request, reply in ECHOED.items():
                    assert (await master.ask(bytes.fromhex(request), unit)).hex() == reply
                for request in map(bytes.fromhex, OTHERS):
                    assert await master.ask(request, unit) == failed(request, 10)
                assert await master.ask(READ_AND_WRITE, unit) == failed(READ_AND_WRITE)
            for code in range(256):
                for tail in (b"", b"\0\0\0\1", b"\0\0\0\1\2\0\1"):
                    assert (await master.ask(bytes([code]) + tail))[0] & 0x7F == code & 0x7F
        assert bench.module.arrived == []


async def test_a_standby_reads_what_the_selected_plc_read(tmp_path):
    async with gated(tmp_path) as bench:
        a, b, module = bench.a, bench.b, bench.module
        polls = [read(0, 10), read(0, 20, code=2), read(0, 1, code=3)]
        seen = [await a.ask(poll) for poll in polls]
        module.level = 500
        assert [await b.ask(poll) for poll in polls] == seen
        assert await b.word(7) == 107
        assert await b.ask(read(5, 11, code=2)) == bytes((2, 2, 0b10010010, 0b100))
        assert await b.ask(READ_AND_WRITE) == bytes((23, 2, 0, 100))
        for unknown in (read(9, 2), read(0, 20, code=1)):
            assert await b.ask(unknown) == failed(unknown)
        assert await b.ask(polls[0], unit=2) == failed(polls[0])
        assert module.arrived == polls

        assert await a.word(7) == await b.word(7) == 507
        module.instead = lambda request: failed(request, 4)
        assert await a.ask(polls[0]) == failed(polls[0], 4)
        assert await b.ask(polls[0]) == failed(polls[0])


async def test_old_data_is_an_exception_and_the_module_hears_nothing(tmp_path):
    async with gated(tmp_path, max_age="100ms") as bench:
        await bench.a.word(0)
        await asyncio.sleep(0.11)
        assert await bench.b.ask(read()) == failed(read())
        assert bench.module.arrived == [read()]


async def test_a_changeover_waits_for_a_write_in_flight_and_drops_those_queued(tmp_path):
    async with gated(tmp_path, urls=(None, None)) as bench:
        slow = bench.modules[1]
        first, second, b = (bench.client(bench.ports[1][plc]) for plc in (1, 1, 2))
        await first.word(0)
        slow.awake.clear()
        await first.send(write(1))
        await until(lambda: write(1) in slow.arrived)
        await second.send(write(2))
        await bench.stays(A, 3)
        await bench.select(B)
        await bench.stays(A)
        assert await bench.a.ask(write(3)) == write(3)
        assert await bench.b.ask(write(4)) == write(4)
        assert bench.saves == []
        slow.awake.set()
        await bench.until(0, B)
        assert (await first.reply(), await second.reply()) == (write(1), write(2))
        await b.ask(write(5))
        assert (slow.written, bench.module.written, bench.saves) == ([1, 5], [], ["b"])


async def test_a_changeover_that_is_called_off_needs_no_disk(tmp_path):
    async with gated(tmp_path) as bench:
        await bench.a.word(0)
        bench.module.awake.clear()
        await bench.a.send(write(1))
        await until(lambda: write(1) in bench.module.arrived)
        await bench.select(B)
        await bench.until_step(DRAINING)
        await bench.select(A)
        bench.module.awake.set()
        await bench.a.reply()
        await bench.a.ask(write(2))
        assert (bench.module.written, bench.saves) == ([1, 2], [])


async def freeze_with_a_write(bench):
    while await bench.a.ask(write(1)) != write(1):
        pass
    bench.module.awake.clear()
    bench.module.done.clear()
    assert await bench.a.ask(write(2)) == failed(write(2))


async def test_a_write_that_timed_out_holds_the_changeover_until_it_lands(tmp_path):
    async with gated(tmp_path, request_timeout="500ms", write_lifetime="1h") as bench:
        await freeze_with_a_write(bench)
        assert await bench.a.ask(write(3)) == failed(write(3))
        await bench.select(B)
        await bench.stays(A)
        bench.module.awake.set()
        await bench.until(0, B)
        assert bench.module.written == [2]


async def test_a_frozen_module_holds_it_up_no_longer_than_a_write_lives(tmp_path):
    async with gated(tmp_path, request_timeout="300ms", write_lifetime="300ms") as bench:
        await freeze_with_a_write(bench)
        await bench.change_over(B)
        assert await bench.b.ask(write(3)) == failed(write(3))
        assert write(3) not in bench.module.arrived
        bench.module.awake.set()
        while await bench.b.ask(write(4)) != write(4):
            pass
        assert bench.module.written[0] == 2
        assert set(bench.module.written[1:]) == {4}


async def test_a_write_that_waits_for_its_module_is_dropped_by_a_changeover(tmp_path):
    async with gated(tmp_path) as bench:
        bench.module.awake.clear()
        await bench.a.send(write(1))
        await until(lambda: bench.module.arrived)  # the read that goes before a first write
        await bench.change_over(B)
        bench.module.awake.set()
        assert await bench.a.reply() == write(1)
        assert bench.module.written == []


@pytest.mark.parametrize("doubt", ["accepted", "gateway gave up", "closed", "garbage"])
async def test_a_write_with_no_clear_end_holds_the_changeover(tmp_path, doubt):
    async with gated(tmp_path, write_lifetime="1h") as bench:
        await bench.a.word(0)
        bench.module.instead = {
            "accepted": lambda request: failed(request, 5),
            "gateway gave up": failed,
            "closed": lambda _: bench.module.hang_up() or b"",
            "garbage": lambda _: b"\x03\x00",
        }[doubt]
        assert (await bench.a.ask(write(1)))[0] == 0x86
        bench.module.instead = None
        assert await bench.a.ask(write(2)) == write(2)
        await bench.select(B)
        await bench.stays(A)


async def test_a_module_that_is_off_holds_up_nothing_and_is_found_again(tmp_path):
    async with gated(tmp_path, urls=(None, None), write_lifetime="1h") as bench:
        await bench.a.ask(write(1))
        bench.module.stop()
        for master in (bench.a, bench.a, bench.b):
            assert await master.ask(read()) == failed(read())
        assert await bench.a.ask(write(2)) == failed(write(2))
        await bench.change_over(B)
        assert await bench.client(bench.ports[1][2]).ask(write(3)) == write(3)
        await bench.module.start()
        await bench.b.ask(write(4))
        assert [module.written for module in bench.modules] == [[1, 4], [3]]
        assert [warning for text, warning in bench.log if "unit 1" in text] == [True, False]


async def test_the_feedback_waits_until_the_new_plc_has_read_its_inputs(tmp_path):
    async with gated(tmp_path) as bench:
        for master in (bench.a, bench.b):
            assert [await master.word(0), await master.word(5)] == [100, 105]
        bench.module.level = 200
        await bench.select(B)
        await bench.until_step(READING)
        assert await bench.b.word(0) == 200
        await bench.b.ask(write(1))
        await bench.stays(NOBODY, 10)
        assert await bench.b.word(5) == 205
        await bench.until(0, B)
        await bench.b.ask(write(2))
        assert (bench.module.written, await bench.control.word(1005)) == ([2], 0)


async def test_it_does_not_wait_for_ever_for_those_reads(tmp_path):
    async with gated(tmp_path, timeout="300ms") as bench:
        await bench.b.ask(read())
        await bench.change_over(B)
        assert await bench.control.word(1005) == 1
        assert "had not read all its inputs" in bench.log[-1][0]


async def test_the_selector_takes_only_a_plc(tmp_path):
    async with gated(tmp_path) as bench:
        for request, code in [
            (write(2), 3),
            (write(NOBODY), 3),
            (write(B, address=1), 2),
            (bytes.fromhex("10000000020400000001"), 2),
            (bytes.fromhex("050000ff00"), 1),
            (read(0, 2), 2),
            (read(1000, 1, code=3), 2),
            (read(1100, 1), 2),
        ]:
            assert await bench.control.ask(request) == failed(request, code)
        assert (await bench.control.word(0, code=3), bench.saves) == (A, [])
        await bench.control.ask(bytes.fromhex("1000000001020001"))
        await bench.until(0, B)
        assert await bench.control.word(0, code=3) == B


async def test_a_plc_at_the_other_plcs_port_is_refused(tmp_path):
    async with gated(tmp_path, hosts=("127.0.0.2", "127.0.0.3")) as bench:
        with pytest.raises(ConnectionError):
            await bench.client(bench.a.port, "127.0.0.3").ask(write(1))
        await bench.client(bench.a.port, "127.0.0.2").ask(write(2))
        assert bench.module.written == [2]
        assert ("refused b at a port of a", True) in bench.log


async def test_bad_frames_reach_no_module_and_disturb_nobody(tmp_path):
    malformed = ["06", "060001", "0600010002ff", "100000000204ffff", "0f", "17", "0300000000", "86"]
    headers = [(1, 6), (0, 0), (0, 1), (0, 255), (0, 0xFFFF), (0, 200)]  # protocol, length
    async with gated(tmp_path) as bench:
        for request in map(bytes.fromhex, malformed):
            assert (await bench.a.ask(request))[0] & 0x80
        for protocol, length in headers:
            reader, writer = await asyncio.open_connection(HOST, bench.a.port)
            writer.write(struct.pack(">HHHB", 1, protocol, length, 1) + write(1))
            with suppress(ConnectionError):
                assert await reader.read() == b""
            writer.close()
        assert bench.module.arrived == []
        chance = random.Random(1)
        for _ in range(300):
            request = bytes([chance.randrange(25)]) + chance.randbytes(chance.randrange(12))
            for client in (bench.b, bench.control):
                assert (await client.ask(request))[0] & 0x7F == request[0]
        await bench.a.ask(write(7))
        assert bench.module.written == [7]


async def test_one_client_too_many_replaces_the_idlest(tmp_path):
    async with gated(tmp_path) as bench:
        clients = [bench.client(bench.a.port) for _ in range(MAX_CLIENTS + 1)]
        for client in [*clients[:-1], clients[0], clients[-1]]:
            await client.word(0)
        with pytest.raises(ConnectionError):
            await clients[1].word(0)
        assert await clients[0].word(0) == 100


async def test_a_flood_is_slowed_and_answered_in_full(tmp_path):
    async with gated(tmp_path) as bench:
        began = time.monotonic()
        for value in range(MAX_RATE // 2):
            await bench.b.send(write(value))
        for value in range(MAX_RATE // 2):
            assert await bench.b.reply() == write(value)
        assert time.monotonic() - began > 0.35


async def test_a_write_whose_master_gave_up_is_not_sent_later(tmp_path):
    async with gated(tmp_path) as bench:
        bench.module.awake.clear()
        await bench.a.send(read())
        await until(lambda: bench.module.arrived)
        impatient = bench.client(bench.a.port)
        await impatient.send(write(1))
        await bench.stays(A, 3)
        impatient.close()
        await bench.stays(A, 3)
        bench.module.awake.set()
        await bench.a.reply()
        await bench.a.ask(write(2))
        assert bench.module.written == [2]


def echo(frame):
    return frame


def silence(_):
    return None


def converter(server):
    return [f"modbus-rtu+tcp://{HOST}:{server.port}"]


async def test_units_and_broadcasts_on_a_serial_line(tmp_path):
    identity = bytes.fromhex("2b0e01010000010003414243")
    steps = echo, echo, lambda _: encode(7, identity), silence
    mask = bytes.fromhex("160004f0f00505")
    with ScriptedServer(*steps) as line:
        keys = {"request_timeout": "3s", "write_lifetime": "1h"}
        async with gated(tmp_path, converter(line), **keys) as bench:
            assert await bench.b.ask(write(9), unit=0) == write(9)
            assert await bench.a.ask(write(1), unit=3) == write(1)
            assert await bench.a.ask(mask, unit=7) == mask
            assert await bench.a.ask(identity[:4], unit=7) == identity
            assert await bench.a.ask(read(), unit=0) == failed(read(), 10)
            assert await bench.a.ask(write(2), unit=0) == write(2)
            await until(lambda: len(line.requests) == 4)
            await bench.change_over(B)
    sent = [(3, write(1)), (7, mask), (7, identity[:4]), (0, write(2))]
    assert line.requests == [encode(*each) for each in sent]


async def test_an_unanswered_serial_write_counts_until_its_unit_answers_again(tmp_path):
    steps = silence, echo, lambda frame: encode(3, failed(frame[1:], 2)), echo
    with ScriptedServer(*steps) as line:
        keys = {"request_timeout": "1s", "write_lifetime": "1h"}
        async with gated(tmp_path, converter(line), **keys) as bench:
            assert await bench.a.ask(write(1), unit=3) == failed(write(1))
            await until(lambda: line.resets == 1)  # so the kernel cannot deliver it later
            assert await bench.a.ask(write(2), unit=4) == write(2)
            await bench.select(B)
            await bench.stays(A)
            await bench.select(A)
            assert await bench.a.ask(write(3), unit=3) == write(3)
            await bench.change_over(B)
    assert [frame[:2] for frame in line.requests] == [b"\3\6", b"\4\6", b"\3\3", b"\3\6"]


async def test_a_write_that_waits_for_its_serial_unit_is_dropped_by_a_changeover(tmp_path):
    awake = threading.Event()
    steps = silence, lambda frame: awake.wait(30) and encode(1, failed(frame[1:], 2)), echo
    with ScriptedServer(*steps) as line:
        async with gated(tmp_path, converter(line), request_timeout="2s") as bench:
            assert await bench.a.ask(read()) == failed(read())
            await bench.a.send(write(1))
            await until(lambda: len(line.requests) == 2)
            await bench.change_over(B)
            awake.set()
            await bench.a.reply()
    assert [frame[1] for frame in line.requests] == [4, 3]
