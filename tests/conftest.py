"""Settings that every test shares."""

import os

import pytest
from hypothesis import HealthCheck, settings

from plc_supervisor.sim.example import PORTS_VARIABLE, port_range

# A busy machine must not fail a test.
settings.register_profile("patient", deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("patient")

pytest.register_assert_rewrite("tests.support")

MOST_WORKERS = 8


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """A core each. With more workers than that, the daemons' low-priority fronts starve."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores, MOST_WORKERS)


def pytest_configure(config):
    """Give each worker, and every process that it starts, ports that no other worker takes."""
    if worker := getattr(config, "workerinput", None):
        ports, count = port_range(), worker["workercount"]
        size = len(ports) // count
        first = ports[size * (int(worker["workerid"].removeprefix("gw")) % count)]
        os.environ[PORTS_VARIABLE] = f"{first}-{first + size - 1}"


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_terminal_summary(terminalreporter):
    """After the list of skips. It goes by their reasons, which is all that a worker hands back."""
    from tests.support.programs import ABSENT, install_command

    yield
    skips = terminalreporter.stats.get("skipped", [])
    if count := sum(ABSENT in str(report.longrepr) for report in skips):
        terminalreporter.section(f"{count} skipped for want of a package; to run them", "-")
        terminalreporter.line(install_command())
