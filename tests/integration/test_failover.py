"""Each fault in each mode, under the real daemon, judged from the plant's record."""

import pytest

from plc_supervisor.sim.example import WATCH
from plc_supervisor.sim.rig import WRONG_PROGRAM
from tests.support.cell import (
    BLOCK_LEASE,
    BLOCK_SELECTOR,
    DIRECT_SELECTOR,
    alarms_of,
    each_automatic_setup,
    plc_of,
    run_on,
    site,
)

# Each fault, and its repair.
FAULTS = {
    "crash": (lambda rig, plc: rig.crash(plc), lambda rig, plc: rig.reboot(plc)),
    "hang": (lambda rig, plc: rig.hang(plc), lambda rig, plc: rig.wake(plc)),
    "stop": (lambda rig, plc: rig.stop(plc), lambda rig, plc: rig.run(plc)),
    "cut": (lambda rig, plc: rig.cut(plc), lambda rig, plc: rig.heal(plc)),
    "blank": (lambda rig, plc: rig.reboot(plc, blank=True), None),
    "fault": (lambda rig, plc: rig.fault(plc), lambda rig, plc: rig.fault(plc, 0)),
    "drift": (
        lambda rig, plc: rig.drift(plc, WATCH, 200),
        lambda rig, plc: rig.drift(plc, WATCH, 0),
    ),
}


@each_automatic_setup
@pytest.mark.parametrize("fault", FAULTS)
async def test_the_standby_takes_over_and_the_old_primary_returns_as_standby(
    tmp_path, setup, fault
):
    inflict, repair = FAULTS[fault]
    async with site(tmp_path, setup) as cell:
        old, new = await cell.in_step()
        await cell.set_level(57.5)
        await inflict(cell.rig, old)
        handover = await cell.takeover(old, new)
        assert handover.after["level_setpoint"] == 57.5

        since = await cell.rig.record()
        if repair:
            await repair(cell.rig, old)
        assert await cell.in_step() == (new, old)
        await cell.set_level(52.5)
        await cell.rig.until(lambda r: r.plcs[old].values["level_setpoint"] == 52.5, "the copy")
        record = await run_on(cell.rig, 10)
        assert record.handover_count == since.handover_count == 1
        assert not record.plcs[old].logic
        assert record.plcs[old].values["level_setpoint"] == 52.5


@each_automatic_setup
async def test_a_dead_standby_disturbs_nothing_and_a_blank_one_is_filled(tmp_path, setup):
    async with site(tmp_path, setup) as cell:
        primary, standby = await cell.in_step()
        await cell.set_level(57.5)
        since = await cell.rig.record()
        await cell.rig.crash(standby)
        await cell.daemon.until(lambda c: "lost_redundancy" in alarms_of(c), "the loss")
        await cell.undisturbed(since)

        await cell.rig.reboot(standby, blank=True)
        await cell.in_step()
        assert (await cell.rig.record()).handover_count == 0
        await cell.rig.crash(primary)
        assert (await cell.takeover(primary, standby)).after["level_setpoint"] == 57.5


@each_automatic_setup
async def test_a_plc_with_the_wrong_program_is_never_promoted(tmp_path, setup):
    async with site(tmp_path, setup) as cell:
        primary, standby = await cell.in_step()
        await cell.rig.reboot(standby, program=WRONG_PROGRAM)
        # Its first answer shows the program, but it counts as failed until its second.
        status = await cell.daemon.until(
            lambda c: "mismatch" in alarms_of(c) and plc_of(c, standby)["healthy"], "the mismatch"
        )
        assert not plc_of(status, standby)["qualified"]
        assert "program" in plc_of(status, standby)["reason"]

        await cell.rig.crash(primary)
        blocked = await cell.daemon.until(lambda c: c["state"] == "blocked", "no successor")
        assert blocked["reason"]
        waited = (await cell.rig.record()).at + 1.5
        record = await cell.rig.until(lambda record: record.at > waited, "time pass")
        assert {span.plc for span in record.spans} == {primary}


@each_automatic_setup
async def test_a_planned_switchover_loses_no_scan(tmp_path, setup):
    async with site(tmp_path, setup) as cell:
        for _ in range(2):
            old, new = await cell.in_step()
            await cell.command("switchover")
            handover = await cell.takeover(old, new)
            before, after = handover.before, handover.after
            assert after["scan_count"] == before["scan_count"] + 1
            assert after["run_time"] > before["run_time"]
            assert handover.bump < 10


async def test_plcs_with_different_byte_orders_and_request_sizes_share_state(tmp_path):
    habits = {"a": {"order": "DCBA", "unit": 3}, "b": {"order": "CDAB", "max_registers": 20}}
    async with site(tmp_path, DIRECT_SELECTOR, plc_keys=habits) as cell:
        old, new = await cell.in_step()
        await cell.command("set", "level_setpoint", "61.5")
        cell.acknowledged = 61.5
        await cell.rig.crash(old)
        assert (await cell.takeover(old, new)).after["level_setpoint"] == 61.5


@each_automatic_setup
async def test_three_plcs_fail_over_in_order(tmp_path, setup):
    async with site(tmp_path, setup, plcs=3) as cell:
        assert await cell.in_step() == ("a", "b")
        await cell.set_level(57.5)
        await cell.rig.crash("a")
        await cell.takeover("a", "b")
        await cell.daemon.until(
            lambda c: c["primary"] == "b" and c["state"] == "redundant", "c in step with b"
        )
        await cell.rig.hang("b")
        assert (await cell.takeover("b", "c")).after["level_setpoint"] == 57.5


@pytest.mark.parametrize("setup", [BLOCK_SELECTOR, DIRECT_SELECTOR])
async def test_an_uncommanded_change_of_the_selector_is_put_right(tmp_path, setup):
    async with site(tmp_path, setup) as cell:
        primary, standby = await cell.in_step()
        await cell.rig.flip_selector(standby)
        record = await cell.rig.until(lambda record: record.handovers, "the logic return")
        assert [(h.old, h.new, h.scans_lost) for h in record.handovers] == [(primary, primary, 0)]


async def test_a_wire_stuck_on_does_not_keep_a_cut_off_primary_driving(tmp_path):
    async with site(tmp_path, BLOCK_LEASE) as cell:
        old, new = await cell.in_step()
        await cell.rig.stick_wire(new, True)
        await cell.rig.cut(old)
        await cell.takeover(old, new)
        assert not (await run_on(cell.rig, 10)).plcs[old].live
