"""A journal that cannot be written or read never stops the daemon."""

import os
import resource
import signal
import sqlite3
from contextlib import closing

from tests.support.scripted_daemon import Scripted, until, write_config

NO_LIMIT = resource.RLIM_INFINITY


def labels(daemon):
    return [event.details["label"] for event in daemon.events("command")]


def test_a_full_disk_raises_an_alarm_and_loses_nothing(tmp_path):
    with Scripted(write_config(tmp_path)) as daemon:
        front = daemon.front_pid()
        until(lambda: daemon.events("daemon"))  # the front answers before it has made the journal
        resource.prlimit(front, resource.RLIMIT_FSIZE, (0, NO_LIMIT))
        result = daemon.set("level", 1)
        assert (result["outcome"], result["journalled"]) == ("done", False)
        until(lambda: "journal_failing" in daemon.alarms())
        daemon.set("level", 2)
        resource.prlimit(front, resource.RLIMIT_FSIZE, (NO_LIMIT, NO_LIMIT))
        until(lambda: labels(daemon) == ["level = 1", "level = 2"])
        until(lambda: "journal_failing" not in daemon.alarms())


def test_events_outlive_a_front_that_dies_while_the_journal_is_locked(tmp_path):
    with Scripted(write_config(tmp_path)) as daemon:
        daemon.set("level", 1)
        with closing(sqlite3.connect(daemon.data_dir / "journal.db", timeout=30)) as db:
            db.execute("BEGIN IMMEDIATE")
            assert daemon.set("level", 2)["outcome"] == "done"
            until(lambda: "journal_failing" in daemon.alarms())
            os.kill(daemon.front_pid(), signal.SIGKILL)
        until(lambda: labels(daemon) == ["level = 1", "level = 2"])


def test_a_corrupt_journal_is_set_aside_whole(tmp_path):
    daemon, rubbish = Scripted(write_config(tmp_path)), b"not a database" * 1000
    daemon.data_dir.mkdir()
    (daemon.data_dir / "journal.db").write_bytes(rubbish)
    with daemon:
        until(lambda: daemon.alarms() >= {"memory_lost", "journal_corrupt"})
        daemon.set("level", 1)
        until(lambda: labels(daemon) == ["level = 1"])
    assert [p.read_bytes() for p in daemon.data_dir.glob("journal.corrupt-*.db")] == [rubbish]


def test_a_newer_journal_is_left_untouched(tmp_path):
    daemon = Scripted(write_config(tmp_path))
    daemon.data_dir.mkdir()
    path = daemon.data_dir / "journal.db"
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 999")
    before = path.read_bytes()
    with daemon:
        until(lambda: daemon.alarms() >= {"memory_lost", "journal_failing"})
        assert daemon.set("level", 1)["outcome"] == "done"
        daemon.stop()
    assert path.read_bytes() == before
