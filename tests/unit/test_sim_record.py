"""The plant's record is the judge of every other test, so it must see what goes wrong."""

import pytest

from plc_supervisor.sim.frames import Contact, Frame, Sense, Wire
from plc_supervisor.sim.plc import Inputs
from plc_supervisor.sim.record import KEPT, Recorder
from plc_supervisor.sim.story import SETPOINT, judge

A, B, C = range(3)


def recorder(**options):
    traced = ["valve", "level_setpoint"]
    return Recorder("abc", 30, traced=traced, analogue=["valve"], **options)


def drives(plc, at, scan=1, valve=0.0, setpoint=SETPOINT):
    return Frame(plc, at, at, True, True, False, scan, (valve, setpoint))


def idle(plc, at, presenting=False):
    return Frame(plc, at, at, False, presenting, False, 0, (0.0, 0.0))


def play(*messages, until=1000, **options):
    plant = recorder(**options)
    for message in messages:
        (plant.move if isinstance(message, Contact) else plant.take)(message)
    return plant.read(until)


def test_two_drivers_are_detected():
    record = play(drives(A, 10), drives(B, 15), drives(A, 20), idle(B, 27))
    assert record.two_drivers_s == 12


def test_a_hung_plc_drives_until_its_cutoff():
    assert play(drives(A, 10), drives(B, 35)).two_drivers_s == 5
    assert play(drives(A, 10), drives(B, 40)).two_drivers_s == 0


def test_three_drivers_count_once():
    assert play(drives(A, 10), drives(B, 20), drives(C, 25)).two_drivers_s == 30


def test_a_standby_that_presents_outputs_with_no_selector_is_a_second_driver():
    assert play(drives(A, 10), idle(B, 20, presenting=True)).two_drivers_s == 20


def test_a_frame_sent_after_the_cutoff_does_not_reach_the_plant():
    late = drives(A, 20)._replace(sent=60)
    record = play(drives(A, 10), drives(B, 50), late, until=61)
    assert (record.two_drivers_s, record.late_frames, record.driver) == (0, 1, "b")


def test_a_handover_has_its_gap_loss_and_bump():
    record = play(drives(A, 10, 7, 25.0), idle(A, 20), drives(B, 65, 5, 23.5))
    (handover,) = record.handovers
    assert (handover.old, handover.new, handover.gap_s) == ("a", "b", 55)
    assert (handover.scans_lost, handover.bump, record.two_drivers_s) == (3, 1.5, 0)


@pytest.mark.parametrize(("old", "new", "lost"), [(255, 0, 0), (1, 254, 4), (10, 20, 0)])
def test_lost_scans_allow_for_wrap_around(old, new, lost):
    record = play(drives(A, 10, old), drives(B, 50, new), scan_modulus=256)
    assert record.handovers[0].scans_lost == lost


def test_a_primary_that_pauses_or_loses_state_is_on_record():
    paused = play(drives(A, 10, 1), idle(A, 20), drives(A, 30, 2))
    rewound = play(drives(A, 10, 9), drives(A, 20, 3))
    assert [(h.new, h.scans_lost) for h in paused.handovers] == [("a", 0)]
    assert [(h.new, h.scans_lost) for h in rewound.handovers] == [("a", 7)]


def test_only_the_selected_plc_reaches_the_plant():
    record = play(
        Contact(1, A), drives(A, 10, 1), Contact(12, None), drives(A, 20, 2), Contact(22, B),
        idle(B, 25, presenting=True), drives(B, 35, 2), until=40, selector=True,
    )  # fmt: skip
    assert [(h.gap_s, h.scans_lost) for h in record.handovers] == [(25, 0)]
    assert (record.two_drivers_s, record.two_running_s, record.driver) == (0, 5, "b")


def test_the_longest_gap_includes_one_that_has_not_ended():
    assert play(drives(A, 10, 1), drives(A, 20, 2), until=90).longest_gap_s == 70


def test_the_record_is_bounded():
    record = play(*(drives(n % 2, 50 * n + 1, n) for n in range(KEPT + 100)), until=1e9)
    assert (len(record.handovers), len(record.spans)) == (KEPT, KEPT)
    assert record.handover_count == KEPT + 99


def test_a_wire_edge_that_comes_late_is_lost():
    inputs = Inputs([B], delay_s=10)
    inputs.sample(Sense(0.0, (Wire(False, 0), Wire(True, 89))), last_scan=100)
    assert inputs.wires == [False]
    inputs.sample(Sense(0.0, (Wire(False, 0), Wire(True, 91))), last_scan=100)
    assert inputs.wires == [True]


@pytest.mark.parametrize(
    ("name", "moves", "frames", "broken"),
    [
        ("switchover", True, [drives(B, 50, 6)], ()),
        ("switchover", True, [drives(B, 50, 5)], ("a planned switchover lost scans",)),
        ("crash", True, [drives(B, 20, 6)], ("two PLCs drove at once",)),
        ("crash", True, [drives(A, 20, 6)], ("no other PLC took over",)),
        ("crash", True, [drives(B, 50, 6, valve=500)], ("the valve jumped",)),
        ("crash", True, [drives(B, 50, 6, setpoint=0)], ("the acknowledged setpoint was lost",)),
        ("supervisor", False, [idle(A, 15), drives(A, 20, 6)], ("the process was interrupted",)),
        ("supervisor", False, [drives(A, 12, 6), idle(A, 15)], ("the process stood still",)),
    ],
)
def test_the_demo_names_each_broken_promise(name, moves, frames, broken):
    before, after = play(drives(A, 10, 5), until=11), play(drives(A, 10, 5), *frames, until=50)
    assert judge(name, "", before, after, moves=moves).broken == broken
