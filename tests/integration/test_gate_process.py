"""`plcsup gate` as a process: killed at each step, short of its disk, and beside libmodbus."""

import asyncio
import itertools
import os
import random
import shutil
import signal
import socket
import subprocess
from contextlib import asynccontextmanager, suppress

import pytest

from tests.support.cell import plcsup
from tests.support.gate import (
    DRAINING,
    NOBODY,
    READING,
    SAVING,
    TAGS,
    A,
    B,
    Bench,
    GateProcess,
    read,
    write,
)
from tests.support.modbus_peers import HOST, until
from tests.support.programs import require
from tests.support.wires import build_rtu_plc, pty_pair, running

QUICK = {"request_timeout": "500ms", "write_lifetime": "0ms"}


@asynccontextmanager
async def started(folder, urls=(None,), environment=None, **keys):
    """A gate that connects a. A write's value is its PLC, which the disk must name as it lands."""
    bench = Bench(folder, urls, **(QUICK | keys))
    async with bench, GateProcess(bench.config, bench.control.port, **(environment or {})) as gate:
        await gate.start()
        assert await bench.feedback() == NOBODY
        await bench.change_over(A)
        yield bench, gate


async def restart(bench, gate):
    await gate.kill()
    bench.hang_up()
    await gate.start()


async def writers(bench):
    """The PLCs whose writes reach the module now."""
    bench.module.done.clear()
    for _ in range(3):
        await bench.a.ask(write(A))
        await bench.b.ask(write(B))
    return set(bench.module.written)


async def test_killed_at_each_step_of_a_changeover(tmp_path):
    async with started(tmp_path) as (bench, gate):
        await restart(bench, gate)
        assert (await bench.feedback(), await writers(bench)) == (A, {A})

        # Saving: a pipe in the file's place makes the save wait before it has written anything.
        kept = gate.selection.rename(tmp_path / "kept")
        os.mkfifo(gate.selection)
        await bench.select(B)
        await bench.until_step(SAVING)
        assert (await bench.feedback(), await writers(bench)) == (NOBODY, set())
        await gate.kill()
        kept.replace(gate.selection)
        await restart(bench, gate)
        assert (await bench.feedback(), await writers(bench)) == (A, {A})

        await bench.b.ask(read())
        await bench.select(B)
        await bench.until_step(READING)
        assert (await bench.feedback(), await writers(bench)) == (NOBODY, set())
        await restart(bench, gate)
        assert (await bench.feedback(), await writers(bench)) == (B, {B})

        await bench.change_over(A)
        await restart(bench, gate)
        assert (await bench.feedback(), await writers(bench)) == (A, {A})


async def test_killed_while_a_write_drains_the_next_gate_still_waits_for_it(tmp_path):
    async with started(tmp_path) as (bench, gate):
        bench.config.write_text(bench.config.read_text().replace('"0ms"', '"1h"'))
        await restart(bench, gate)
        await bench.a.word(0)
        bench.module.awake.clear()
        await bench.a.send(write(A))
        await until(lambda: write(A) in bench.module.arrived)
        await bench.select(B)
        await bench.until_step(DRAINING)
        await restart(bench, gate)
        await bench.select(B)
        await bench.stays(A, polls=200)
        bench.module.awake.set()
        await until(lambda: bench.module.written == [A])
        assert await bench.feedback() == A


async def test_killed_at_random_under_load_only_the_plc_on_disk_ever_writes(tmp_path):
    async def hammer(port, plc):
        client = bench.client(port)
        while True:
            with suppress(OSError):
                await client.ask(read())
                await client.ask(write(plc))
            await asyncio.sleep(0.001)

    def judge(request):
        if request[0] == 6:
            landed.append(("ab"[request[-1]], gate.selection.read_text()[0]))

    chance, landed = random.Random(4), []
    async with started(tmp_path) as (bench, gate):
        bench.module.on_done = judge
        masters = [(bench.a.port, A), (bench.b.port, B)] * 2
        load = asyncio.gather(*itertools.starmap(hammer, masters))
        try:
            for _ in range(3):
                for plc in (B, A, B, A):
                    await bench.change_over(plc)
                    await until(lambda plc=plc: landed and landed[-1][0] == "ab"[plc])
                await bench.select(B)
                await asyncio.sleep(chance.uniform(0, 0.01))
                shown = await bench.feedback()
                await gate.kill()
                bench.control.close()
                await gate.start()
                assert await bench.feedback() in ((B,) if shown == B else (A, B))
        finally:
            load.cancel()
            await asyncio.gather(load, return_exceptions=True)
    assert set(landed) == {("a", "a"), ("b", "b")}


