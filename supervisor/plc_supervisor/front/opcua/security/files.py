"""Private files in the data directory, which the daemon reads while a command changes them."""

import fcntl
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class SecurityError(Exception):
    """Its message is for the user, and holds no secret."""


def _hand_over(path: Path) -> None:
    """What root makes must stay readable for a daemon that runs as the directory's owner."""
    if os.geteuid() == 0:
        parent = path.parent.stat()
        os.chown(path, parent.st_uid, parent.st_gid, follow_symlinks=False)


def make_folder(folder: Path, mode: int = 0o700) -> None:
    if not folder.is_dir():
        make_folder(folder.parent, 0o750)
        folder.mkdir(mode, exist_ok=True)
        _hand_over(folder)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    make_folder(folder)
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_private(path: Path, data: bytes) -> None:
    """Replace the file in one step, with mode 0600."""
    make_folder(path.parent)
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=".new-")
    draft = Path(name)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(descriptor)
        _hand_over(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
