"""The size of a burst, against devices of several speeds."""

import pytest

from plc_supervisor.core.plc.burst_size import LONGEST, BurstSize
from tests.simulation.world import Setup

PARAMS = Setup(timeout=0.04, lease=0.04).params()


def sizes(reach, took_s, bursts=12):
    for _ in range(bursts):
        yield reach.size
        reach.on_burst(reach.size, reach.size, took_s(reach.size))


@pytest.mark.parametrize(
    ("took_s", "most"),
    [
        (lambda size: 0.0001 * size, LONGEST),
        (lambda size: 0.003 * size, 3),
        (lambda size: 0.015 * size, 2),
        (lambda size: 0.004, LONGEST),  # a long way off, but it answers them together
    ],
)
def test_a_burst_grows_only_while_it_fits_a_quarter_of_the_timeout(took_s, most):
    seen = list(sizes(BurstSize(PARAMS), took_s))
    assert max(seen) == seen[-1] == most


def test_a_short_burst_keeps_the_size_and_one_cut_short_lowers_it():
    reach = BurstSize(PARAMS)
    list(sizes(reach, lambda size: 0.001))
    reach.on_burst(3, 3, 0.0003)
    assert reach.size == LONGEST
    reach.on_burst(LONGEST, 3, 0.0003)
    assert reach.size == 6


def test_a_device_that_loses_every_burst_gets_them_ever_more_rarely():
    reach, tried_at = BurstSize(PARAMS), []
    for turn in range(5000):
        if reach.size == 1:
            reach.on_single()
        else:
            tried_at.append(turn)
            reach.on_lost_burst(reach.size)
    assert tried_at == [0, 17, 274, 4371]
