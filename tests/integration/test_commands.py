"""The command line and the control socket, against a daemon with a scripted cell."""

import json
import os
import pwd
import signal
import socket
import stat
import subprocess
import sys
from contextlib import ExitStack

import pytest

from plc_supervisor.front.client import MAX_REQUEST_BYTES, ControlError, socket_address
from plc_supervisor.front.control import MAX_CLIENTS
from tests.support import scripted_daemon as script
from tests.support.scripted_daemon import Scripted, until, write_config

PLCSUP = [sys.executable, "-m", "plc_supervisor"]


@pytest.fixture
def daemon(tmp_path):
    with Scripted(write_config(tmp_path / ("longer than a socket address " * 4))) as running:
        yield running


def plcsup(*words, stdin=subprocess.DEVNULL):
    done = subprocess.run([*PLCSUP, *words], stdin=stdin, capture_output=True, text=True)
    assert "Traceback" not in done.stderr
    return done


def connect(daemon):
    link = socket.socket(socket.AF_UNIX)
    with socket_address(daemon.data_dir) as address:
        link.connect(address)
    return link


def test_status_tells_redundant_from_degraded_from_no_daemon(daemon):
    done = plcsup("status", daemon.config, "--tags")
    assert done.returncode == 0
    assert "tank: REDUNDANT" in done.stdout
    assert "STRING[20]" in done.stdout
    assert plcsup("pause", daemon.config).returncode == 0
    done = plcsup("status", daemon.data_dir, "--json")
    assert done.returncode == 4
    assert json.loads(done.stdout)["cells"][0]["paused"]
    daemon.stop()
    done = plcsup("status", daemon.config, "--json")
    assert (done.returncode, json.loads(done.stdout)["error"]) == (3, "no_daemon")


