"""A ring of a cell's recent images, from which any numeric tag can be drawn afterwards."""

import math
import re
from collections import deque
from typing import Final

from plc_supervisor.core.report import Image
from plc_supervisor.front.client import Json
from plc_supervisor.front.model import RequestError
from plc_supervisor.settings.resolved import Cell, Kind, Tag

KEPT_S: Final = 600
MAX_PENS: Final = 6
MAX_POINTS: Final = 600

_MAX_IMAGES: Final = 10 * KEPT_S
_OVERHEAD_BYTES: Final = 150
_BREAK_S: Final = 1.0
_USUAL_PENS: Final = 3
_TELLING: Final = (Kind.INPUT, Kind.OUTPUT, Kind.SETPOINT, Kind.PID, Kind.COUNTER)
_ELEMENT: Final = re.compile(r"(.+)\[([0-9]{1,6})\]")


class Trend:
    """Times are monotonic inside, and seconds since 1970 in answers."""

    def __init__(self, cell: Cell, max_bytes: int) -> None:
        self._cell = cell
        self._tags = {t.name: t for t in cell.tags if t.type.is_numeric or t.type.base == "BOOL"}
        size = max((tag.in_image.stop for tag in cell.tags), default=0) + _OVERHEAD_BYTES
        self._ring: deque[tuple[float, bytes]] = deque(
            maxlen=max(2, min(_MAX_IMAGES, max_bytes // size))
        )
        self.usual = [tag.name for tag in sorted(self._tags.values(), key=_rank)[:_USUAL_PENS]]

    def add(self, image: Image) -> None:
        if not self._ring or image.taken_at > self._ring[-1][0]:
            self._ring.append((image.taken_at, image.data))

    def choices(self) -> list[Json]:
        return [{"name": t.name, "count": t.count, "unit": t.unit} for t in self._tags.values()]

    def read(self, names: list[str], now: float, seconds: int, to_wall_s: float) -> Json:
        """Where no image came for a while, or a value is not finite, a pen has None."""
        if len(names) > MAX_PENS:
            raise RequestError(f"a trend has at most {MAX_PENS} tags")
        pens = [(name, *self._find(name)) for name in names]
        rows = self._rows(now - seconds, seconds / MAX_POINTS)
        return {
            "times": [round(at + to_wall_s, 3) for at, _ in rows],
            "pens": [
                {
                    "name": name,
                    "unit": tag.unit,
                    "is_analogue": _is_real(tag),
                    "values": [None if data is None else _value(tag, data[at]) for _, data in rows],
                }
                for name, tag, at in pens
            ],
        }

    def _rows(self, start: float, step_s: float) -> list[tuple[float, bytes | None]]:
        """The first image of each step. Steps are fixed in time, so a line does not shimmer."""
        rows: list[tuple[float, bytes | None]] = []
        before = None
        for at, data in self._ring:
            if at < start:
                continue
            is_break = before is not None and at - before > _BREAK_S
            if before is not None and is_break:
                rows.append((before, None))
            if before is None or is_break or at // step_s != before // step_s:
                rows.append((at, data))
            before = at
        return rows

    def _find(self, name: str) -> tuple[Tag, slice]:
        match = None if name in self._tags else _ELEMENT.fullmatch(name)
        base, index = (match[1], int(match[2])) if match else (name, 0)
        tag = self._tags.get(base)
        if tag is None:
            raise RequestError(f"{self._cell.name} has no numeric tag {base!r}")
        if index >= tag.count:
            raise RequestError(f"{base} has the elements 0 to {tag.count - 1}")
        size = 2 * tag.type.words
        start = tag.in_image.start + index * size
        return tag, slice(start, start + size)


def _is_real(tag: Tag) -> bool:
    return tag.type.base in ("REAL", "LREAL")


def _rank(tag: Tag) -> tuple[bool, bool, int]:
    """Analogue inputs and outputs show best whether a handover was bumpless."""
    kind = _TELLING.index(tag.kind) if tag.kind in _TELLING else len(_TELLING)
    return tag.count > 1, not _is_real(tag), kind


def _value(tag: Tag, data: bytes) -> float | None:
    value = float(tag.type.decode(tag.own(data)))
    return value if math.isfinite(value) else None
