"""Tag lists and configurations as people save them give the same result as clean ones."""

import re
import zipfile
from datetime import date
from pathlib import Path

import openpyxl
import pytest

from plc_supervisor.settings.errors import ConfigError, quoted
from plc_supervisor.settings.load import load
from plc_supervisor.settings.notation import ADDRESS, parse_address
from plc_supervisor.settings.tagfiles.sheet_xml import shared_strings, sheet_rows

DIRECT = (Path(__file__).parents[2] / "config/direct.toml").read_text()
CLEAN = """name,address,type,count,kind,low,high,unit
level,holding:100,REAL,1,setpoint,0.5,1250.25,°C
recipe,holding:200,UINT,50,data,,,
pump,coil:16,BOOL,1,output,,,
"""
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [
    ["Tag name", "Address", "Data type", "Count", "Kind", "Low", "High", "Unit"],
    ["level", 40101.0, "Real", 1.0, "Setpoint", 0.5, 1250.25, "°C"],
    [],
    [" recipe\xa0", 400201, "uint", 50],
    ["pump", "00017", "BOOL", None, "output"],
]


@pytest.fixture
def loaded(tmp_path):
    def write_and_load(tags, config=DIRECT):
        for name, content in (("tags.csv", tags), ("cell.toml", config)):
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load(tmp_path / "cell.toml")

    return write_and_load


@pytest.fixture
def saved(tmp_path):
    def save(*sheets, formats=()):
        book = openpyxl.Workbook()
        for rows in sheets:
            sheet = book.create_sheet()
            for row in rows:
                sheet.append(row)
            for cell, shown in formats:
                sheet[cell].number_format = shown
        book.save(tmp_path / "book.xlsx")
        return (tmp_path / "book.xlsx").read_bytes()

    return save


