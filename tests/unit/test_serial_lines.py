"""RTU URLs, and what `check` says of serial lines and second paths."""

import re
import tomllib

import pytest

from plc_protocols.rtu_frames import Wire
from plc_supervisor.settings.cell import resolve_cell
from plc_supervisor.settings.endpoints import parse_endpoint, wire_of
from plc_supervisor.settings.errors import ConfigError, Problems
from plc_supervisor.settings.load import load
from plc_supervisor.settings.schema import CellTable
from plc_supervisor.settings.serial_lines import check_lines
from plc_supervisor.sim.example import write_tank_config

SLOW = {"a": {"url": "modbus-rtu:///dev/ttyX0?baud=9600"}}


def checked(folder, mode="direct", fence="manual", **options):
    path = write_tank_config(folder, mode, fence, **options)
    table, problems = tomllib.loads(path.read_text())["cell"][0], Problems(path)
    check_lines([resolve_cell(CellTable.model_validate(table), folder, problems)], problems)
    return "\n".join(problems.errors), "\n".join(problems.warnings)


@pytest.mark.parametrize(
    ("url", "place", "wire"),
    [
        ("modbus-rtu:///dev/ttyUSB0", ("/dev/ttyUSB0", 0), Wire(19200, "E", 1)),
        ("modbus-rtu:///dev/a:1?stop=2&parity=n&baud=9600", ("/dev/a:1", 0), Wire(9600, "N", 2)),
        ("modbus-rtu+tcp://Box:4001", ("box", 4001), Wire(0)),
        ("modbus://box", ("box", 502), None),
    ],
)
def test_urls(url, place, wire):
    assert (parse_endpoint(url)[1:], wire_of(url)) == (place, wire)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("modbus-rtu://dev/tty", "not a device URL"),
        ("modbus-rtu+tcp://box", "not a device URL"),
        ("modbus-rtu:///dev/tty?baudrate=9600", "did you mean 'baud'"),
        ("modbus-rtu:///dev/tty?baud=0", "from 300"),
        ("modbus-rtu:///dev/tty?parity=even", "N, E or O"),
        ("modbus-rtu:///dev/tty?stop=1&stop=2", "twice"),
    ],
)
def test_wrong_urls(url, cause):
    with pytest.raises(ValueError, match=cause):
        parse_endpoint(url)


@pytest.mark.parametrize("mode", ["direct", "block"])
def test_a_slow_line_is_refused_with_times_that_work(tmp_path, mode):
    errors, _ = checked(tmp_path, mode, plc_keys=SLOW)
    assert "at 9600 baud" in errors
    cures = dict(re.findall(r"\]\.(timeout|max_lag): .* at least ([^,]+),", errors))
    assert len(cures) == 2
    assert checked(tmp_path, mode, plc_keys=SLOW, cell_keys=cures)[0] == ""


def test_load_checks_the_lines(tmp_path):
    with pytest.raises(ConfigError, match="at 9600 baud"):
        load(write_tank_config(tmp_path, plc_keys=SLOW))


def test_a_shared_line(tmp_path):
    def errors(url="modbus-rtu:///dev/ttyX0?baud=115200", unit=2, **both):
        a = {"url": "modbus-rtu:///dev/ttyX0?baud=115200", **both}
        keys = {"a": a, "b": {"url": url, "unit": unit, **both}}
        return checked(tmp_path, timeout_ms=1000, plc_keys=keys)[0]

    most = re.search(r"request_timeout: .* at most ([^,]+),", errors())[1]
    assert errors(request_timeout=most) == ""
    assert "same baud" in errors("modbus-rtu:///dev/ttyX0")
    assert "broadcast" in errors(unit=0)


def test_warnings_of_an_unknown_speed_and_an_unseen_restart(tmp_path):
    keys = {"a": {"url": "modbus-rtu+tcp://127.0.0.1:4001"}}
    errors, warnings = checked(tmp_path, timeout_ms=3000, plc_keys=keys)
    assert errors == ""
    assert "?baud=" in warnings
    assert "restart" in warnings


def test_a_second_path_must_differ(tmp_path):
    keys = {"a": {"url": "modbus://box", "second_url": "modbus://BOX:502"}}
    assert "second_url: is the same as url" in checked(tmp_path, plc_keys=keys)[0]


@pytest.mark.parametrize(
    ("fence", "warned"),
    [({"interlock": False}, True), ({"interlock": False, "lease": "60ms"}, False), ({}, False)],
)
def test_a_lease_must_outlast_the_change_of_path(tmp_path, fence, warned):
    keys = {"a": {"second_url": "modbus://box"}}
    _, warnings = checked(tmp_path, "block", "lease", plc_keys=keys, fence_keys=fence)
    assert ("fence.lease at least 60" in warnings) == warned
