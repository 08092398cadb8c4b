"""The core's decisions, each as a short story. The judge holds the promises throughout."""

from dataclasses import replace

import pytest

from plc_supervisor.core.contract import Status
from plc_supervisor.core.report import Alarm, Memory, Outcome
from plc_supervisor.core.states import State
from tests.simulation.host import Host
from tests.simulation.scenario import play

LEASE = "mode=block fence=lease"
WIRED = "mode=block fence=lease wires=True"
SELECTORS = ["mode=block fence=selector", "mode=direct fence=selector"]
MANUALS = ["mode=block fence=manual", "mode=direct fence=manual"]
AUTOMATIC = [LEASE, WIRED, *SELECTORS]


def story(cell, *lines):
    return play("\n".join([f"cell {cell}", "start s1", "settle", "wait 50", *lines]))


def then(world, *lines):
    return play("\n".join(lines), world)


def alarms(world):
    return {alarm.alarm for alarm in world.view().alarms}


def last_result(world):
    return world.hosts["s1"].results[world.orders]


def drivers(world):
    return [takeover.plc for takeover in world.judge.takeovers]


@pytest.mark.parametrize("cell", AUTOMATIC)
@pytest.mark.parametrize("fault", ["crash a", "power-off a", "stop a", "fault a", "cut s1 a"])
def test_a_failed_primary_is_replaced_and_not_switched_back_to(cell, fault):
    world = story(cell, fault, "wait 400")
    assert drivers(world) == ["a", "b"]
    assert drivers(then(world, "mend", "settle")) == ["a", "b"]


@pytest.mark.parametrize("cell", AUTOMATIC)
def test_a_crash_loses_at_most_three_scans_and_a_switchover_none(cell):
    world = story(cell, "order s1 switchover", "wait 400", "crash b", "wait 400")
    _, planned, unplanned = world.judge.takeovers
    assert (planned.lost, unplanned.plc) == (0, "a")
    assert unplanned.lost <= 3


@pytest.mark.parametrize("cell", AUTOMATIC)
def test_the_next_plc_in_order_takes_over(cell):
    world = story(f"{cell} plcs=3", "fault a 50", "wait 400", "crash b", "wait 400")
    assert drivers(world) == ["a", "b", "c"]


@pytest.mark.parametrize("cell", [WIRED, *SELECTORS])
@pytest.mark.parametrize(
    "upset", ["cut s1 all 500", "freeze s1 500", "busy s1 a 500", "cut-replies s1 a 12"]
)
def test_what_is_no_evidence_against_the_primary_changes_no_role(cell, upset):
    world = story(cell, "fix-roles", upset, "wait 700", "settle")
    assert drivers(world) == ["a"]


def test_a_watched_value_must_stay_outside_for_its_delay():
    world = story(f"{SELECTORS[0]} watch=True", "drift a 12", "wait 100")
    assert drivers(world) == ["a"]
    assert drivers(then(world, "drift a", "wait 100")) == ["a", "b"]
    assert "heat = 50" in world.view().last_handover.reason


@pytest.mark.parametrize("cell", MANUALS)
def test_with_no_fence_a_silent_primary_waits_for_the_operator(cell):
    world = story(cell, "power-off a", "wait 2000")
    assert (drivers(world), world.view().state) == (["a"], State.BLOCKED)
    assert "confirm-off" in world.view().reason
    assert drivers(then(world, "order s1 confirm-off a", "wait 200")) == ["a", "b"]


@pytest.mark.parametrize("cell", MANUALS)
def test_with_no_fence_a_primary_that_confirms_its_stop_is_replaced(cell):
    assert drivers(story(cell, "fault a", "wait 200")) == ["a", "b"]


def test_a_plc_that_scans_cannot_be_confirmed_off():
    world = story(LEASE, "order s1 confirm-off a")
    assert last_result(world).outcome is Outcome.REFUSED


