"""Reads the user's file, and says where in it something is wrong."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Final

from plc_supervisor.settings.files import decode, read_bytes
from plc_supervisor.st import plcopen
from plc_supervisor.st.errors import SourceError

_MOST_FAULTS: Final = 30
_ARCHIVES: Final = (b"PK\x03\x04", b"\x1f\x8b")


class AdoptError(ValueError):
    """The message has the file, the line, the cause and the remedy."""


@dataclass(frozen=True, slots=True)
class Source:
    path: Path
    text: str
    lines: tuple[int, ...] = ()  # of an XML file, for each line of the text

    def line(self, line: int) -> int:
        return self.lines[min(line, len(self.lines)) - 1] if self.lines and line else line

    def where(self, line: int) -> str:
        return f"{self.path} line {self.line(line)}" if self.line(line) else str(self.path)

    def refuse(self, faults: Iterable[SourceError]) -> AdoptError:
        ordered = sorted(faults, key=lambda fault: fault.line)
        lines = list(dict.fromkeys(f"{self.where(fault.line)}: {fault}" for fault in ordered))
        rest = [f"and {len(lines) - _MOST_FAULTS} more"] if lines[_MOST_FAULTS:] else []
        return AdoptError("\n".join(lines[:_MOST_FAULTS] + rest))

    @contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except SourceError as error:
            raise self.refuse([error]) from None
        except RecursionError:
            raise AdoptError(f"{self.path}: is nested too deeply; flatten it") from None


def read_source(path: Path) -> Source:
    try:
        data = read_bytes(path)
        if data.startswith(_ARCHIVES):
            raise ValueError("is an archive; export the project as Structured Text or PLCopen XML")
        text = decode(data).text
    except ValueError as error:
        raise AdoptError(f"{path} {error}") from None
    if not re.match(r"\s*<", text):
        return Source(path, text)
    try:
        text, lines = plcopen.to_text(data)
    except plcopen.PlcopenError as error:
        raise AdoptError(f"{Source(path, '').where(error.line)}: {error}") from None
    return Source(path, text, tuple(lines))
