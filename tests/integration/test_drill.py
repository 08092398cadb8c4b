"""`plcsup drill` on running cells: it passes sound ones, and finds the faults that lie hidden."""

import json

import pytest

from tests.support.cell import (
    BLOCK_LEASE,
    BLOCK_SELECTOR,
    DIRECT_SELECTOR,
    alarms_of,
    plcsup,
    run_on,
    site,
    tank_config,
)


async def drill(cell):
    code, out, err = await plcsup("drill", cell.daemon.config, "--json")
    print(out, err)
    return code, json.loads(out)


@pytest.mark.parametrize(
    ("setup", "plcs"), [(BLOCK_LEASE, 2), (DIRECT_SELECTOR, 2), ("block+manual", 3)]
)
async def test_a_sound_cell_passes_and_ends_as_it_began(tmp_path, setup, plcs):
    async with site(tmp_path, setup, plcs=plcs) as cell:
        home, _ = await cell.in_step()
        before = await cell.rig.record()
        code, report = await drill(cell)
        assert (code, report["outcome"], report["primary"]) == (0, "passed", home)

        standbys = [name for name in cell.rig.plcs if name != home]
        route = list(zip([home, *standbys], [*standbys, home], strict=True))
        assert [(leg["old"], leg["new"]) for leg in report["legs"]] == route
        assert all(leg["requalified"] and leg["gap_ms"] > 0 for leg in report["legs"])
        seen = (await cell.rig.record()).handovers[before.handover_count :]
        assert [(h.old, h.new, h.scans_lost) for h in seen] == [(*leg, 0) for leg in route]

        events = (await cell.command("history", "--limit", 500))["events"]
        commands = [event["details"] for event in events if event["kind"] == "command"]
        assert [(c["verb"], c["outcome"]) for c in commands] == [("switchover", "done")] * plcs


async def test_a_stuck_selector_fails_the_drill_and_the_primary_resumes(tmp_path):
    async with site(tmp_path, BLOCK_SELECTOR) as cell:
        home, standby = await cell.in_step()
        await cell.rig.stick_selector()
        code, report = await drill(cell)
        assert (code, report["outcome"], report["primary"]) == (1, "failed", home)
        (leg,) = report["legs"]
        assert leg["fence"] == {
            "verdict": "failed",
            "reason": "the selector did not follow a command",
        }
        assert (leg["standby"]["verdict"], leg["took_over"]) == ("unproven", False)
        assert (await run_on(cell.rig, 10)).driver == home
        assert "fence_fault" in alarms_of(await cell.daemon.status())

        code, report = await drill(cell)
        assert (code, report["error"]) == (5, "refused")
        assert "selector" in report["message"]

        await cell.rig.stick_selector(False)
        await cell.daemon.command("switchover", plc=standby)
        await cell.daemon.until(lambda s: "fence_fault" not in alarms_of(s), "the alarm's end")


async def test_the_drill_finds_the_primarys_own_wire_stuck_off(tmp_path):
    async with site(tmp_path, BLOCK_LEASE) as cell:
        home, standby = await cell.in_step()
        await cell.rig.stick_wire(home, False)
        await run_on(cell.rig, 130)  # longer than a wire's alarm takes
        assert "fence_fault" not in alarms_of(await cell.daemon.status())

        code, out, _ = await plcsup("drill", cell.daemon.config)
        assert code == 1, out
        assert f"fence    failed: the wire from {home} to {standby} is stuck off" in out
        assert f"standby  passed: {standby} took over; 0 scans lost" in out
        assert "drill failed after 1 of 2 legs" in out
        assert f"the primary is now {standby}, not {home}" in out
        assert (await run_on(cell.rig, 10)).driver == standby


async def test_a_drill_needs_a_file_a_known_cell_and_a_daemon(tmp_path):
    config = tank_config(tmp_path, BLOCK_LEASE)
    assert (await plcsup("drill", tmp_path))[0] == 2
    assert (await plcsup("drill", config, "--cell", "nowhere"))[0] == 2
    assert (await plcsup("drill", config))[0] == 3