@pytest.mark.parametrize(("ending", "code"), [("ctrl-c", 130), ("closed pipe", 141)])
def test_watch_repeats_until_it_is_ended(daemon, ending, code):
    pipe, command = subprocess.PIPE, [*PLCSUP, "status", daemon.data_dir, "--watch", "--json"]
    with subprocess.Popen(
        command,
        stdout=pipe,
        stderr=pipe,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as watch:
        assert json.loads(watch.stdout.readline())["cells"]
        assert json.loads(watch.stdout.readline())["cells"]
        if ending == "ctrl-c":
            watch.send_signal(signal.SIGINT)
        else:
            watch.stdout.close()
        assert (watch.wait(60), watch.stderr.read()) == (code, b"")


def test_set_takes_negative_numbers_and_says_when_it_is_unprotected(daemon):
    assert plcsup("set", daemon.data_dir, "level", "-1e3").returncode == 0
    assert daemon.value("level") == -1000
    daemon.set("script", script.LOSE_STANDBY)
    assert plcsup("set", daemon.data_dir, "level", "5").returncode == 6


def test_bad_commands_are_explained_and_journalled_with_their_user(daemon):
    attempts = {
        ("set", "levle", "1"): "did you mean 'level'",
        ("set", "level", "'); DROP TABLE events; --\x1b[2J\udcff"): "REAL takes",
        ("set", "count", "1"): "only a setpoint",
        ("resync", "z"): "has no PLC 'z'",
        ("pause", "--cell", "mixer"): "no cell 'mixer'",
    }
    for (verb, *words), message in attempts.items():
        done = plcsup(verb, daemon.data_dir, *words)
        assert done.returncode == 2
        assert message in done.stderr
    daemon.stop()
    assert [(e.details["outcome"], e.details["user"]) for e in daemon.events("command")] == [
        ("refused", pwd.getpwuid(os.getuid()).pw_name)
    ] * len(attempts)
    history = plcsup("history", daemon.config).stdout
    assert "DROP TABLE" in history
    assert "\x1b" not in history


def test_failover_needs_yes_when_there_is_no_terminal(daemon):
    done = plcsup("failover", daemon.data_dir)
    assert done.returncode == 7
    assert "two PLCs may drive" in done.stderr
    assert not daemon.events("command")
    done = plcsup("failover", daemon.data_dir, "--yes", "--json")
    assert (done.returncode, json.loads(done.stdout)["message"]) == (0, "plc=b off=a")


@pytest.mark.parametrize(("answer", "code"), [(b"yes\n", 0), (b"\n", 7)])
def test_failover_asks_on_a_terminal(daemon, answer, code):
    keyboard, terminal = os.openpty()
    try:
        os.write(keyboard, answer)
        assert plcsup("failover", daemon.data_dir, stdin=terminal).returncode == code
    finally:
        os.close(keyboard)
        os.close(terminal)


def test_restore_previous_brings_back_the_setpoints_from_before_a_cold_start(daemon):
    assert plcsup("restore", daemon.data_dir, "--previous", "--yes").returncode == 5
    daemon.set("level", 61.5)
    daemon.set("script", script.COLD_START)
    assert daemon.value("level") == 0
    done = plcsup("restore", daemon.data_dir, "--previous", "--yes")
    assert done.returncode == 0
    assert "61.5" in done.stderr
    assert daemon.value("level") == 61.5


def test_restore_asks_again_if_the_values_have_changed(daemon):
    daemon.set("level", 1)
    token = daemon.client.command("restore")["token"]
    daemon.set("level", 2)
    assert daemon.client.command("restore", confirmed=True, token=token)["outcome"] == "confirm"


def test_history_filters_with_no_daemon_running(tmp_path):
    config = write_config(tmp_path, ("tank", "mixer"))
    assert plcsup("history", config).stdout == "no events\n"
    with Scripted(config) as daemon:
        assert "name a cell" in plcsup("pause", config).stderr
        assert plcsup("pause", config, "--cell", "mixer").returncode == 0
        assert daemon.client.history("mixer", limit=1)[0]["details"]["verb"] == "pause"
        daemon.stop()

    def events(*words):
        return json.loads(plcsup("history", daemon.data_dir, "--json", *words).stdout)["events"]

    assert {event["cell"] for event in events("--cell", "tank")} == {"tank", None}
    assert len(events("--limit", "2", "--since", "1h")) == 2
    assert events("--since", "2999-01-01") == []
    for words in (("--limit", "0"), ("--since", "lately"), ("--cell", "pump")):
        assert plcsup("history", daemon.data_dir, *words).returncode == 2


def test_the_socket_is_closed_to_others_and_explains_bad_requests(daemon):
    assert stat.S_IMODE((daemon.data_dir / "control.sock").stat().st_mode) == 0o660
    front = daemon.front_pid()
    for line in (
        b"\xff",
        b"[" * 100_000,
        b'{"op": []}',
        b'{"op": "history", "since": NaN}',
        b'{"op": "history", "limit": 0}',
        b'{"op": "command", "verb": "pause", "user": "someone else"}',
        b'{"op": "command", "verb": "failover", "confirmed": "no"}',
        b'{"op": "command", "verb": "set"}',
        b"x" * (MAX_REQUEST_BYTES + 1),
    ):
        with connect(daemon) as link, link.makefile("rb") as replies:
            link.sendall(line + b"\n")
            assert json.loads(replies.readline())["error"] == "bad_request"
    assert daemon.front_pid() == front


def test_too_many_clients_are_turned_away(daemon):
    with ExitStack() as stack:
        for _ in range(MAX_CLIENTS):
            stack.enter_context(connect(daemon))
        with pytest.raises(ControlError, match="clients at once"):
            daemon.client.status()
    until(daemon.is_fresh)


def test_too_many_requests_are_turned_away(daemon):
    with connect(daemon) as link, link.makefile("rb") as replies:
        for _ in range(200):
            link.sendall(b"0\n" * 500)
            if any(json.loads(replies.readline())["error"] == "busy" for _ in range(500)):
                break
        else:
            pytest.fail("no request was refused")
    until(daemon.is_fresh)
