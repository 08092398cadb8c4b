"""Summaries as CSV: one figure to a row, named by its path in the JSON."""

import csv
import io
from collections.abc import Iterator, Sequence
from typing import Any

from plc_supervisor.availability.basis import Json


def as_csv(summaries: Sequence[Json]) -> str:
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(("cell", "figure", "value"))
    for summary in summaries:
        for path, value in _figures(summary, ()):
            writer.writerow(map(_inert, (summary["cell"], ".".join(path), value)))
    return out.getvalue()


def _figures(value: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            if key not in ("cell", "name"):
                yield from _figures(inner, (*path, key))
    elif isinstance(value, list):
        for index, inner in enumerate(value):
            name = inner.get("name", index) if isinstance(inner, dict) else index
            yield from _figures(inner, (*path, str(name)))
    else:
        yield path, value


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value
