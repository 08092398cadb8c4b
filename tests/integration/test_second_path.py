"""A real daemon that reaches the primary through two relays."""

from contextlib import asynccontextmanager

import pytest

from plc_supervisor.sim.example import free_ports
from tests.support.cell import BLOCK_LEASE, DIRECT_SELECTOR, alarms_of, run_on, site
from tests.support.wires import Relay


@asynccontextmanager
async def two_paths(folder, setup):
    keys = {"timeout": "800ms"}
    async with site(folder, setup, supervised=False, cell_keys=keys, recipe_words=0) as cell:
        plc, config = cell.rig.cell.plcs[0], cell.daemon.config
        ports = free_ports(2)
        async with Relay(plc.port, ports[0]) as first, Relay(plc.port, ports[1]) as second:
            urls = 'modbus://127.0.0.1:{}"\nsecond_url = "modbus://127.0.0.1:{}'.format(*ports)
            config.write_text(config.read_text().replace(plc.url, urls))
            await cell.daemon.start()
            assert await cell.in_step() == ("a", "b")
            yield cell, first, second


@pytest.mark.parametrize(("setup", "how"), [(BLOCK_LEASE, "silence"), (DIRECT_SELECTOR, "refusal")])
async def test_one_lost_path_is_an_alarm_and_two_are_a_failover(tmp_path, setup, how):
    async with two_paths(tmp_path, setup) as (cell, first, second):
        before = await cell.rig.record()
        # The idle path, the one in use, and then the one that took over.
        for relay in (second, first, second):
            relay.lose(how)
            status = await cell.daemon.until(lambda s: "path_fault" in alarms_of(s), "path_fault")
            assert f":{relay.port}" in str(status["alarms"])
            await run_on(cell.rig, 20)
            await relay.heal()
            await cell.daemon.until(lambda s: "path_fault" not in alarms_of(s), "both paths")
        await cell.undisturbed(before)
        await cell.in_step()
        first.lose(how)
        second.lose(how)
        await cell.takeover("a", "b")