def test_a_lone_primary_holds_and_outlives_the_supervisor():
    world = story(LEASE, "power-off b", "wait 200", "fix-roles", "kill s1", "wait 500")
    assert world.judge.running == ["a"]


def test_a_holder_that_goes_silent_is_not_replaced():
    world = story(LEASE, "cut s1 b 200", "wait 190", "cut s1 a", "wait 600")
    assert (world.judge.running, world.view().state) == (["a"], State.BLOCKED)


def test_a_bare_lease_stops_with_the_supervisor_and_resumes_with_the_next():
    world = story(LEASE, "kill s1", "wait 100")
    assert world.judge.running == []
    then(world, "start s1", "settle")
    assert (drivers(world), world.judge.takeovers[-1].lost) == (["a", "a"], 0)


@pytest.mark.parametrize("cell", [LEASE, SELECTORS[0]])
@pytest.mark.parametrize("ms", range(0, 60, 4))
def test_the_next_supervisor_ends_a_switchover_that_was_cut_short(cell, ms):
    world = story(cell, "order s1 switchover", f"wait {ms}", "kill s1", "start s1", "settle")
    assert {takeover.lost for takeover in world.judge.takeovers} == {0}


@pytest.mark.parametrize("cell", SELECTORS)
def test_a_switchover_that_the_selector_does_not_follow_is_taken_back(cell):
    world = story(cell, "stick-selector", "order s1 switchover", "wait 400")
    assert last_result(world).outcome is Outcome.FAILED
    assert (drivers(world), world.judge.takeovers[-1].lost) == (["a", "a"], 0)
    assert Alarm.FENCE_FAULT in alarms(world)


@pytest.mark.parametrize("cell", SELECTORS)
def test_an_uncommanded_change_of_the_selector_is_put_right(cell):
    world = story(cell, "fix-roles", "flip-selector", "wait 60")
    assert world.judge.connected == "a"
    assert Alarm.FENCE_FAULT in alarms(world)


@pytest.mark.parametrize(
    ("wire", "words"),
    [("b a on", "b to a is stuck on"), ("b a off", "b to a is stuck off"),
     ("a b on", "a to b is stuck on")],
)  # fmt: skip
def test_a_stuck_wire_raises_an_alarm(wire, words):
    world = story(WIRED, "fix-roles", f"stick-wire {wire}", "wait 500")
    assert [words in alarm.reason for alarm in world.view().alarms] == [True]


def test_flapping_stops_failovers_until_the_operator_resumes():
    world = story(SELECTORS[0], *["fault primary 20", "wait 200"] * 3, "fault primary", "wait 200")
    assert drivers(world) == ["a", "b", "a", "b"]
    assert Alarm.FLAPPING in alarms(world)
    assert drivers(then(world, "order s1 resume", "wait 100"))[-1] == "a"


@pytest.mark.parametrize("order", ["pause", "disqualify b"])
def test_an_operator_can_keep_the_standby_from_taking_over(order):
    world = story(SELECTORS[0], f"order s1 {order}", "crash a", "wait 300")
    assert (drivers(world), world.view().state) == (["a"], State.BLOCKED)
    assert drivers(then(world, "order s1 failover", "wait 100")) == ["a", "b"]


@pytest.mark.parametrize("cell", AUTOMATIC)
def test_a_standby_with_another_program_is_not_qualified(cell):
    world = story(cell, "crash b", "wait 100", "power-on b wrong", "wait 400")
    assert "runs program 8" in world.view().plcs[1].reason
    assert Alarm.MISMATCH in alarms(world)


@pytest.mark.parametrize("cell", AUTOMATIC)
def test_a_setpoint_with_no_standby_is_answered_as_unprotected(cell):
    world = story(cell, "order s1 set", "wait 100")
    assert last_result(world).outcome is Outcome.DONE
    then(world, "power-off b", "order s1 set", "wait 300")
    assert last_result(world).outcome is Outcome.UNPROTECTED


