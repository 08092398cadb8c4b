"""Partitions and packet loss, made by the kernel's packet filter and judged at the plant."""

import asyncio

from plc_supervisor.sim.rig import SELECTOR
from tests.support.cell import each_automatic_setup, run_on
from tests.support.netns import DIRECTIONS, isolated_site


async def primary_cut_off(cell, direction, level):
    old, new = await cell.in_step()
    await cell.set_level(level)
    count = (await cell.rig.record()).handover_count
    await cell.drop([old], direction)
    assert (await cell.takeover(old, new)).after["level_setpoint"] == level
    await cell.heal()
    assert await cell.in_step() == (new, old)
    record = await run_on(cell.rig, 5)
    assert record.handover_count == count + 1
    assert not record.plcs[old].logic


async def nothing_moves(cell, links, direction):
    roles = await cell.in_step()
    since = await cell.rig.record()
    await cell.drop(links, direction)
    status = await cell.daemon.until(lambda c: c["state"] != "redundant", "the lost protection")
    assert status["reason"]
    await cell.undisturbed(since)
    await cell.heal()
    assert await cell.in_step() == roles
    assert (await run_on(cell.rig, 5)).handover_count == since.handover_count


@each_automatic_setup
async def test_only_a_partition_of_the_primary_alone_moves_the_process(tmp_path, setup):
    async with isolated_site(tmp_path, setup) as cell:
        for number, direction in enumerate(DIRECTIONS):
            print(f"dropping {direction}: the primary")
            await primary_cut_off(cell, direction, 55.0 + number)
            _, standby = await cell.in_step()
            selector = [[SELECTOR]] if SELECTOR in cell.ports else []
            for links in ([standby], *selector, list(cell.ports)):
                print(f"dropping {direction}: {links}")
                await nothing_moves(cell, links, direction)


@each_automatic_setup
async def test_packet_loss_loses_no_acknowledged_setpoint(tmp_path, setup):
    """Lost packets in a row look like a failure, so the cell may hand over or lose its standby.

    It must be redundant again once the loss ends. Setpoints only rise, so a lost one shows.
    """
    async with isolated_site(tmp_path, setup) as cell:
        await cell.in_step()
        # Not `set_level`: a later write may land unacknowledged, so the last level is not known.
        await cell.daemon.command("set", tag="level_setpoint", value="51.0")
        acknowledged = [((await cell.rig.record()).at, 51.0)]
        await cell.drop(cell.ports, percent=3)
        for step in range(1, 121):
            level = 51 + step / 4
            if (await cell.ask("set", tag="level_setpoint", value=str(level)))["outcome"] == "done":
                acknowledged.append(((await cell.rig.record()).at, level))
                await cell.ask("switchover")
            if await cell.dropped() >= 25:
                break
            await asyncio.sleep(0.1)
        await cell.heal()
        await run_on(cell.rig)  # the status shows a lost packet only once its request has timed out

        old, new = await cell.in_step()
        await cell.rig.crash(old)
        await cell.takeover(old, new)
        for handover in (await cell.rig.record()).handovers:
            due = max((level for at, level in acknowledged if at < handover.at), default=0)
            assert handover.after["level_setpoint"] >= due
