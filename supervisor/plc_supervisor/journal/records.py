"""What the journal holds. Times are wall-clock seconds since 1970."""

import math
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Final, NamedTuple

from plc_supervisor.core.contract import Stamp
from plc_supervisor.core.reasons import code_of
from plc_supervisor.core.report import Detail, Memory

MAX_TEXT: Final = 2000

Change = tuple[float, str, str | None, dict[str, Any]]
"""An event's time, kind, PLC and details. A plain tuple, since a report reads all there are."""


@dataclass(frozen=True, slots=True)
class Record:
    time: float
    cell: str | None  # None: it concerns the whole daemon
    kind: str
    reason: str
    plc: str | None = None
    details: dict[str, Detail] = field(default_factory=dict)
    seq: int | None = None  # the engine's number for it; None if it arose in the front

    @property
    def is_cold_start(self) -> bool:
        return self.kind == "role" and bool(self.details.get("cold"))

    @property
    def code(self) -> str:
        """The reason's. Where it has none of its own, the alarm's name or the kind says it all."""
        return code_of(self.reason, str(self.details.get("alarm") or self.kind))

    def plain(self) -> dict[str, Any]:
        """As data of bounded size that is valid both as JSON and as UTF-8."""
        return {
            "time": iso(self.time),
            "cell": _tame(self.cell),
            "kind": self.kind,
            "plc": _tame(self.plc),
            "reason": _tame(self.reason),
            "reason_code": self.code,
            "details": {key: _tame(value) for key, value in self.details.items()},
        }


class Period(NamedTuple):
    """A time during which the daemon observed a cell without a break."""

    cell: str
    start: float
    end: float


class Place(NamedTuple):
    """Where a tag lay in a saved image."""

    name: str
    type: str
    elements: int
    kind: str
    word: int


@dataclass(frozen=True, slots=True)
class SavedImage:
    cell: str
    time: float
    stamp: Stamp
    program: int
    layout: tuple[Place, ...]
    data: bytes


@dataclass(slots=True)
class Batch:
    """One transaction."""

    records: list[Record] = field(default_factory=list)
    periods: list[Period] = field(default_factory=list)
    memories: dict[str, Memory] = field(default_factory=dict)
    earlier_images: list[SavedImage] = field(default_factory=list)  # from before `records`
    images: list[SavedImage] = field(default_factory=list)


def iso(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")


def _tame(value: Detail) -> Detail:
    if isinstance(value, str):
        text = value if len(value) <= MAX_TEXT else value[: MAX_TEXT - 3] + "..."
        return text.encode(errors="replace").decode()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
