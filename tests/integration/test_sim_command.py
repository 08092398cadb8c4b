"""`plcsup sim` as a user runs it."""

import asyncio
import re
import shutil
import signal
import socket
import sys
from contextlib import asynccontextmanager
from pathlib import Path

import pytest

from plc_protocols.link import Address, Area, LinkError
from plc_protocols.modbus import ModbusLink
from plc_supervisor.settings.load import load
from plc_supervisor.sim.example import free_ports
from plc_supervisor.sim.rig import devices
from tests.support.cell import BLOCK_LEASE, plcsup, tank_config

EXAMPLES = Path(__file__).parents[2] / "config"


def on_free_ports(example, folder):
    shutil.copy(EXAMPLES / "tags.csv", folder)
    ports = iter(free_ports(16))
    text = re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda _: str(next(ports)), example.read_text())
    (folder / example.name).write_text(text)
    return folder / example.name


async def expect(process, text, after=""):
    process.stdin.write(f"{after}\n".encode())
    async with asyncio.timeout(60):
        while True:
            line = (await process.stdout.readline()).decode()
            assert line, f"it ended before it printed {text!r}"
            if news := re.fullmatch(r"(\w+): (.+) drives\n", line):
                process.drivers[news[1]] = news[2]
            if text in line:
                return


async def expect_no_driver(process, cell, after):
    """The console reports only changes, and a PLC that stalls drives nothing before it fails."""
    await expect(process, f"done: {after}", after)
    if process.drivers.get(cell) != "no PLC":
        await expect(process, f"{cell}: no PLC drives")


@asynccontextmanager
async def simulator(config):
    pipe = asyncio.subprocess.PIPE
    command = sys.executable, "-m", "plc_supervisor", "sim", config
    process = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe)
    process.drivers = {}  # by cell, as last reported
    try:
        await expect(process, "ready")
        yield process
    finally:
        if process.returncode is None:
            process.kill()
        await process.communicate()


def is_served(device):
    with socket.socket() as probe:
        return probe.connect_ex((device.host, device.port)) == 0


async def test_the_direct_example_runs_and_takes_faults(tmp_path):
    async with simulator(on_free_ports(EXAMPLES / "direct.toml", tmp_path)) as sim:
        await expect(sim, "tank: a drives")
        await expect(sim, "batch_count=", after="status")
        await expect(sim, "no PLC named 'z'", after="crash z")
        await expect(sim, "usage: drift PLC WATCH RATE", after="drift a")
        await expect(sim, "has no interlock wires", after="wire a on")
        await expect_no_driver(sim, "tank", after="crash a")
        await expect(sim, "PLC a of cell tank is off", after="stop a")
        await expect(sim, "the selector connects b", after="flip b")
        sim.stdin.write(b"quit\n")
        assert await sim.wait() == 0


@pytest.mark.parametrize("example", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
async def test_every_example_starts(example, tmp_path):
    code, out, err = await plcsup("sim", on_free_ports(example, tmp_path), stdin=b"status\nquit\n")
    assert (code, err) == (0, "")
    assert "with two drivers" in out


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
async def test_nothing_outlives_the_simulator(number, tmp_path):
    config = tank_config(tmp_path, BLOCK_LEASE)
    plcs = devices(load(config).cells[0])
    async with simulator(config) as sim:
        await expect(sim, "done", after="hang a")
        assert all(map(is_served, plcs))
        sim.send_signal(number)
        await sim.wait()
    async with asyncio.timeout(30):
        while any(map(is_served, plcs)):
            await asyncio.sleep(0.1)


async def test_an_address_other_than_loopback_is_refused(tmp_path):
    config = tank_config(tmp_path, BLOCK_LEASE)
    config.write_text(config.read_text().replace("127.0.0.1", "plc.invalid", 1))
    code, _, err = await plcsup("sim", config)
    assert code == 1
    assert "plc.invalid, which is not a loopback address" in err


async def test_cells_may_share_a_gateway_and_a_selector(tmp_path):
    plcs, relays = free_ports(2)
    cell = """
        [[cell]]
        name = "{name}"
        mode = "direct"
        scan = "20ms"
        timeout = "2s"
        tags = [{{ name = "n", address = "holding:9", type = "UINT", kind = "counter" }}]
        signals = {{ heartbeat = "holding:0", enable = "coil:0" }}
        plc = [
            {{ name = "a", url = "modbus://127.0.0.1:{plcs}", unit = {n}1 }},
            {{ name = "b", url = "modbus://127.0.0.1:{plcs}", unit = {n}2 }},
        ]
        [cell.fence]
        kind = "selector"
        url = "modbus://127.0.0.1:{relays}"
        select = "coil:{n}"
        feedback = "discrete:{n}"
    """
    config = tmp_path / "shared.toml"
    cells = (cell.format(name=f"tank{n}", n=n, plcs=plcs, relays=relays) for n in (1, 2))
    config.write_text('data_dir = "data"\n' + "".join(cells))

    def link(port, unit):
        return ModbusLink("127.0.0.1", port, unit)

    async def enabled(unit):
        plc = link(plcs, unit)
        try:
            return any(await plc.read(Address(Area.COIL, 0), 1, 10))
        finally:
            await plc.close()

    async with simulator(config) as sim:
        assert [await enabled(unit) for unit in (11, 12, 21, 22)] == [True, False, True, False]
        selector = link(relays, 1)
        await selector.write(Address(Area.COIL, 2), b"\0\1", 10)
        await selector.close()
        await expect(sim, "tank2: the selector connects b")
        await expect(sim, "give a cell", after="crash a")
        await expect_no_driver(sim, "tank1", after="tank1 crash a")
        with pytest.raises(LinkError):
            await enabled(11)
        assert await enabled(21)
