"""Shows the primary's image as one variable for each tag."""

import asyncio
import time
from collections.abc import Sequence
from datetime import datetime
from typing import Final

from asyncua import ua

from plc_protocols.opcua_values import Shape, to_variant
from plc_supervisor.front.opcua.space import Space
from plc_supervisor.front.opcua.variable import Variable
from plc_supervisor.settings.resolved import Cell, Kind, Tag
from plc_supervisor.settings.values import decode_tag

MAX_TAGS: Final = 20_000
_HISTORY_VALUES: Final = 100_000  # over all tags; every 16 words of a value count as one more
_MAX_DEPTH: Final = 3000
_SLICE_S: Final = 0.005
_RUN: Final = 64  # tags whose bytes are compared in one go
_TICKS: Final = {"TIME": "ms", "TOD": "ms", "LTIME": "ns", "LTOD": "ns"}


def choose_tags(cells: Sequence[Cell]) -> dict[str, list[Tag]]:
    """The tags to serve, by cell and in image order. Beyond the limit, setpoints go first."""
    every = [(cell.name, tag) for cell in cells for tag in cell.tags]
    every.sort(key=lambda each: each[1].kind is not Kind.SETPOINT)
    chosen: dict[str, list[Tag]] = {cell.name: [] for cell in cells}
    for name, tag in sorted(every[:MAX_TAGS], key=lambda each: each[1].word):
        chosen[name].append(tag)
    return chosen


def shape_of(tag: Tag) -> Shape:
    shape = Shape.natural(tag.type, tag.count)
    return shape._replace(kind=ua.VariantType.String) if "CHAR" in tag.type.base else shape


class _Turns:
    """Lets the loop run between slices of a long job."""

    def __init__(self) -> None:
        self._due = time.monotonic() + _SLICE_S

    async def share(self) -> None:
        if time.monotonic() > self._due:
            await asyncio.sleep(0)
            self._due = time.monotonic() + _SLICE_S


class Tags:
    def __init__(self) -> None:
        self.by_node: dict[ua.NodeId, Tag] = {}
        self._runs: list[tuple[slice, list[tuple[Tag, slice, Shape, Variable]]]] = []
        self._data = b""
        self._quality: ua.StatusCode | None = None

    async def build(self, space: Space, folder: ua.NodeId, tags: Sequence[Tag], total: int) -> None:
        """`total` counts the tags of all cells, which share the room for history."""
        turns, members = _Turns(), []
        for tag in tags:
            shape, is_number = shape_of(tag), tag.type.is_numeric
            low, high = tag.low, tag.high
            variable = space.add_variable(
                folder,
                tag.name,
                shape.kind,
                description=f"{tag.kind}, {tag.type}",
                length=shape.length,
                unit=(tag.unit or _TICKS.get(tag.type.base, "")) if is_number else "",
                span=(low, high) if is_number and low is not None and high is not None else None,
                writable=tag.kind is Kind.SETPOINT,
                history=max(2, min(_MAX_DEPTH, _HISTORY_VALUES // total // (1 + tag.words // 16))),
            )
            self.by_node[variable.node_id] = tag
            members.append((tag, tag.in_image, shape, variable))
            await turns.share()
        for first in range(0, len(members), _RUN):
            run = members[first : first + _RUN]
            self._runs.append((slice(run[0][1].start, run[-1][1].stop), run))

    async def show(self, data: bytes, at: datetime, quality: ua.StatusCode) -> None:
        """Publish the tags whose bytes have changed, or all of them if the status has."""
        old, is_all, is_bad = self._data, quality != self._quality, quality.is_bad()
        self._data, self._quality = data, quality
        turns = _Turns()
        for span, run in self._runs:
            if not is_all and (is_bad or data[span] == old[span]):
                continue
            for tag, place, shape, variable in run:
                if is_all or tag.own(data[place]) != tag.own(old[place]):
                    variant = None if is_bad else _variant(tag, shape, data)
                    await variable.publish(variant, at, quality)
                    await turns.share()


def _variant(tag: Tag, shape: Shape, image: bytes) -> ua.Variant:
    if tag.type.is_numeric:
        return to_variant(image[tag.in_image], tag.type, tag.count, shape)
    return ua.Variant(decode_tag(tag, image), shape.kind)
