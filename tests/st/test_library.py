"""The generated timers, counters and PID: what they compute, and that a takeover is no bump."""

import pytest

from plc_supervisor.codegen import DIALECTS
from plc_supervisor.core.contract import MAKE_UP, UNKNOWN_AGE_MS, Op
from tests.st.plc import LIBRARY_LOGIC, LIBRARY_TAGS, Supervised, make_cell

pytestmark = pytest.mark.parametrize("dialect", DIALECTS)

# One character is one scan of 10 ms. Each timer is set to 30 ms, and each counter to 3.
SIGNAL = "..#.....######.....##.#....."
TRACES = {
    "on_delay": "...........###..............",
    "off_delay": "..####..#########..#######..",
    "pulse": "..###...###........###......",
    "up": "...................#########",
    "down": "...................#########",
}


def start(folder, dialect, clock_ms=0):
    return Supervised(make_cell(folder, LIBRARY_TAGS), dialect, LIBRARY_LOGIC, clock_ms)


def primary(folder, dialect, preset_ms):
    plc = start(folder, dialect)
    plc.send(Op.PROMOTE)
    plc["preset_ms"], plc["down_count"], plc["level"] = preset_ms, 3, 4.0
    return plc


def heir_of(plc, folder, dialect, flags, age_ms):
    """A PLC with another clock, whose first scan comes `age_ms` after the next one of `plc`."""
    heir = start(folder, dialect, clock_ms=500_000)
    heir.commit(plc.freeze(), age_ms - 10)
    heir["signal"] = plc["signal"]
    heir.send(Op.PROMOTE, flags)
    assert heir["rb_takeover"]
    return heir


def test_timers_and_counters_follow_the_standard_whenever_a_takeover_comes(tmp_path, dialect):
    for takeover in (None, *range(1, len(SIGNAL))):
        plc, traces = primary(tmp_path, dialect, 30), dict.fromkeys(TRACES, "")
        image = plc.freeze()
        for scan, level in enumerate(SIGNAL):
            if scan == takeover:
                plc = start(tmp_path, dialect, clock_ms=500_000)
                plc.commit(image)
            plc["signal"] = level == "#"
            if scan == takeover:
                plc.send(Op.PROMOTE)
            else:
                image = plc.freeze()
            for name in traces:
                traces[name] += ".#"[plc[name]["Q"]]
        assert traces == TRACES, takeover
        assert plc["up_count"] == 4


@pytest.mark.parametrize(
    ("flags", "age_ms", "added_ms"),
    [(MAKE_UP, 250, 250), (0, 250, 10), (MAKE_UP, UNKNOWN_AGE_MS, 10)],
)
def test_running_timers_make_up_only_a_known_gap_and_only_if_told_to(
    tmp_path, dialect, flags, age_ms, added_ms
):
    for signal, timers in ((True, ("on_delay", "pulse")), (False, ("off_delay",))):
        plc = primary(tmp_path, dialect, 5000)
        for level in (True, signal, signal):
            plc["signal"] = level
            plc.step()
        heir = heir_of(plc, tmp_path, dialect, flags, age_ms)
        for name in timers:
            assert plc[name]["ET"] > 0
            assert heir[name]["ET"] == plc[name]["ET"] + added_ms


def test_the_pid_output_carries_on_after_a_long_gap(tmp_path, dialect):
    plc = primary(tmp_path, dialect, 0)
    plc.step()
    before = plc["i_sum"]
    for _ in range(20):
        plc.step()
    each_scan = 3.0 * (10.0 - 4.0) * 0.01
    assert plc["i_sum"] == pytest.approx(before + 20 * each_scan, rel=1e-5)
    assert plc["loop"]["OUT"] == pytest.approx(2.0 * (10.0 - 4.0) + plc["i_sum"], rel=1e-5)
    heir = heir_of(plc, tmp_path, dialect, MAKE_UP, 5000)
    longest = 3.0 * (10.0 - 4.0) * plc.cell.params.longest_scan_s
    assert heir["loop"]["OUT"] - plc["loop"]["OUT"] == pytest.approx(longest, rel=1e-4)


def test_the_pid_brakes_on_a_rising_input_and_does_not_wind_up(tmp_path, dialect):
    plc = primary(tmp_path, dialect, 0)
    plc.step()
    plc["level"] = 4.0625
    plc.step()
    expected = 2.0 * (10.0 - 4.0625 - 0.5 * 0.0625 / 0.01) + plc["i_sum"]
    assert plc["loop"]["OUT"] == pytest.approx(expected, rel=1e-5)
    plc["level"] = -1e6
    plc.step()
    assert (plc["loop"]["OUT"], plc["i_sum"]) == (100.0, 100.0)
