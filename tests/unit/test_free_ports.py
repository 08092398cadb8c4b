"""Simulators that run side by side, as under a parallel test run, never share a port."""

import socket

import pytest

from plc_supervisor.settings.errors import ConfigError
from plc_supervisor.sim.example import PORTS_VARIABLE, free_ports, port_range


def test_no_port_is_given_twice():
    ports = [port for _ in range(200) for port in free_ports(3)]
    assert len(set(ports)) == 600
    assert set(ports) <= set(port_range())


def test_the_variable_narrows_the_choice_and_a_port_in_use_is_passed_over(monkeypatch):
    (port,) = free_ports(1)
    monkeypatch.setenv(PORTS_VARIABLE, f"{port}-{port}")
    assert free_ports(1) == [port]
    with socket.create_server(("127.0.0.1", port)), pytest.raises(OSError, match="not 1 free"):
        free_ports(1)


@pytest.mark.parametrize("text", ["12000", "low-high", "13000-12000", "0-10", "65000-66000"])
def test_a_bad_range_is_refused(monkeypatch, text):
    monkeypatch.setenv(PORTS_VARIABLE, text)
    with pytest.raises(ConfigError, match=PORTS_VARIABLE):
        free_ports(1)
