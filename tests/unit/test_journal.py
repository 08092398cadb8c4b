import os
import sqlite3
import struct
import subprocess
import sys
from contextlib import closing

import pytest

from plc_supervisor.core.contract import Stamp
from plc_supervisor.core.report import CellView, Memory
from plc_supervisor.core.states import State
from plc_supervisor.engine.messages import CellSnapshot, Snapshot
from plc_supervisor.front.recorder import Recorder
from plc_supervisor.journal.images import layout_of, setpoints_in
from plc_supervisor.journal.reader import Reader
from plc_supervisor.journal.records import Batch, Period, Record, SavedImage
from plc_supervisor.journal.schema import JournalError
from plc_supervisor.journal.store import Store
from plc_supervisor.journal.writer import Writer
from plc_supervisor.settings.load import load
from tests.support.scripted_daemon import until, write_config

MIB = 2**20


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path, MIB, "run")) as opened:
        yield opened


def event(seq, reason="why"):
    return Record(float(seq), "tank", "health", reason, "a", {"up": True}, seq)


def image(data, layout=()):
    return SavedImage("tank", 1.0, Stamp(1, 1, 1), 2**64 - 1, layout, data)


def size_of(folder):
    return sum(path.stat().st_size for path in folder.glob("journal.db*"))


def test_a_replay_is_written_once_and_a_gap_is_recorded(tmp_path, store):
    store.write(Batch([event(1), event(2)]))
    store.close()
    store.write(Batch([event(2), event(3), event(7)]))
    events = Reader(tmp_path).events()
    assert [e.time for e in events if e.kind == "health"] == [1, 2, 3, 7]
    assert [e.details for e in events if e.kind == "loss"] == [{"count": 3}]


def test_any_text_and_number_can_be_stored(tmp_path, store):
    details = {"gap_ms": float("nan"), "label": "x" * 10**6}
    store.write(Batch([Record(1.0, None, "command", "\udcff'; --", details=details)]))
    (stored,) = Reader(tmp_path).events()
    assert (stored.reason, stored.details["gap_ms"]) == ("?'; --", None)
    assert len(stored.details["label"]) == 2000


@pytest.mark.slow
def test_the_size_is_bounded_and_pruned_time_is_no_longer_observed(tmp_path, store):
    store.write(Batch(periods=[Period("tank", 0.0, 5.0), Period("tank", 6.0, 9000.0)]))
    for first in range(1, 8000, 40):
        store.write(Batch([event(seq, "x" * 400) for seq in range(first, first + 40)]))
        assert size_of(tmp_path) <= MIB
    events = Reader(tmp_path).events(limit=10_000)
    assert events[-1].time == 8000
    assert len(events) > 500
    assert Reader(tmp_path).periods("tank") == [Period("tank", events[0].time - 1, 9000.0)]


@pytest.mark.slow
def test_a_lowered_bound_shrinks_the_file(tmp_path, store):
    with closing(Store(tmp_path, 100 * MIB, "before")) as roomy:
        roomy.write(Batch([event(seq, "x" * 1000) for seq in range(1, 3000)]))
    store.write(Batch([event(1)]))
    assert size_of(tmp_path) <= MIB


def test_a_reader_that_never_finishes_cannot_grow_the_log(tmp_path, store):
    def fill():
        for seq in range(2, 500):
            store.write(Batch([event(seq)]))

    store.write(Batch([event(1)]))
    with closing(sqlite3.connect(store.path)) as db:
        db.execute("BEGIN")
        db.execute("SELECT * FROM events").fetchall()
        with pytest.raises(JournalError, match="transaction open"):
            fill()
        assert size_of(tmp_path) <= MIB
    store.write(Batch([event(500)]))


def test_a_deleted_journal_is_made_again(tmp_path, store):
    store.write(Batch([event(1)]))
    for path in tmp_path.glob("journal.db*"):
        path.unlink()
    store.write(Batch([event(2)]))
    assert Reader(tmp_path).events()[-1].time == 2


DIE_IN_A_TRANSACTION = """
import os, sqlite3, sys
db = sqlite3.connect(sys.argv[1], isolation_level=None)
db.executescript("PRAGMA journal_mode = DELETE; PRAGMA cache_size = 1")
db.executescript("BEGIN; CREATE TABLE half AS SELECT zeroblob(1000000)")
os._exit(0)
"""


