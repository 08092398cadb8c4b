"""The supervisor's own machine fails it just when a handover needs it."""

import asyncio
import os
import signal
from functools import partial

from tests.support.cell import alarms_of, each_automatic_setup
from tests.support.netns import isolated_site


async def journalled_failovers(cell):
    """The PLCs promoted by a failover, once the journal has one."""

    def promoted(events):
        roles = (event for event in events if event["kind"] == "role")
        return [event["plc"] for event in roles if event["details"]["how"] == "failover"]

    history = partial(cell.client.history, limit=1000)
    return promoted(await cell.until_daemon(history, promoted, "the failover in its journal"))


@each_automatic_setup
async def test_the_daemon_is_frozen_in_a_switchover_and_through_a_partition(tmp_path, setup):
    async with isolated_site(tmp_path, setup, cell_keys={"max_blind": "60s"}) as cell:
        old, _ = await cell.in_step()
        await cell.set_level(57.5)
        switchover = asyncio.create_task(cell.ask("switchover"))
        stopped = await cell.rig.until(lambda record: record.driver != old, f"{old} stop")
        cell.daemon.freeze()
        await cell.rig.until(lambda record: record.at > stopped.at + 1.2, "every lease end")
        cell.daemon.thaw()
        await switchover
        old, new = await cell.in_step()
        since = await cell.rig.record()
        assert {handover.scans_lost for handover in since.handovers} == {0}

        cell.daemon.freeze()
        await cell.drop([old])
        await cell.undisturbed(since)
        cell.daemon.thaw()
        record = await cell.rig.until(lambda record: record.driver == new, f"{new} driving")
        assert record.handovers[-1].after["level_setpoint"] == 57.5
        await cell.heal()
        assert await cell.in_step() == (new, old)


@each_automatic_setup
async def test_the_front_is_killed_during_a_failover(tmp_path, setup):
    async with isolated_site(tmp_path, setup) as cell:
        old, new = await cell.in_step()
        await cell.set_level(57.5)
        before = cell.client.status()
        await cell.drop([old])
        os.kill(before["front_pid"], signal.SIGKILL)
        assert (await cell.takeover(old, new)).after["level_setpoint"] == 57.5

        assert await journalled_failovers(cell) == [new]
        after = cell.client.status()
        assert after["pid"] == before["pid"]
        assert after["front_pid"] != before["front_pid"]


@each_automatic_setup
async def test_a_failover_on_a_full_disk_is_journalled_once_there_is_room(tmp_path, setup):
    async with isolated_site(tmp_path, setup, small_disk=True) as cell:
        old, new = await cell.in_step()
        filler = cell.fill_disk()
        for _ in range(50):  # the journal's files may have room left inside them
            result = await cell.ask("set", tag="level_setpoint", value="57.5")
            if not result["journalled"]:
                break
        assert (result["outcome"], result["journalled"]) == ("done", False)
        cell.acknowledged = 57.5
        status = cell.client.status
        await cell.until_daemon(status, lambda s: "journal_failing" in alarms_of(s), "the alarm")

        await cell.rig.crash(old)
        assert (await cell.takeover(old, new)).after["level_setpoint"] == 57.5
        filler.unlink()
        assert await journalled_failovers(cell) == [new]
        await cell.until_daemon(status, lambda s: not alarms_of(s), "the alarm end")