async def test_with_its_selection_damaged_it_passes_nothing_until_told(tmp_path):
    async with started(tmp_path) as (bench, gate):
        gate.selection.write_text("b" + gate.selection.read_text()[1:])
        await restart(bench, gate)
        assert (await bench.feedback(), await writers(bench)) == (NOBODY, set())
        await bench.change_over(B)
        assert await writers(bench) == {B}


async def test_with_a_disk_that_refuses_it_stays_where_it_is(tmp_path):
    async with started(tmp_path) as (bench, gate):
        gate.selection.unlink()
        gate.selection.mkdir()
        await bench.select(B)
        await bench.until(1004, 1)
        await bench.until(0, A)
        assert await writers(bench) == {A}
        assert "cannot change over to b: cannot write" in await gate.logged("cannot")
        shutil.rmtree(tmp_path / "data")
        await bench.change_over(B)
        assert await bench.control.word(1004) == 0


async def test_one_gate_at_a_time_and_a_clean_stop(tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM, family=socket.AF_UNIX) as manager:
        manager.bind(name := f"\0gate-{os.getpid()}")
        manager.settimeout(30)
        environment = {**os.environ, "NOTIFY_SOCKET": "@" + name[1:], "WATCHDOG_USEC": "60000000"}
        async with started(tmp_path, environment=environment) as (bench, gate):
            said = {manager.recv(200).partition(b"\n")[0] for _ in range(2)}
            assert said == {b"READY=1", b"WATCHDOG=1"}
            code, _, error = await plcsup("gate", bench.config)
            assert (code, "a gate is already running" in error) == (5, True)
            copy = tmp_path / "copy.toml"
            copy.write_text(bench.config.read_text().replace('"data"', '"other"'))
            code, _, error = await plcsup("gate", copy)
            assert (code, f"cannot listen on {HOST}:{bench.a.port}" in error) == (1, True)
            assert await writers(bench) == {A}
            gate.process.send_signal(signal.SIGTERM)
            assert await gate.process.wait() == 0
            assert "connects a; the changeover took" in gate.log.read_text()


async def test_a_file_with_no_gate_is_a_usage_error():
    code, _, error = await plcsup("gate", TAGS.parents[1] / "tank/tank.toml")
    assert (code, "add a [[cell.fence.io]] table" in error) == (2, True)


async def mbpoll(port, kind, address, *values):
    """Returns what it read, or None if it failed."""
    words = f"-q -1 -0 -o 10 -p {port} -t {kind} -r {address} {HOST}".split()
    command = require("mbpoll"), *words, *map(str, values)
    async with running(*command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        lines = (await process.stdout.read()).decode().splitlines()
        if await process.wait():
            return None
    return [int(line.split()[1]) for line in lines if line.startswith("[")]


@pytest.fixture
def rtu_module(tmp_path):
    return build_rtu_plc(tmp_path)


async def test_mbpoll_masters_share_a_libmodbus_module_on_a_serial_line(tmp_path, rtu_module):
    urls = [f"modbus-rtu://{tmp_path}/tty?baud=115200&parity=N"]
    async with (
        pty_pair(tmp_path / "tty") as far,
        running(rtu_module, far, stdout=subprocess.PIPE) as module,
        started(tmp_path, urls, timeout="300ms", request_timeout="2s") as (bench, _),
    ):
        assert await module.stdout.readline() == b"ready\n"
        a, b = bench.a.port, bench.b.port
        assert await mbpoll(b, 3, 42) is None
        assert await mbpoll(a, 3, 42) == await mbpoll(b, 3, 42) == [42]
        for kind, first, second in [(4, [7], [8]), (4, [5, 6], [9, 9]), (0, [1, 0], [0, 1])]:
            assert await mbpoll(a, kind, 20, *first) == await mbpoll(b, kind, 20, *second) == []
            assert await mbpoll(a, kind, 20) == first[:1]
        assert await mbpoll(bench.control.port, 4, 0, B) == []
        await bench.until(0, B)
        assert await mbpoll(b, 4, 20, 11) == await mbpoll(a, 4, 20, 12) == []
        assert await mbpoll(b, 4, 20) == await mbpoll(a, 4, 20) == [11]
        both = bytes.fromhex("170014000100140001020021")
        assert await bench.b.ask(both) == await bench.a.ask(both[:-1] + b"\1") == b"\x17\2\0\x21"
