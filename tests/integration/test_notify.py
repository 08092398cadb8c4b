"""What the daemon tells a service manager, heard on a socket of the test's own."""

import signal
import socket
import time
import uuid
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.scripted_daemon import Scripted, until, write_config


def hear(manager, wanted):
    """The fields of the next message that has the line `wanted`."""
    manager.settimeout(60)
    deadline = time.monotonic() + 60
    while wanted not in (lines := manager.recv(4096).decode().split("\n")):
        assert time.monotonic() < deadline, f"{wanted} never came"
    return dict(line.split("=", 1) for line in lines)


def drain(manager):
    manager.setblocking(False)
    with suppress(BlockingIOError):
        while True:
            manager.recv(4096)


@pytest.mark.parametrize("abstract", [False, True], ids=["path", "abstract"])
def test_a_life_as_the_manager_hears_it(tmp_path, monkeypatch, abstract):
    name = f"@plcsup-test-{uuid.uuid4().hex}" if abstract else str(tmp_path / "n")
    monkeypatch.setenv("NOTIFY_SOCKET", name)
    monkeypatch.setenv("WATCHDOG_USEC", "600000")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("\0" + name[1:] if abstract else name)
        with Scripted(write_config(tmp_path)) as daemon:
            engine = daemon.process
            assert hear(manager, "READY=1")["STATUS"] == "supervising tank"
            assert b"NOTIFY_SOCKET" not in Path(f"/proc/{daemon.front_pid()}/environ").read_bytes()
            hear(manager, "WATCHDOG=1")

            engine.send_signal(signal.SIGSTOP)
            until(lambda: "engine_stale" in daemon.alarms())
            drain(manager)
            manager.settimeout(1.0)
            with pytest.raises(TimeoutError):
                manager.recv(4096)
            engine.send_signal(signal.SIGCONT)
            hear(manager, "WATCHDOG=1")

            daemon.config.write_text("broken")
            engine.send_signal(signal.SIGHUP)
            assert int(hear(manager, "RELOADING=1")["MONOTONIC_USEC"]) > 0
            assert "the last reload failed" in hear(manager, "READY=1")["STATUS"]

            engine.terminate()
            hear(manager, "STOPPING=1")
            assert engine.wait(60) == 0
