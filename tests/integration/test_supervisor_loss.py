"""The supervisor is not the weak link: the process does not notice what happens to it."""

import pytest

from tests.support.cell import (
    BLOCK_LEASE,
    DIRECT_SELECTOR,
    each_automatic_setup,
    run_on,
    site,
)


@each_automatic_setup
async def test_killed_and_restarted(tmp_path, setup):
    async with site(tmp_path, setup) as cell:
        await cell.in_step()
        await cell.command("switchover")  # so that keeping the roles differs from starting anew
        primary, standby = await cell.in_step()
        since = await cell.rig.record()
        await cell.daemon.kill()
        await cell.undisturbed(since)

        await cell.daemon.start()
        assert await cell.in_step() == (primary, standby)
        assert (await run_on(cell.rig, 10)).handover_count == since.handover_count
        await cell.rig.crash(primary)
        await cell.takeover(primary, standby)


@each_automatic_setup
async def test_frozen_and_thawed(tmp_path, setup):
    async with site(tmp_path, setup) as cell:
        roles = await cell.in_step()
        since = await cell.rig.record()
        cell.daemon.freeze()
        await cell.undisturbed(since)
        cell.daemon.thaw()
        await cell.undisturbed(since)
        assert await cell.in_step() == roles


@pytest.mark.parametrize("clean", [True, False], ids=["stopped", "killed"])
async def test_a_lease_with_no_wires_outlasts_only_a_clean_stop(tmp_path, clean):
    no_wires = {"interlock": False, "wire_timeout": None}
    async with site(tmp_path, BLOCK_LEASE, fence_keys=no_wires) as cell:
        await cell.in_step()
        since = await cell.rig.record()
        if clean:
            assert await cell.daemon.stop() == 0
            await cell.undisturbed(since)
        else:
            await cell.daemon.kill()
            await cell.rig.until(lambda record: record.driver is None, "the lease end")
        await cell.daemon.start()
        await cell.in_step()
        record = await cell.rig.record()
        assert [h.scans_lost for h in record.handovers] == ([] if clean else [0])


async def test_it_attaches_to_a_running_plant_without_disturbing_it(tmp_path):
    async with site(tmp_path, DIRECT_SELECTOR, supervised=False) as cell:
        since = await run_on(cell.rig, 25)
        await cell.daemon.start()
        assert await cell.in_step() == ("a", "b")
        record = await cell.undisturbed(since)
        assert record.plcs["b"].scan > since.scans
