"""One daemon to a data directory. The kernel drops these locks however their holder ends."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Final

_PID_NAME: Final = "engine.pid"
_FRONT_NAME: Final = "front.lock"


class AlreadyRunningError(Exception):
    pass


@contextmanager
def own(data_dir: Path) -> Iterator[None]:
    """Lock the directory itself: that needs no free space, and no file that could be deleted."""
    data_dir.mkdir(mode=0o750, parents=True, exist_ok=True)
    directory, pid_file = os.open(data_dir, os.O_RDONLY | os.O_DIRECTORY), data_dir / _PID_NAME
    try:
        try:
            fcntl.flock(directory, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            pid = "unknown"
            with suppress(OSError, ValueError):
                pid = str(int(pid_file.read_text()))
            raise AlreadyRunningError(
                f"a daemon (pid {pid}) is already running on {data_dir}"
            ) from None
        with suppress(OSError):
            pid_file.write_text(f"{os.getpid()}\n")
        try:
            yield
        finally:
            with suppress(OSError):
                pid_file.unlink()
    finally:
        os.close(directory)


def mark_front(data_dir: Path) -> None:
    """Show, until this process ends, that a front may still write to the journal."""
    with suppress(OSError):
        fcntl.flock(os.open(data_dir / _FRONT_NAME, os.O_RDONLY | os.O_CREAT, 0o640), fcntl.LOCK_SH)


def wait_for_old_front(data_dir: Path, timeout_s: float) -> None:
    """Give the front of a killed engine time to write down what it knows."""
    deadline = time.monotonic() + timeout_s
    with suppress(OSError), (data_dir / _FRONT_NAME).open("rb") as file:
        while time.monotonic() < deadline:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                time.sleep(0.01)
            else:
                return
