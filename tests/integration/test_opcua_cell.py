"""Cells on the simulator's OPC UA servers, which refuse timestamps, ranges and inexact types."""

import asyncio
import struct

import pytest

from plc_supervisor.core.wire import WATCH_RECORD, Failure, Region, Request
from plc_supervisor.engine.ports.base import PortError
from plc_supervisor.settings.load import load
from plc_supervisor.sim.example import free_ports
from plc_supervisor.sim.rig import Rig
from tests.support.cell import BLOCK_LEASE, BLOCK_SELECTOR, DIRECT_SELECTOR, run_on, site
from tests.support.opcua import channel, first_port, make_keys, patiently, secured, write_config

POLL = Request(Region.SIGNALS)


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    return make_keys(tmp_path_factory.mktemp("keys"))


@pytest.mark.parametrize(
    ("setup", "opcua", "fault"),
    [
        (BLOCK_LEASE, ("a", "b"), "hang"),
        (DIRECT_SELECTOR, ("a", "b", "selector"), "crash"),
        (BLOCK_SELECTOR, ("b",), "crash"),
        (DIRECT_SELECTOR, ("a",), "cut"),
    ],
    ids=["block", "direct", "block-mixed", "direct-mixed"],
)
async def test_failover(tmp_path, keys, setup, opcua, fault):
    plc_keys = {opcua[0]: {**secured(keys), "max_nodes": 4}}
    async with site(tmp_path, setup, opcua=opcua, plc_keys=plc_keys) as cell:
        old, new = await cell.in_step()
        await cell.set_level(61)
        await run_on(cell.rig, 10)
        await getattr(cell.rig, fault)(old)
        handover = await cell.takeover(old, new)
        assert handover.after["level_setpoint"] == 61
        await getattr(cell.rig, {"hang": "wake", "cut": "heal", "crash": "reboot"}[fault])(old)
        assert await cell.in_step() == (new, old)


async def test_a_plc_with_no_addresses_and_a_user_certificate(tmp_path, keys):
    number, dead = free_ports(2)
    user = {"user_certificate": str(keys / "user.pem"), "user_private_key": str(keys / "user.key")}
    login = {**channel(keys), **user}
    watch = '[[cell.watch]]\ntag = "recipe[1]"\nlow = 0\nhigh = 100\n'
    cell = load(write_config(tmp_path, number, {**login, "max_nodes": 2})).cells[0]
    async with Rig(cell) as rig:
        config = write_config(tmp_path, number, login, more=watch)
        async with first_port(config) as port, first_port(config) as rival:
            await patiently(port, Request(Region.TAGS, 8, 3, struct.pack(">3H", 1, 2, 3)))
            await patiently(rival, Request(Region.TAGS, 10, 1, struct.pack(">H", 30)))
            await port.perform(Request(Region.TAGS, 9, 1, struct.pack(">H", 20)))
            image = await port.perform(Request(Region.TAGS, 0, 12))
            assert struct.unpack_from(">3H", image, 16) == (1, 20, 30)
            assert await port.perform(Request(Region.WATCH)) == WATCH_RECORD.pack(20)

            urls = {"url": f"opc.tcp://127.0.0.1:{dead}", "second_url": cell.plcs[0].url}
            async with first_port(write_config(tmp_path, number, {**login, **urls})) as paths:
                assert await patiently(paths, POLL, "refused the connection")

            lost = asyncio.Event()
            port.on_lost(lost.set)
            await rig.crash("a")
            await asyncio.wait_for(lost.wait(), 30)
            for failure in (Failure.RESET, Failure.REFUSED):
                with pytest.raises(PortError) as caught:
                    await port.perform(POLL)
                assert caught.value.failure is failure
