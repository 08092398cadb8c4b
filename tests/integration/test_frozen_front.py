"""The engine replaces a front that has fallen silent, and no other."""

import os
import signal
import sqlite3
import time
from contextlib import closing

import pytest

from tests.support.scripted_daemon import Scripted, is_gone, until, write_config

FROZEN_S = 4.0


@pytest.fixture
def daemon(tmp_path, monkeypatch):
    monkeypatch.setenv("SCRIPTED_FROZEN_S", str(FROZEN_S))
    with Scripted(write_config(tmp_path)) as running:
        yield running


def test_a_frozen_front_is_replaced_and_the_journal_says_why(daemon):
    front = daemon.front_pid()
    os.kill(front, signal.SIGSTOP)
    until(lambda: is_gone(front))
    until(daemon.is_fresh)
    assert daemon.set("level", 3)["journalled"]
    assert daemon.events("daemon")[-1].reason == "the front did not answer for 4 s and was killed"
    assert daemon.cell()["term"] == 1


def test_time_in_which_the_engine_was_frozen_too_does_not_count(daemon):
    front = daemon.front_pid()
    os.killpg(daemon.process.pid, signal.SIGSTOP)
    time.sleep(FROZEN_S + 1)
    daemon.process.send_signal(signal.SIGCONT)
    time.sleep(0.5)
    os.kill(front, signal.SIGCONT)
    until(daemon.is_fresh)
    assert daemon.front_pid() == front


def test_a_front_that_cannot_write_the_journal_is_left_alone(daemon):
    front = daemon.front_pid()
    until(lambda: daemon.events("daemon"))
    with closing(sqlite3.connect(daemon.data_dir / "journal.db")) as db:
        db.execute("BEGIN IMMEDIATE")
        assert not daemon.set("level", 3)["journalled"]
        time.sleep(FROZEN_S)
        assert daemon.front_pid() == front