@pytest.mark.parametrize("earlier", [[], [1]], ids=["new", "restored"])
@pytest.mark.parametrize("read_first", [False, True])
def test_a_journal_left_before_its_change_to_wal_recovers(tmp_path, store, earlier, read_first):
    for seq in earlier:
        store.write(Batch([event(seq)]))
    store.close()
    subprocess.run([sys.executable, "-c", DIE_IN_A_TRANSACTION, store.path], check=True)
    assert (tmp_path / "journal.db-journal").exists()
    if read_first:
        assert [e.time for e in Reader(tmp_path).events()] == earlier
    store.write(Batch([event(len(earlier) + 1)]))
    assert [e.time for e in Reader(tmp_path).events()] == [*earlier, len(earlier) + 1]


def test_a_term_never_falls(tmp_path, store):
    cell = load(write_config(tmp_path)).cells[0]
    store.write(Batch(memories={"tank": Memory(9)}))
    store.write(Batch(memories={"tank": Memory(2, True, frozenset({"b", "removed"}))}))
    assert Reader(tmp_path).memory(cell) == Memory(9, True, frozenset({"b"}))


def test_setpoints_are_found_by_name_and_type_in_another_layout(tmp_path):
    head = "name,address,type,kind,high\n"
    rows = "moved,holding:10,INT,setpoint,\nretyped,holding:11,INT,setpoint,\n"
    old = load(write_config(tmp_path, tags=head + rows + "capped,holding:12,INT,setpoint,\n"))
    rows = "added,holding:10,INT,setpoint,\nretyped,holding:11,UINT,setpoint,\n"
    rows += "capped,holding:12,INT,setpoint,5\nmoved,holding:13,INT,setpoint,\n"
    new = load(write_config(tmp_path, tags=head + rows))
    found = setpoints_in(image(struct.pack(">3h", 7, 8, 9), layout_of(old.cells[0])), new.cells[0])
    assert found.patches == ((3, b"\0\7"),)
    assert set(found.skipped) == {"added", "retyped", "capped"}


def test_the_image_from_before_a_cold_start_is_kept_also_through_a_replay(tmp_path):
    cold = Record(1.0, "tank", "role", "", "a", {"cold": True}, 1)
    for before in ([image(b"good")], []):
        writer = Writer(tmp_path, MIB, "run", lambda seq: None)
        for each in before:
            writer.save(each)
        writer.add(cold)
        writer.save(image(b"blank"))
        writer.close(60)
        assert Reader(tmp_path).image("tank", previous=True) == image(b"good")
        assert Reader(tmp_path).image("tank") == image(b"blank")


def test_images_too_large_for_the_bound_raise_an_alarm(tmp_path):
    writer = Writer(tmp_path, MIB, "run", lambda seq: None)
    writer.save(image(bytes(MIB)))
    assert writer.flush().result(60)
    writer.add(event(1))
    until(lambda: "journal_too_small" in writer.alarms())
    writer.close(60)


@pytest.mark.slow
def test_a_disk_that_hangs_raises_an_alarm_and_holds_up_nobody(tmp_path):
    os.mkfifo(path := tmp_path / "journal.db")  # opening it blocks
    writer = Writer(tmp_path, MIB, "run", lambda seq: None)
    writer.add(event(1))
    until(lambda: "journal_slow" in writer.alarms())
    writer.add(event(2))
    assert not writer.flush().result(60)
    release = os.open(path, os.O_RDWR)
    path.unlink()
    until(lambda: not writer.alarms())
    os.close(release)
    writer.close(60)
    assert [e.time for e in Reader(tmp_path).events()] == [1, 2]


def test_silence_a_clock_step_and_a_failed_runner_each_end_an_observed_period(tmp_path):
    writer = Writer(tmp_path, MIB, "run", lambda seq: None)
    recorder = Recorder(load(write_config(tmp_path)), writer)
    view = CellView(0.0, "tank", State.REDUNDANT, "", "a", 1, False, (), (), None)
    for at, wall, running in [
        (0.0, 100.0, True), (0.25, 100.25, True),
        (5.0, 105.0, True), (5.25, 105.25, True),
        (5.5, 900.0, True), (5.75, 900.25, True),
        (6.0, 900.5, False), (6.25, 900.75, True), (6.5, 901.0, True),
    ]:  # fmt: skip
        recorder.take(Snapshot(at, wall, (CellSnapshot(view, running, Memory(), None),), ()))
    recorder.hand_over()
    writer.close(60)
    assert [period[1:] for period in Reader(tmp_path).periods("tank")] == [
        (100.0, 100.25), (105.0, 105.25), (900.0, 900.25), (900.75, 901.0),
    ]  # fmt: skip
