"""The two processes of the daemon: starting, stopping, and losing either."""

import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import pytest

from plc_supervisor.engine.uplink import MAX_BACKLOG
from plc_supervisor.front.client import NoDaemonError
from tests.support import scripted_daemon as script
from tests.support.scripted_daemon import Scripted, is_gone, until, write_config


@pytest.fixture
def daemon(tmp_path):
    with Scripted(write_config(tmp_path)) as running:
        yield running


def notices(daemon):
    return [event.details["what"] for event in daemon.events("daemon")]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_to_the_whole_group_stops_it_cleanly(daemon, number):
    front = daemon.front_pid()
    os.killpg(daemon.process.pid, number)
    assert daemon.process.wait(60) == 0
    assert is_gone(front)
    assert notices(daemon) == ["started", "stopped"]
    assert daemon.logged()[-1]["what"] == "stopped"
    with pytest.raises(NoDaemonError):
        daemon.client.status()


def test_sighup_to_the_whole_group_reloads(daemon):
    os.killpg(daemon.process.pid, signal.SIGHUP)
    until(lambda: notices(daemon) == ["started", "reloaded"])
    until(daemon.is_fresh)


def test_a_second_daemon_is_refused_with_the_first_ones_pid(daemon):
    command = [sys.executable, "-m", "plc_supervisor", "run", daemon.config]
    second = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert second.returncode == 5
    assert f"pid {daemon.process.pid}" in second.stderr
    until(daemon.is_fresh)


def test_what_was_acknowledged_survives_kill_9_of_both_processes(daemon):
    daemon.client.command("pause")
    assert daemon.set("level", 42.5)["journalled"]
    os.killpg(daemon.process.pid, signal.SIGKILL)
    daemon.process.wait()
    daemon.start()
    assert (daemon.cell()["paused"], daemon.cell()["term"]) == (True, 2)
    assert daemon.value("level") == 42.5


def test_the_front_follows_a_killed_engine_and_says_so(daemon):
    front = daemon.front_pid()
    daemon.process.kill()
    daemon.process.wait()
    until(lambda: is_gone(front))
    assert notices(daemon) == ["started", "error"]


def test_a_killed_front_is_replaced_without_reading_the_configuration(daemon):
    daemon.config.write_text("half an edit")
    front = daemon.front_pid()
    os.kill(front, signal.SIGKILL)
    until(lambda: daemon.front_pid() != front)
    assert daemon.set("level", 3)["outcome"] == "done"
    assert notices(daemon) == ["started", "front_restarted"]
    assert daemon.cell()["term"] == 1


def test_a_stop_while_the_front_is_down_is_still_journalled(daemon):
    os.kill(daemon.front_pid(), signal.SIGKILL)
    daemon.stop()
    assert "stopped" in notices(daemon)


def test_a_frozen_front_does_not_keep_the_daemon_from_stopping(daemon):
    front = daemon.front_pid()
    os.kill(front, signal.SIGSTOP)
    daemon.stop()
    until(lambda: is_gone(front))
    assert "did not reach the journal" in daemon.log.read_text()


def test_events_past_the_backlog_are_counted_as_lost(daemon):
    daemon.set("script", MAX_BACKLOG + 500)
    until(lambda: daemon.events("command"))
    daemon.stop()
    numbers = [event.details["number"] for event in daemon.events("health")]
    assert numbers == list(range(numbers[0], MAX_BACKLOG + 500))
    with closing(sqlite3.connect(daemon.data_dir / "journal.db")) as db:
        losses = db.execute("SELECT details FROM events WHERE kind = 'loss'").fetchall()
    assert losses == [('{"count": 501}',)]  # the command's own event needs a place too


def test_a_frozen_engine_reads_as_unknown_and_its_time_is_not_observed(daemon):
    until(lambda: daemon.journal.periods("tank"))
    daemon.process.send_signal(signal.SIGSTOP)
    until(lambda: "engine_stale" in daemon.alarms())
    frozen = time.time()
    assert daemon.client.status()["stale"]
    assert daemon.cell()["state"] == "unknown"
    assert daemon.client.command("pause")["outcome"] == "refused"
    daemon.process.send_signal(signal.SIGCONT)
    until(lambda: daemon.journal.periods("tank")[-1].end > frozen)
    assert not any(p.start < frozen < p.end for p in daemon.journal.periods("tank"))
    until(lambda: not daemon.alarms())
    assert not daemon.cell()["paused"]


@pytest.mark.parametrize("fault", [script.RAISE, script.RAISE_IN_SUBMIT])
def test_a_failed_runner_is_restarted_with_its_memory_and_spares_the_others(tmp_path, fault):
    with Scripted(write_config(tmp_path, ("tank", "mixer"))) as daemon:
        daemon.client.command("pause", "tank")
        daemon.client.command("set", "tank", tag="level", value="7")
        daemon.client.command("set", "tank", tag="script", value=str(fault))
        until(lambda: daemon.cell()["term"] == 2)
        assert daemon.cell()["paused"]
        assert daemon.value("level") == 7
        assert daemon.client.status("mixer")["cells"][0]["term"] == 1
        assert "cell_restarted" in daemon.alarms()
        until(lambda: any("scripted fault" in event.reason for event in daemon.events("daemon")))


def test_the_console_log_spells_out_control_characters(daemon):
    daemon.stop()
    daemon.start("console")
    daemon.set("note", "\x1b[2J")
    daemon.stop()
    assert "[2J" in daemon.log.read_text()
    assert "\x1b" not in daemon.log.read_text()
