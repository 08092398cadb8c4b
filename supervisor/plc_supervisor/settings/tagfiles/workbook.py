"""Finds the tag list in an Excel workbook, within limits on what the workbook unpacks to."""

import io
import posixpath
import zipfile
import zlib
from itertools import islice
from typing import Final, NamedTuple
from xml.parsers.expat import ExpatError

from plc_supervisor.settings.schema import MAX_TAGS
from plc_supervisor.settings.tagfiles import sheet_xml
from plc_supervisor.settings.tagfiles.columns import HEADER_ROWS, Row, find_header, likeness
from plc_supervisor.settings.tagfiles.sheet_xml import Unusable

MAX_UNPACKED_BYTES: Final = 64 * 2**20
MAX_ELEMENTS: Final = 3_000_000
_MAX_PARTS: Final = 1000

_ZIP: Final = b"PK\x03\x04"
_OLD: Final = b"\xd0\xcf\x11\xe0"
_REMEDY: Final = "save the tags alone as .xlsx or CSV"
_DAMAGE: Final = (
    zipfile.BadZipFile, zlib.error, ExpatError, EOFError, LookupError, RuntimeError, ValueError,
)  # fmt: skip


class Sheet(NamedTuple):
    title: str
    rows: list[Row]  # those that are not empty
    others: list[str]  # the later sheets that have a header too


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD))


def read_sheet(data: bytes) -> Sheet:
    """The first visible sheet that has a header. Raises ValueError with the cause."""
    if data.startswith(_OLD):
        raise ValueError(f"is an old .xls workbook, or has a password; {_REMEDY}")
    try:
        return _first_list(_unpack(data))
    except Unusable:
        raise
    except _DAMAGE as error:
        raise ValueError(f"is damaged or not an .xlsx workbook; {_REMEDY}") from error


def _unpack(data: bytes) -> dict[str, bytes]:
    """The XML parts by name. What would take long to parse is refused unparsed."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        entries, parts = archive.infolist(), {}
        if len(entries) > _MAX_PARTS or sum(e.file_size for e in entries) > MAX_UNPACKED_BYTES:
            limit = f"{MAX_UNPACKED_BYTES >> 20} MiB or {_MAX_PARTS:,} parts"
            raise Unusable(f"unpacks to more than the limit of {limit}; {_REMEDY}")
        for entry in entries:
            if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile(entry.filename)
            if entry.filename.endswith((".xml", ".rels")):
                with archive.open(entry) as file:
                    # A part that understates its size fails its checksum here.
                    parts[f"/{entry.filename}"] = file.read(entry.file_size + 1)
    if sum(xml.count(b"<") - xml.count(b"</") for xml in parts.values()) > MAX_ELEMENTS:
        raise Unusable(f"is over the limit of {MAX_ELEMENTS:,} XML elements; {_REMEDY}")
    return parts


def _links(parts: dict[str, bytes], source: str) -> dict[str, tuple[str, str]]:
    """The kind and name of each part that `source` refers to, by the reference's id."""
    folder, name = posixpath.split(source)
    return {
        link["Id"]: (
            posixpath.basename(link["Type"]),
            posixpath.normpath(posixpath.join(folder, link["Target"])),
        )
        for element, link in sheet_xml.elements(parts[posixpath.join(folder, f"_rels/{name}.rels")])
        if element == "Relationship"
    }


def _first_list(parts: dict[str, bytes]) -> Sheet:
    book = dict(_links(parts, "/").values())["officeDocument"]
    links = _links(parts, book)
    by_kind = {kind: parts[name] for kind, name in links.values() if name in parts}
    strings = sheet_xml.shared_strings(by_kind.get("sharedStrings", b"<sst/>"))
    formats = sheet_xml.number_formats(by_kind.get("styles", b"<styleSheet/>"))
    titles = {
        links[sheet["id"]][1]: sheet["name"]
        for element, sheet in sheet_xml.elements(parts[book])
        if element == "sheet" and sheet.get("state", "visible") == "visible"
    }
    headers = {
        name: find_header(sheet_xml.sheet_rows(parts[name], strings, formats)) for name in titles
    }
    partial = [name for name, header in headers.items() if header]
    lists = [name for name, header in headers.items() if header and likeness(header)[0]]
    if not partial:
        raise Unusable("has no visible sheet with a header, such as name, address, type")
    first, most = (lists or partial)[0], MAX_TAGS + HEADER_ROWS
    if parts[first].count(b"</c></row>") > most:
        raise Unusable(f"has more rows than the limit of {MAX_TAGS:,} tags; use arrays")
    rows = list(islice(sheet_xml.sheet_rows(parts[first], strings, formats), most + 1))
    return Sheet(titles[first], rows, [titles[name] for name in lists[1:]])
