"""The selection on disk, and the lock that allows one gate to a cell."""

import fcntl
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Final

_NAME: Final = "selection"
_RECORD_BYTES: Final = 128


class SaveError(Exception):
    def __init__(self, message: str, unchanged: bool) -> None:
        super().__init__(message)
        self.unchanged = unchanged  # the disk is known to hold what it held before


def folder_of(data_dir: Path, cell: str) -> Path:
    return data_dir / "gate" / cell


@contextmanager
def own(folder: Path) -> Iterator[None]:
    """Raises BlockingIOError if another gate has it. The kernel frees it however this one ends."""
    folder.mkdir(mode=0o750, parents=True, exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield
    finally:
        os.close(descriptor)


def _record(plc: str) -> bytes:
    return f"{plc} {zlib.crc32(plc.encode()):08x}".ljust(_RECORD_BYTES - 1).encode() + b"\n"


def load(folder: Path) -> str | None:
    """The selected PLC's name. None if the file is missing, unreadable or damaged."""
    try:
        with (folder / _NAME).open("rb") as file:
            data = file.read(_RECORD_BYTES)
            os.fsync(file.fileno())  # the last gate may have died between its write and its sync
        _sync_folders(folder)
    except OSError:
        return None
    plc = data.partition(b" ")[0].decode(errors="replace")
    return plc if data == _record(plc) else None


def save(folder: Path, plc: str) -> None:
    """Overwrites in place, which needs no free space. A torn record fails its checksum."""
    path, record, unchanged = folder / _NAME, _record(plc), True
    try:
        folder.mkdir(mode=0o750, parents=True, exist_ok=True)
        with open(os.open(path, os.O_WRONLY | os.O_CREAT, 0o640), "wb", buffering=0) as file:
            is_new = os.fstat(file.fileno()).st_size == 0
            written = file.write(record)
            unchanged = False
            if written != len(record):
                raise OSError("the disk took only a part")
            os.fsync(file.fileno())
        if is_new:
            _sync_folders(folder)
    except OSError as error:
        raise SaveError(f"cannot write {path}: {error.strerror or error}", unchanged) from error


def _sync_folders(folder: Path) -> None:
    for each in (folder, *folder.parents[:2]):
        descriptor = os.open(each, os.O_RDONLY | os.O_DIRECTORY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
