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
    """A test with real processes waits for half of its time, so one more than the cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores + 1, MOST_WORKERS)


def pytest_configure(config):
    """Give each worker, and every process that it starts, ports that no other worker takes."""
    if worker := getattr(config, "workerinput", None):
        ports, count = port_range(), worker["workercount"]
        size = len(ports) // count
        first = ports[size * (int(worker["workerid"].removeprefix("gw")) % count)]
        os.environ[PORTS_VARIABLE] = f"{first}-{first + size - 1}"
