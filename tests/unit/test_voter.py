"""The voting rules, on a clock of the test's own."""

import itertools
import math
import struct

import pytest

from plc_supervisor.core.report import Quality
from plc_supervisor.core.voters.params import ChannelParams, Degrade, Output, Prefer, VoterParams
from plc_supervisor.core.voters.voter import Voter
from plc_supervisor.core.voters.writes import encode, patches

NAN = math.nan


class Bench:
    def __init__(self, required, count, limits=None, **keys):
        channels = tuple(ChannelParams(name, 0, **(limits or {})) for name in "abcdefg"[:count])
        band = {} if keys.get("discrete") else {"tolerance": 2.0, "hysteresis": 0.5}
        params = VoterParams(name="v", required=required, channels=channels, **band, **keys)
        self.voter, self.now = Voter(params, 0.0), 0.0

    def feed(self, *values, seconds=0.1):
        """None is a source that does not answer."""
        for _ in range(round(10 * seconds)):
            self.now += 0.1
            for channel, value in zip(self.voter.channels, values, strict=True):
                if value is not None:
                    channel.on_reading(value, self.now)
            self.voter.step(self.now)
        return self.voter.view()


def faulty(view):
    return "".join(channel.name for channel in view.channels if not channel.good)


def test_a_wild_source_never_moves_the_result_and_is_voted_out_after_the_delay():
    bench = Bench(2, 3)
    view = bench.feed(50, 51, 1e30, seconds=0.9)
    assert (view.value, view.quality) == (51, Quality.GOOD)
    view = bench.feed(50, 51, 1e30, seconds=0.4)
    assert (view.value, view.quality, faulty(view)) == (50.5, Quality.DEGRADED, "c")
    assert "c is voted out" in view.reason


def test_short_spikes_do_not_add_up():
    bench = Bench(2, 3)
    for _ in range(5):
        assert faulty(bench.feed(50, 50, 90, seconds=0.8)) == ""
        bench.feed(50, 50, 50)


def test_the_way_back_has_hysteresis_and_a_delay():
    bench = Bench(2, 3)
    bench.feed(50, 50, 53, seconds=2)
    assert faulty(bench.feed(50, 50, 51.8, seconds=10)) == "c"
    assert faulty(bench.feed(50, 50, 51.4, seconds=1.8)) == "c"
    assert bench.feed(50, 50, 51.4, seconds=0.5).quality is Quality.GOOD


@pytest.mark.parametrize("bad", [NAN, math.inf, -5, 101])
def test_what_is_no_measurement_is_left_out_at_once_and_returns_slowly(bad):
    bench = Bench(2, 3, {"low": 0, "high": 100})
    bench.feed(50, 51, 52)
    view = bench.feed(50, 51, bad)
    assert (view.value, faulty(view), view.channels[2].value) == (50.5, "c", None)
    assert faulty(bench.feed(50, 51, 52, seconds=1.8)) == "c"
    assert faulty(bench.feed(50, 51, 52, seconds=0.5)) == ""


def test_a_silent_source_goes_stale_but_not_while_the_supervisor_stood_still():
    bench = Bench(2, 3)
    bench.feed(50, 50, 50)
    bench.now += 30
    for channel in bench.voter.channels:
        channel.on_stall(30, bench.now)
    assert faulty(bench.feed(50, 50, None, seconds=0.8)) == ""
    assert "c is stale" in bench.feed(50, 50, None, seconds=0.4).reason


def test_nothing_is_known_until_every_source_has_had_its_time():
    bench = Bench(2, 3)
    assert bench.feed(50, 50, None, seconds=0.5).value is None
    assert bench.feed(50, 50, None, seconds=0.7).quality is Quality.DEGRADED


def test_two_that_disagree_cannot_say_which_is_wrong():
    bench = Bench(2, 2)
    bench.feed(50, 50)
    view = bench.feed(50, 53, seconds=2)
    assert (view.quorum, faulty(view)) == (False, "ab")
    assert not bench.feed(50, 51.8, seconds=5).quorum
    assert bench.feed(50, 51, seconds=2.5).quality is Quality.GOOD


