"""Every reason has a code, which lasts on the way to the front."""

import pickle

import pytest

from plc_supervisor.core.reasons import NONE, Reason, code_of, joined
from plc_supervisor.core.report import EventKind
from tests.simulation.generate import scenario
from tests.simulation.scenario import play

EXPLAINED = (
    EventKind.STATE, EventKind.ROLE, EventKind.ABANDONED, EventKind.HEALTH, EventKind.QUALIFIED
)  # fmt: skip


def test_a_reason_is_still_a_text():
    reason = Reason("paused", "is paused").after("it")
    assert (reason, reason.code) == ("it is paused", "paused")
    assert not NONE.after("it")
    assert joined([NONE, reason, Reason("holding", "holds")]) == "it is paused; holds"


def test_whatever_happens_each_reason_has_a_code():
    events = [
        event
        for seed in range(60)
        for host in play(scenario(seed)).hosts.values()
        for event in pickle.loads(pickle.dumps(host.events))
        if event.kind in EXPLAINED
    ]
    assert [event for event in events if not code_of(event.reason)] == []
    assert len({event.reason.code for event in events}) > 20


@pytest.mark.parametrize(
    ("fence", "lines", "code"),
    [
        ("selector", [], "redundant"),
        ("selector", ["order s1 pause", "power-off a"], "paused"),
        ("selector", ["cut s1 selector"], "selector_silent"),
        ("selector", ["order s1 disqualify b", "crash a"], "disqualified"),
        ("manual", ["power-off a"], "stop_unconfirmed"),
        ("lease", ["fault b"], "plc_fault"),
    ],
)
def test_the_code_names_what_is_in_the_way(fence, lines, code):
    story = [f"cell mode=block fence={fence}", "start s1", "settle", *lines, "wait 400"]
    assert play("\n".join(story)).view().reason.code == code
