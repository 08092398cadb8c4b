"""The cases that wait for an operator: a manual fence, and the loss of every PLC."""

import asyncio

import pytest

from tests.support.cell import (
    BLOCK_LEASE,
    BLOCK_SELECTOR,
    DIRECT_SELECTOR,
    MANUAL,
    plcsup,
    run_on,
    site,
)

BLOCK = [BLOCK_LEASE, BLOCK_SELECTOR]


async def waits(cell):
    """Check that the supervisor gives a reason for starting nobody, and starts nobody."""
    status = await cell.daemon.until(lambda c: c["state"] == "blocked", "that it is blocked")
    assert status["reason"]
    before = await cell.rig.record()
    await asyncio.sleep(1.5)
    assert (await cell.rig.record()).scans == before.scans


async def power_off(cell):
    await asyncio.gather(*map(cell.rig.crash, cell.rig.plcs))


@pytest.mark.parametrize("setup", MANUAL)
async def test_a_manual_fence_switches_once_the_primary_is_confirmed_off(tmp_path, setup):
    async with site(tmp_path, setup) as cell:
        old, new = await cell.in_step()
        await cell.set_level(57.5)
        await cell.rig.crash(old)
        await waits(cell)
        code, _, _ = await plcsup("confirm-off", cell.daemon.config, old)
        assert code != 0
        assert (await cell.rig.record()).driver is None

        await cell.command("confirm-off", old, "--yes")
        assert (await cell.takeover(old, new)).after["level_setpoint"] == 57.5
        await cell.rig.reboot(old)
        assert await cell.in_step() == (new, old)


@pytest.mark.parametrize("setup", MANUAL)
async def test_a_manual_fence_leaves_a_cut_off_primary_alone(tmp_path, setup):
    async with site(tmp_path, setup) as cell:
        primary, standby = await cell.in_step()
        since = await cell.rig.record()
        await cell.rig.cut(primary)
        await cell.daemon.until(lambda c: c["state"] == "blocked", "that it is blocked")
        await cell.undisturbed(since)
        await cell.rig.heal(primary)
        assert await cell.in_step() == (primary, standby)

        await cell.command("switchover")
        assert (await cell.takeover(primary, standby)).scans_lost == 0


@pytest.mark.parametrize("setup", BLOCK)
async def test_after_a_power_loss_the_newest_image_wins(tmp_path, setup):
    async with site(tmp_path, setup) as cell:
        stale, newest = await cell.in_step()
        await cell.rig.crash(stale)
        await cell.takeover(stale, newest)
        await run_on(cell.rig, 25)
        await cell.daemon.kill()
        await power_off(cell)

        await asyncio.gather(*map(cell.rig.reboot, cell.rig.plcs))
        await cell.daemon.start()
        await cell.in_step()
        record = await cell.rig.record()
        assert record.handover_count == 2
        assert (record.handovers[-1].old, record.handovers[-1].scans_lost) == (newest, 0)


@pytest.mark.parametrize("setup", [*BLOCK, DIRECT_SELECTOR])
async def test_blank_plcs_wait_until_the_saved_setpoints_are_restored(tmp_path, setup):
    async with site(tmp_path, setup) as cell:
        await cell.in_step()
        await cell.set_level(57.5)
        assert await cell.daemon.stop() == 0
        await power_off(cell)

        await asyncio.gather(*(cell.rig.reboot(plc, blank=True) for plc in cell.rig.plcs))
        await cell.daemon.start()
        await waits(cell)
        await cell.command("restore", "--yes")
        await cell.in_step()
        assert (await cell.rig.record()).handovers[-1].after["level_setpoint"] == 57.5