@pytest.mark.parametrize(("prefer", "value"), [("median", 55), ("high", 60), ("low", 50)])
def test_one_out_of_two_goes_on_in_a_dispute(prefer, value):
    view = Bench(1, 2, prefer=Prefer(prefer)).feed(50, 60, seconds=2)
    assert (view.value, view.quality) == (value, Quality.DEGRADED)


def test_a_returning_source_settles_a_dispute():
    bench = Bench(2, 3)
    bench.feed(50, 50, 90, seconds=2)
    assert not bench.feed(50, 70, 90, seconds=2).quorum
    view = bench.feed(50, 70, 50, seconds=5)
    assert (view.value, view.quorum, faulty(view)) == (50, True, "b")


@pytest.mark.parametrize("values", [(10, 50, 90), (10, 10, 50, 50)])
def test_with_no_majority_nobody_is_voted_out(values):
    bench = Bench(len(values) // 2 + 1, len(values))
    assert not bench.feed(*values, seconds=3).quorum
    assert all(channel.votes for channel in bench.voter.channels)


@pytest.mark.parametrize(
    ("keys", "value", "quorum"),
    [({}, 50, False), ({"fallback": 0.0}, 0, False), ({"degrade": Degrade.REDUCE}, 60, True)],
)
def test_the_last_source(keys, value, quorum):
    bench = Bench(2, 3, **keys)
    bench.feed(50, 50, 50)
    view = bench.feed(60, NAN, NAN)
    assert (view.value, view.quorum) == (value, quorum)
    assert not bench.feed(NAN, NAN, NAN).quorum


@pytest.mark.parametrize("count", [2, 3, 4, 5])
def test_every_discrete_vote_is_m_true_of_n_and_stays_so(count):
    for required in range(1, count + 1):
        for values in itertools.product((0, 1), repeat=count):
            bench = Bench(required, count, discrete=True)
            for seconds in (0.1, 2):
                view = bench.feed(*values, seconds=seconds)
                assert not view.quorum or view.value is (sum(values) >= required)
            # The quorum goes only if the trues are voted out and fewer than M sources remain.
            falses = values.count(0)
            assert view.quorum != (count / 2 < falses < required), (required, values)


def test_a_discrete_dissenter_is_voted_out_unless_it_decides():
    assert "voted out" in Bench(2, 3, discrete=True).feed(1, 0, 0, seconds=2).reason
    view = Bench(1, 3, discrete=True).feed(1, 0, 0, seconds=2)
    assert (view.value, faulty(view)) == (True, "a")


def test_discrete_degrading():
    assert Bench(2, 3, discrete=True).feed(1, 0, NAN).value is False
    assert Bench(2, 3, discrete=True, degrade=Degrade.REDUCE).feed(1, 0, NAN).value is True


def test_scaling():
    assert Bench(2, 2, {"scale": 0.5, "offset": -25}).feed(150, 150).value == 50


@pytest.mark.parametrize(
    ("code", "value", "stored"),
    [("h", -1e9, -32768), ("h", 1e9, 32767), ("H", -1, 0), ("I", 2.6, 3), ("d", 1e300, 1e300)],
)
def test_results_are_clamped_to_their_tag(code, value, stored):
    assert struct.unpack(f">{code}", encode(Output(0, code), value).data) == (stored,)


def test_a_good_quality_never_arrives_before_its_value_nor_a_bad_one_after():
    bench = Bench(2, 2, result=Output(10, "f"), quality=Output(0, "H"), counter=Output(12, "H"))
    bench.feed(50, 50)
    assert patches(bench.voter, 7) == [(10, struct.pack(">fH", 50, 7)), (0, b"\0\2")]
    bench.feed(50, NAN)
    assert patches(bench.voter, 8)[0] == (0, b"\0\0")