SAME = {
    **{e: CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{e: CLEAN.encode(e) for e in ("cp1250", "cp1251", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": GERMAN,
    "sep line": "sep=;\r\n" + GERMAN,
    "thousands": GERMAN.replace("1250", "1.250"),
    "three decimals": GERMAN.replace("0,5", "0,500"),
    "quoted comma": CLEAN.replace("0.5", '"0,5" '),
    "case": CLEAN.replace("name,address", "NAME,Address").replace("holding", "Holding"),
    "spaces": CLEAN.replace(",", "\xa0, ").replace(":", ": ").replace("pump", "\u200bpump"),
    "title": '"Tank 3" tags, by name; rev. 2\nName;Plant A\n\n' + GERMAN,
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "extra column": CLEAN.replace("\n", ",Note\n"),
    "synonyms": CLEAN.replace("name", "Tag name").replace("type", "Data_Type"),
    "repeated header": CLEAN + CLEAN.splitlines()[0],
    "numbers": CLEAN.replace("holding:100", "40101.0").replace("coil:16", '="00017"'),
}


@pytest.mark.parametrize("form", SAME)
def test_a_list_is_read_however_it_was_saved(loaded, form):
    assert loaded(SAME[form]) == loaded(CLEAN)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_configuration_from_notepad(loaded, encoding):
    config = f"# Behälter\n{DIRECT}".replace('"holding:0"', "40001").replace("\n", "\r\n")
    config = config.replace("scan = ", "scan\xa0=\xa0")
    assert loaded(CLEAN, config.encode(encoding)) == loaded(CLEAN)


def test_a_workbook_is_read_from_its_first_sheet_with_a_header(loaded, saved):
    clean = loaded(CLEAN)
    assert loaded(saved([["Cover"]], [["Tank 3"], [], *ROWS])) == clean
    assert (
        loaded(saved([*ROWS[:4], ["pump", 17, *ROWS[4][2:]]], formats=[("B5", "00000")])) == clean
    )
    assert "only the sheet 'Sheet1' is read" in loaded(saved(ROWS, ROWS)).warnings[0]
    stored = [["name", "type", "address", "low"], ["a", "REAL", 40101, 1.234]]
    assert loaded(saved(stored)).cells[0].tags[0].low == 1.234


def test_shared_strings_join_their_runs_and_leave_out_phonetic_guides():
    xml = b"<x:sst><x:si><x:r><x:t>le</x:t></x:r> <x:r><x:t>vel_x000D_</x:t></x:r><x:rPh>"
    strings = shared_strings(xml + b"<x:t>no</x:t></x:rPh></x:si><x:si><x:t/></x:si></x:sst>")
    sheet = b'<sheetData><row r="3"><c r="B3" t="s"><v>0</v></c><c><v>1E2</v></c></row></sheetData>'
    assert strings == ["level", ""]
    assert list(sheet_rows(sheet, strings, [])) == [(3, ["", "level", "100"])]


def test_a_workbook_of_no_use_is_refused(loaded, saved, tmp_path):
    with zipfile.ZipFile(tmp_path / "large.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as z:
        z.writestr("xl/sharedStrings.xml", bytes(65 * 2**20))
    for cause, data in {
        "unpacks to more than": (tmp_path / "large.zip").read_bytes(),
        "old .xls": b"\xd0\xcf\x11\xe0" + bytes(600),
        "low: must be a number; found 'a date'": saved([ROWS[0], [*ROWS[1][:5], date(2030, 5, 1)]]),
        "damaged": saved(ROWS)[:900],
        "no visible sheet with a header": saved([["Cover"]]),
        "no stored result in cell D2": saved([ROWS[0], ["a", 40101, "INT", "=2*3"]]),
        "'Sheet1' row 2, address: '17' is ambiguous": saved([ROWS[0], ["a", 17, "BOOL"]]),
    }.items():
        with pytest.raises(ConfigError, match=cause):
            loaded(data)


REFUSED = {
    "line 2, high: '1,250' is ambiguous": GERMAN.replace("0,5", "0").replace("1250,25", "1,250"),
    "line 3, count: '1.000' is ambiguous": CLEAN.replace(",50,", ",1.000,"),
    "line 1: is a tag above the header": "a,holding:9,INT\n" + CLEAN,
    "'name' twice": "Tag,Symbol,type\n",
    "has no column 'type'": "name;address\n",
    "may be the coil 010001": "name,address,type\na,400101,INT\nb,10001,BOOL\n",
    "line 5, address": "sep=;\nTitle\n\nname;address;type\na;100;INT\n",
    "not a text file": b"\x89PNG\0\0\0\rIHDR",
    "damaged at line 2": b"\xef\xbb\xbfname,type\n\xff",
    "limit of 100,000 tags": "name,type\n" + "a,INT\n" * 100_001,
    "limit of 1,048,576 lines": "\n" * 2_000_000,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_known_is_refused(loaded, cause):
    with pytest.raises(ConfigError, match=cause):
        loaded(REFUSED[cause])


def test_what_is_ignored_or_guessed_is_pointed_out(loaded):
    assert "'cuont' is ignored; did you mean" in loaded(CLEAN.replace("count", "cuont")).warnings[0]
    assert "Windows-1252" in loaded(CLEAN.replace("°C", "кг").encode("cp1251")).warnings[0]


@pytest.mark.parametrize(
    ("address", "forms"),
    [
        ("holding:100", ["40101", "400101", 40101, 400101, " HOLDING : 100 "]),
        ("holding:65535", ["465536"]),
        ("coil:0", ["00001", "000001"]),
        ("discrete:9", [10010, "100010"]),
        ("input:9998", [39999, "309999"]),
    ],
)
def test_the_forms_of_an_address(address, forms):
    for form in forms:
        assert str(parse_address(form)) == address
        assert re.fullmatch(ADDRESS, str(form))


@pytest.mark.parametrize("form", ["100", 17, "4001", "40000", "00000", "50001", "%MW10", "4x0101"])
def test_an_ambiguous_address_is_refused(form):
    with pytest.raises(ValueError, match="ambiguous"):
        parse_address(form)


def test_a_password_in_a_url_is_not_repeated():
    assert "hunter2" not in quoted("opc.tcp://me:hunter2@127.0.0.1:4840")
