"""PLCs that have a tag list of their own, while a program is being updated."""

import zlib
from collections.abc import Callable
from dataclasses import replace

from plc_supervisor.core.params import Layout, Place
from plc_supervisor.settings.resolved import Cell
from plc_supervisor.settings.schema import CellTable


def _layout(cell: Cell) -> Layout:
    places = tuple(
        Place(t.name, t.type.name + f" x {t.count}" * (t.count > 1), t.word, t.words, t.bit)
        for t in cell.tags
    )
    key = cell.params.layout or zlib.crc32(repr(places).encode())
    return Layout(key, cell.params.image_words, places)


def with_variants(table: CellTable, cell: Cell, resolve: Callable[[CellTable], Cell]) -> Cell:
    """Resolve the cell once more for each other tag list, and give each PLC its own."""
    files = {plc.tags for plc in table.plc if plc.tags is not None}
    if not files:
        return cell
    cells = {name: resolve(table.model_copy(update={"tags": name, "tag": None})) for name in files}
    variants = {plc.name: cells[plc.tags] for plc in table.plc if plc.tags is not None}
    if any(len(variant.params.plcs) != len(table.plc) for variant in variants.values()):
        return cell  # its error has been reported
    plcs = tuple(
        replace(own.params.plcs[index], layout=_layout(own))
        for index, own in enumerate(variants.get(plc.name, cell) for plc in table.plc)
    )
    params = replace(cell.params, plcs=plcs, tag_layout=_layout(cell))
    return replace(cell, params=params, variants=variants)