def test_after_a_total_power_loss_the_newest_image_wins():
    world = story(
        LEASE, "order s1 switchover", "wait 200", "power-off a", "wait 200", "power-off b",
        "kill s1", "power-on a", "start s1", "wait 600",
    )  # fmt: skip
    assert world.judge.running == []
    then(world, "power-on b", "settle")
    assert (drivers(world)[-1], world.judge.takeovers[-1].lost) == ("b", 0)


def test_a_second_supervisor_observes_until_the_first_is_gone():
    world = story(WIRED, "fix-roles", "start s2", "wait 1000")
    assert world.hosts["s2"].core.view(world.clock.now).state is State.OBSERVING
    then(world, "kill s1", "wait 50", "settle")
    assert world.view().term == 2


@pytest.mark.parametrize(("journalled_term", "term"), [(1, 2), (0, 0)])
def test_a_restarted_supervisor_does_not_wait_for_its_own_term_to_fall_silent(
    journalled_term, term
):
    world = story(WIRED, "fix-roles", "kill s1")
    world.hosts["s1"] = Host(world, "s1", Memory(journalled_term))
    assert then(world, "wait 60").view().term == term
    assert then(world, "settle").view().term == 2


def test_the_guard_allows_for_wires_that_the_new_configuration_has_dropped():
    """The cut must come after the new supervisor's claim, and before its first grant."""
    hits = 0
    for ms in range(10, 50, 2):
        world = story(f"{WIRED} output_delay=0.06 wire_scans=40", "kill s1")
        world.params = replace(world.params, wire_timeout_s=0.0)
        world.hosts["s1"] = Host(world, "s1", Memory(1))
        then(world, f"wait {ms}", "cut s1 a", "wait 200", "order s1 failover b", "wait 800")
        wired = Status.decode(world.plcs[0].block.status).wire_ms == 400
        hits += wired and drivers(world) == ["a", "b"]
    assert hits


def test_a_stray_write_to_a_direct_standby_is_mended():
    world = story(SELECTORS[1])
    world.plcs[1].image[-1] = 99
    assert then(world, "wait 200").plcs[1].image[-1] == 0


@pytest.mark.parametrize("cell", AUTOMATIC)
def test_an_approved_program_is_qualified_and_takes_over(cell):
    world = story(cell, "crash b", "wait 100", "power-on b wrong", "wait 200", "order s1 update")
    assert drivers(then(world, "settle", "crash a", "wait 400")) == ["a", "b"]


@pytest.mark.parametrize("cell", SELECTORS)
def test_without_its_mandate_a_supervisor_leaves_a_selector_alone(cell):
    world = story(cell)
    world.hosts["s1"].core.set_mandate(world.clock.now)
    then(world, "wait 20", "crash a", "wait 600")
    assert (drivers(world), world.selector.select) == (["a"], 0)
    assert Alarm.NOT_IN_CHARGE in alarms(world)


def test_without_its_mandate_a_supervisor_goes_on_under_a_lease_until_the_owner_comes():
    world = story(WIRED)
    world.hosts["s1"].core.set_mandate(world.clock.now)
    assert drivers(then(world, "fault a 50", "wait 400", "fix-roles", "start s2")) == ["a", "b"]
    world.hosts["s2"].core.set_mandate(1e9)
    then(world, "wait 1500")
    states = [world.hosts[name].core.view(world.clock.now).state for name in ("s1", "s2")]
    assert states == [State.OBSERVING, State.REDUNDANT]


@pytest.mark.parametrize("cell", SELECTORS)
def test_a_reply_that_waits_out_a_freeze_does_not_age_the_standby(cell):
    for ms in range(30):
        lines = f"wait {ms}", "freeze s1 300", "wait 20", "power-off a", "wait 600"
        assert drivers(story(f"{cell} latency=0.002", *lines)) == ["a", "b"], ms
