"""Simulated PLCs that share remote I/O, under a real daemon and a real gate."""

import asyncio
import json
import sys
from contextlib import asynccontextmanager

import pytest

from plc_protocols.link import Address, Area
from plc_supervisor.front.client import Client, ControlError
from plc_supervisor.settings.load import load
from plc_supervisor.sim import console
from plc_supervisor.sim.daemon import Daemon
from plc_supervisor.sim.process import SimError
from plc_supervisor.sim.rig import Rig
from tests.support import gate as bare
from tests.support.cell import Site, plcsup, run_on
from tests.support.netns import namespace
from tests.support.wires import running

KEYS = {"timeout": "1s", "request_timeout": "500ms", "write_lifetime": "0ms"}
SCAN_COUNT = Address(Area.HOLDING, 103)  # its low word, an output of the first module


@asynccontextmanager
async def gated_site(config, **options):
    settings = load(config)
    daemon = Daemon(config, config.with_name("log"), Client(settings.data_dir), ControlError)
    async with Rig(settings.cells[0], **options) as rig, daemon:
        await daemon.start()
        try:
            yield Site(rig, daemon)
        finally:
            print(daemon.log.read_text())  # pytest shows it if the test fails


async def until_word(port, address, value):
    client = bare.Client(port)
    try:
        async with asyncio.timeout(30):
            while await client.word(address) != value:
                await asyncio.sleep(0.01)
    finally:
        client.close()


async def test_the_modules_follow_a_drill_a_hang_and_a_crash(tmp_path):
    config, _, _ = bare.gate_config(tmp_path, (None, None), **KEYS)
    async with gated_site(config) as cell:
        rig = cell.rig
        assert await cell.in_step() == ("a", "b")
        await console.obey([rig], ["remote", "input:170", "4711"])
        for plc in rig.cell.plcs:
            await until_word(plc.port, 170, 4711)
        with pytest.raises(SimError, match="it has input:100 to input:227"):
            await console.obey([rig], ["remote", "input:99", "1"])

        code, out, err = await plcsup("drill", config)
        assert (code, "the gate followed, and every module answers b" in out) == (0, True), (
            out + err
        )
        gate = (await cell.command("status"))["cells"][0]["gate"]
        assert (gate["connected"], gate["problems"]) == ("a", [])
        assert all(m["dropped_writes"] for module in gate["modules"] for m in module["masters"])

        await rig.hang("a")
        await rig.until(lambda record: record.driver == "b", "b driving")
        await rig.wake("a")
        await cell.in_step()
        await rig.crash("b")
        await rig.until(lambda record: record.driver == "a", "a driving")
        before = await rig.remote_point(SCAN_COUNT)
        record = await run_on(rig, 20)
        assert await rig.remote_point(SCAN_COUNT) > before > 0
        assert [handover.new for handover in record.handovers] == ["b", "a", "b", "a"]


async def test_a_standby_that_does_not_poll_and_a_dead_gate_are_shown(tmp_path):
    config, control, [(_, _, port_of_b)] = bare.gate_config(tmp_path, **KEYS)
    astray = tmp_path / "astray.toml"
    astray.write_text(config.read_text().replace(f':{port_of_b}"', f':{bare.free_ports(1)[0]}"'))
    async with gated_site(config, with_gate=False) as cell:
        async with bare.GateProcess(astray, control) as gate:
            await gate.start()
            await cell.in_step()
            code, out, _ = await plcsup("status", config)
            assert (code, "runs with other settings than this file" in out) == (4, True)
            for verb, expected in (("status", 4), ("probe", 1), ("drill", 5)):
                code, out, err = await plcsup(verb, astray)
                assert (code, "PLC b does not poll" in out + err) == (expected, True), out + err
        await cell.rig.until(lambda record: not record.connected, "the module's watchdog")
        assert await cell.rig.remote_point(SCAN_COUNT) == 0
        code, out, _ = await plcsup("status", config, "--json")
        assert "no PLC reaches the remote I/O" in json.loads(out)["cells"][0]["gate"]["problems"][0]

        await cell.daemon.kill()
        async with bare.GateProcess(config, control) as gate:
            await gate.start()
            await cell.rig.until(lambda record: record.driver == "a", "a, with no supervisor")


async def test_a_failover_gets_past_a_module_that_swallows_writes(tmp_path):
    keys = KEYS | {"timeout": "400ms", "write_lifetime": "2s"}
    config, control, ports = bare.gate_config(tmp_path, (None, None), **keys)
    deaf, own = bare.Module(bare.free_ports(1)[0]), tmp_path / "own.toml"
    own.write_text(config.read_text().replace(f':{ports[1][0]}"', f':{deaf.port}"'))
    await deaf.start()
    async with bare.GateProcess(own, control) as gate:
        await gate.start()
        async with gated_site(config, with_gate=False) as cell:
            old, new = await cell.in_step()
            deaf.instead = lambda request: b"" if request[0] == 15 else None
            await gate.logged("did not answer")
            await cell.rig.crash(old)
            await cell.rig.until(lambda record: record.driver == new, f"{new} driving")
    await deaf.close()


@pytest.mark.parametrize("gate", ["alive", "killed"])
async def test_a_write_sent_into_a_cut_cable_does_not_land_when_it_is_mended(tmp_path, gate):
    async with namespace() as inside:
        command = (
            *inside.prefix,
            f"--wd={bare.TAGS.parents[2]}",
            sys.executable,
            "-m",
            "tests.support.gate_cut",
        )
        async with running(*command, tmp_path, gate, stdout=asyncio.subprocess.PIPE) as process:
            assert b"written: [1, 3]" in await process.stdout.read()
