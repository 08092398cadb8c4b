"""Saved images, and how their setpoints are found again after the tag layout has changed."""

import json
import zlib
from dataclasses import dataclass
from functools import lru_cache

from plc_supervisor.core.report import Patch
from plc_supervisor.journal.records import Place, SavedImage
from plc_supervisor.settings.resolved import Cell, Kind, Tag


@dataclass(frozen=True, slots=True)
class Setpoints:
    found: tuple[tuple[Tag, bytes], ...]
    skipped: dict[str, str]  # for each setpoint that cannot be restored, why

    @property
    def patches(self) -> tuple[Patch, ...]:
        return tuple(Patch(tag.word, data) for tag, data in self.found)


def layout_of(cell: Cell) -> tuple[Place, ...]:
    return tuple(Place(t.name, t.type.name, t.count, t.kind.value, t.word) for t in cell.tags)


@lru_cache(maxsize=256)
def pack_layout(layout: tuple[Place, ...]) -> bytes:
    return zlib.compress(json.dumps(layout).encode())


def unpack_layout(packed: bytes) -> tuple[Place, ...]:
    return tuple(Place(*place) for place in json.loads(zlib.decompress(packed)))


def setpoints_in(saved: SavedImage, cell: Cell) -> Setpoints:
    """The saved value of each of the cell's present setpoints that kept its name and type."""
    places = {place.name: place for place in saved.layout}
    found, skipped = [], {}
    for tag in cell.tags:
        if tag.kind is not Kind.SETPOINT:
            continue
        place = places.get(tag.name)
        if place is None:
            skipped[tag.name] = "it is not in the saved image"
            continue
        data = saved.data[2 * place.word : 2 * (place.word + tag.words)]
        if (place.type, place.elements, len(data)) != (tag.type.name, tag.count, 2 * tag.words):
            skipped[tag.name] = f"it was saved as {place.elements} x {place.type}"
        elif not _within_limits(tag, data):
            skipped[tag.name] = "its saved value is outside its limits"
        else:
            found.append((tag, data))
    return Setpoints(tuple(found), skipped)


def _within_limits(tag: Tag, data: bytes) -> bool:
    size = 2 * tag.type.words
    values = (tag.type.decode(data[at : at + size]) for at in range(0, len(data), size))
    return all(
        (tag.low is None or value >= tag.low) and (tag.high is None or value <= tag.high)
        for value in values
        if not isinstance(value, str)
    )
