"""Dating a PLC's clock readings."""

import math

import pytest

from plc_supervisor.core.plc.clock import PlcClock


def clock_at(reading_ms, now):
    clock = PlcClock(0.001)
    assert clock.note(reading_ms, -math.inf, now) == now
    return clock


@pytest.mark.parametrize("first_ms", [1000, 2**32 - 4])
def test_a_reply_that_is_read_late_keeps_its_time(first_ms):
    clock = clock_at(first_ms, 50.0)
    assert clock.note((first_ms + 10) % 2**32, 49.999, 50.2) == pytest.approx(50.01, abs=1e-4)
    assert clock.reading_at(49.97) == first_ms - 30


def test_a_quicker_reply_corrects_a_slow_first_one():
    assert clock_at(1000, 50.2).note(1210, 50.0, 50.21) == 50.21
    assert clock_at(1000, 50.2).note(1300, 50.0, 50.3) == 50.3


def test_a_clock_that_is_too_slow_does_not_fall_back():
    clock = clock_at(0, 0.0)
    for step in range(1, 1000):
        read_at = clock.note(5 * step, (step - 1) / 100, step / 100)
    assert read_at == 9.98


def test_a_restarted_clock_starts_anew():
    clock = clock_at(1000, 50.0)
    clock.forget()
    assert clock.note(1010, 50.0, 80.0) == 80.0
