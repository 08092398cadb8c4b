"""The commands and the journal with the real core and simulated PLCs."""

import asyncio
import json
import os
import signal

from tests.support.cell import BLOCK_LEASE, DIRECT_SELECTOR, each_automatic_setup, plcsup, site


async def report(cell, verb, *words):
    return json.loads((await plcsup(verb, cell.daemon.config, *words, "--json"))[1])


@each_automatic_setup
async def test_an_operators_session_is_carried_out_and_journalled(tmp_path, setup):
    async with site(tmp_path, setup) as cell:
        primary, standby = await cell.in_step()
        await cell.command("set", "level_setpoint", "55.5")
        await cell.command("switchover", "--to", standby)
        await cell.in_step()
        await cell.command("disqualify", primary)
        assert (await report(cell, "set", "level_setpoint", "56"))["outcome"] == "unprotected"
        await cell.command("resync", primary)
        await cell.in_step()
        await cell.command("failover", "--yes")
        await cell.in_step()

        (status,) = (await cell.command("status", "--tags"))["cells"]
        assert status["primary"] == status["last_handover"]["plc"] == primary
        assert {tag["name"]: tag["value"] for tag in status["tags"]}["level_setpoint"] == 56
        events = (await cell.command("history", "--limit", "1000"))["events"]
        verbs = [e["details"]["verb"] for e in events if e["kind"] == "command"]
        assert verbs == ["set", "switchover", "disqualify", "set", "resync", "failover"]
        hows = [e["details"]["how"] for e in events if e["kind"] == "role"]
        assert hows[-2:] == ["switchover", "failover"]


async def test_a_failover_needs_no_front_and_is_journalled_by_the_next(tmp_path):
    async with site(tmp_path, BLOCK_LEASE) as cell:
        primary, standby = await cell.in_step()
        front = (await report(cell, "status"))["front_pid"]
        os.kill(front, signal.SIGSTOP)
        try:
            await cell.rig.crash(primary)
            await cell.takeover(primary, standby)
        finally:
            os.kill(front, signal.SIGKILL)
        async with asyncio.timeout(60):
            while not any(
                event["kind"] == "role" and event["plc"] == standby
                for event in (await report(cell, "history"))["events"]
            ):
                await asyncio.sleep(0.1)


@each_automatic_setup
async def test_saved_setpoints_are_restored_after_everything_lost_power(tmp_path, setup):
    async with site(tmp_path, setup) as cell:
        await cell.in_step()
        await cell.command("set", "level_setpoint", "57.5")
        assert await cell.daemon.stop() == 0
        for plc in cell.rig.plcs:
            await cell.rig.crash(plc)
        for plc in cell.rig.plcs:
            await cell.rig.reboot(plc, blank=True)
        await cell.daemon.start()
        # In direct mode it is first blocked for `write_lifetime`, and refuses a restore meanwhile.
        why = "no state is known to be good" if setup == DIRECT_SELECTOR else "are blank"
        await cell.daemon.until(
            lambda status: (
                status["state"] == "blocked"
                and why in status["reason"]
                and all(plc["healthy"] for plc in status["plcs"])
            ),
            "a cell that waits for an operator",
        )
        for words in (["--yes"], ["--yes", "--previous"]):
            await cell.command("restore", *words)
            await cell.in_step()
            (status,) = (await cell.command("status", "--tags"))["cells"]
            assert {tag["name"]: tag["value"] for tag in status["tags"]}["level_setpoint"] == 57.5
            await cell.command("set", "level_setpoint", "40")
