"""Reads the rows of a tag list from an Excel workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any, Final, NamedTuple

from plc_supervisor.settings.columns import (
    HEADER_ROWS,
    MAX_COLUMNS,
    Row,
    find_header,
    likeness,
    tidy,
)
from plc_supervisor.settings.numerals import Stored
from plc_supervisor.settings.schema import MAX_TAGS

MAX_UNPACKED_BYTES: Final = 64 * 2**20
MAX_ELEMENTS: Final = 3_000_000
_MAX_PARTS: Final = 1000
_MAX_ROWS: Final = 2**20

_ZIP: Final = b"PK\x03\x04"
_OLD: Final = b"\xd0\xcf\x11\xe0"
_REMEDY: Final = "save the tags alone as .xlsx or CSV"
# A formula that a program wrote and no spreadsheet has computed would read as an empty cell.
_NO_RESULT: Final = re.compile(
    rb'<c r="([A-Z]+[0-9]+)"(?![^<>]*t="str")[^<>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)


class Sheet(NamedTuple):
    title: str
    rows: list[Row]  # those that are not empty
    others: list[str]  # the later sheets that have a header too


class _Refused(ValueError):
    """The workbook is intact, but of no use."""


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD))


def read_sheet(data: bytes) -> Sheet:
    """The first visible sheet that has a header. Raises ValueError with the cause."""
    if data.startswith(_OLD):
        raise ValueError(f"is an old .xls workbook, or has a password; {_REMEDY}")
    import openpyxl  # slow, and seldom needed

    try:
        _check_archive(data)
        # It warns of styles and extensions that it would drop on saving.
        with warnings.catch_warnings(action="ignore"):
            options = {"read_only": True, "data_only": True, "keep_links": False}
            with closing(openpyxl.load_workbook(io.BytesIO(data), **options)) as book:
                return _first_list([s for s in book.worksheets if s.sheet_state == "visible"])
    except _Refused:
        raise
    except Exception as error:  # a damaged file can raise anything in zipfile, XML or openpyxl
        cause = type(error).__name__
        raise ValueError(f"is damaged or not an .xlsx workbook ({cause}); {_REMEDY}") from error


def _check_archive(data: bytes) -> None:
    """Refuse what would take long to parse, without parsing it."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        if len(parts) > _MAX_PARTS or sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
            limit = f"{MAX_UNPACKED_BYTES >> 20} MiB or {_MAX_PARTS:,} parts"
            raise _Refused(f"unpacks to more than the limit of {limit}; {_REMEDY}")
        elements = 0
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile(part.filename)
            with archive.open(part) as file:
                # A part that understates its size fails its checksum here.
                xml = file.read(part.file_size + 1)
            elements += xml.count(b"<") - xml.count(b"</")
            if xml.count(b"</c></row>") > MAX_TAGS + HEADER_ROWS:
                raise _Refused(f"has a sheet over the limit of {MAX_TAGS:,} tags; use arrays")
            if elements > MAX_ELEMENTS:
                raise _Refused(f"is over the limit of {MAX_ELEMENTS:,} XML elements; {_REMEDY}")
            if b"><f" in xml and (formula := _NO_RESULT.search(xml)):
                raise _Refused(
                    f"has a formula with no stored result in cell {formula[1].decode()}; "
                    "open it in a spreadsheet program and save it"
                )


def _first_list(sheets: list[Any]) -> Sheet:
    lists: list[Any] = []
    partial: list[Any] = []
    for sheet in sheets:
        if header := find_header(_rows(sheet)):
            (lists if likeness(header)[0] else partial).append(sheet)
    if not lists and not partial:
        raise _Refused("has no visible sheet with a header, such as name, address, type")
    first = (lists or partial)[0]
    rows = list(islice(_rows(first), MAX_TAGS + HEADER_ROWS + 1))
    return Sheet(first.title, rows, [sheet.title for sheet in lists[1:]])


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some exporters understate them, which would lose rows
    for number, row in enumerate(islice(sheet.iter_rows(), _MAX_ROWS), start=1):
        if any(cells := [_text(cell) for cell in row[:MAX_COLUMNS]]):
            yield Row(number, cells)


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return tidy(str(value))
    if isinstance(value, float) and not value.is_integer():
        return Stored(value)
    # The format 00000 is how a spreadsheet keeps the leading zeros of a coil.
    shown = cell.number_format
    return Stored(str(int(value)).zfill(0 if shown.strip("0") else len(shown)))
