"""Reads a tag list from a CSV file."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Final, NamedTuple

from pydantic import ValidationError

from plc_supervisor.settings.errors import Problems, quoted, suggest
from plc_supervisor.settings.explain import explain
from plc_supervisor.settings.files import read_text
from plc_supervisor.settings.schema import MAX_TAGS, TagTable

_COLUMNS: Final = tuple(TagTable.model_fields)
_REQUIRED: Final = ("name", "type")


class Declared(NamedTuple):
    """A tag and the place where the user wrote it."""

    where: str
    tag: TagTable


def read_tag_list(folder: Path, name: str, where: str, problems: Problems) -> list[Declared]:
    """The valid rows of the file `name`, which the key `where` asked for."""
    try:
        text = read_text(folder / name)
    except ValueError as error:
        problems.error(where, f"{folder / name} {error}")
        return []
    rows = _rows(text, name, problems)
    at, header = next(rows, (name, []))
    header = [column.lower() for column in header]
    if not _is_valid_header(header, at, problems):
        return []
    declared = []
    for count, (at, row) in enumerate(rows, start=1):
        if count > MAX_TAGS:
            problems.error(name, f"is over the limit of {MAX_TAGS:,} tags; use arrays")
            return []
        fields = {column: cell for column, cell in zip(header, row, strict=False) if cell}
        if "" in fields or any(row[len(header) :]):
            problems.error(at, "has a value with no column; put quotes around one with a comma")
            continue
        try:
            declared.append(Declared(at, TagTable.model_validate(fields, strict=False)))
        except ValidationError as error:
            for location, message in explain(error, "tag"):
                problems.error(f"{at}, {location[0]}", message)
    return declared


def _rows(text: str, name: str, problems: Problems) -> Iterator[tuple[str, list[str]]]:
    """Each row that is not empty, with its place."""
    reader = csv.reader(io.StringIO(text, newline=""), skipinitialspace=True, strict=True)
    line = 1
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield f"{name} line {line}", cells
            line = reader.line_num + 1
    except csv.Error as error:
        problems.error(f"{name} line {line}", f"is not valid CSV ({error}); check its quotes")


def _is_valid_header(header: list[str], at: str, problems: Problems) -> bool:
    if not set(header) & set(_COLUMNS):
        problems.error(at, "needs a header with commas, such as name,address,type,count,kind")
        return False
    before = len(problems.errors)
    for column in dict.fromkeys(filter(None, header)):
        if column not in _COLUMNS:
            problems.error(at, f"unknown column {quoted(column)}{suggest(column, _COLUMNS)}")
        elif header.count(column) > 1:
            problems.error(at, f"has the column {column!r} twice; remove one")
    for column in _REQUIRED:
        if column not in header:
            problems.error(at, f"has no column {column!r}; add it")
    return len(problems.errors) == before
