"""Data types, initial values and sections of variables."""

import re
from itertools import groupby
from typing import Final

from plc_supervisor.st.plcopen.document import Node, PlcopenError, shown
from plc_supervisor.st.plcopen.text import STRING, Reader, at, name

SECTIONS: Final = {
    "localVars": "VAR",
    "tempVars": "VAR_TEMP",
    "externalVars": "VAR_EXTERNAL",
    "inputVars": "VAR_INPUT",
    "outputVars": "VAR_OUTPUT",
    "inOutVars": "VAR_IN_OUT",
    "globalVars": "VAR_GLOBAL",
}
_OPTIONS: Final = {
    "constant": " CONSTANT",
    "retain": " RETAIN",
    "persistent": " RETAIN",
    "nonretain": " NON_RETAIN",
}
_ELEMENTARY: Final = """BOOL BYTE WORD DWORD LWORD SINT INT DINT LINT USINT UINT UDINT ULINT REAL
LREAL TIME DATE DT TOD LTIME LDATE LDT LTOD BIT CHAR WCHAR"""
_QUOTES: Final = {"string": "'", "STRING": "'", "wstring": '"', "WSTRING": '"'}
_TYPES: Final = (
    *_ELEMENTARY.split(),
    *_QUOTES,
    *("derived", "array", "enum", "struct", "pointer", "subrangeSigned", "subrangeUnsigned"),
)
_ADDRESS: Final = re.compile(r"%[IQM][XBWDL]?(?:\*|\d+(?:\.\d+)*)", re.IGNORECASE | re.ASCII)


def type_of(reader: Reader, holder: Node) -> str:
    """The type within a <type>, <baseType> or <returnType>."""
    node = holder.one(*_TYPES)
    match node.tag:
        case "derived":
            return reader.attribute(node, "name")
        case "array":
            spans = ",".join(_span(reader, each) for each in node.all("dimension"))
            return f"ARRAY [{spans}] OF {type_of(reader, node.need('baseType'))}"
        case "subrangeSigned" | "subrangeUnsigned":
            return f"{type_of(reader, node.need('baseType'))} ({_span(reader, node.need('range'))})"
        case "pointer":
            return f"POINTER TO {type_of(reader, node.need('baseType'))}"
        case "enum":
            values = ", ".join(
                name(value)
                + (f" := {reader.attribute(value, 'value')}" if value.get("value") else "")
                for value in node.all("values/value")
            )
            base = node.first("baseType")
            return f"({values}) {type_of(reader, base)}" if base else f"({values})"
        case "struct":
            members = "".join(_variable(reader, each) for each in node.only("variable"))
            return f"STRUCT{members}{at(node.line, '  END_STRUCT')}"
    length = f"[{reader.attribute(node, 'length')}]" if node.get("length") else ""
    return node.tag.upper() + length


def _span(reader: Reader, node: Node) -> str:
    if "*" in (node.get("lower"), node.get("upper")):
        return "*"
    return f"{reader.attribute(node, 'lower')}..{reader.attribute(node, 'upper')}"


def quote_of(reader: Reader, holder: Node) -> str:
    """The quotation mark of a string type; nothing for any other type."""
    node = holder.children[0] if holder.children else holder
    return _QUOTES.get(node.tag) or reader.strings.get(node.get("name").upper(), "")


def _value(reader: Reader, holder: Node, quote: str = "") -> str:
    node = holder.one("simpleValue", "arrayValue", "structValue")
    if node.tag == "structValue":
        members = (
            f"{name(each, 'member')} := {_value(reader, each)}" for each in node.only("value")
        )
        return f"({', '.join(members)})"
    if node.tag == "arrayValue":
        return f"[{', '.join(_element(reader, each) for each in node.only('value'))}]"
    text = node.attributes.get("value", "")
    # OpenPLC's editor takes a string without its quotes. For CODESYS that is a constant's name.
    if quote and not reader.codesys and not re.fullmatch(f"(?={quote})(?:{STRING})", text.strip()):
        escapes = {quote: f"${quote}", "$": "$$", "\n": "$L", "\r": "$R"}
        inner = re.sub(r"""\$[^\n\r]|[$'"\n\r]""", lambda m: escapes.get(m[0], m[0]), text)
        text = quote + inner + quote
    return reader.expression(text, node.line) if text.strip() else ""


def _element(reader: Reader, node: Node) -> str:
    if node.get("repetitionValue") in ("", "1"):
        return _value(reader, node)
    return f"{reader.attribute(node, 'repetitionValue')}({_value(reader, node)})"


def _typed(reader: Reader, node: Node, tag: str) -> str:
    node.only(tag, "initialValue")
    holder, initial = node.need(tag), node.first("initialValue")
    value = _value(reader, initial, quote_of(reader, holder)) if initial else ""
    return type_of(reader, holder) + (f" := {value}" if value else "")


def data_type(reader: Reader, node: Node) -> str:
    return at(node.line, f"  {name(node)} : {_typed(reader, node, 'baseType')};")


def _variable(reader: Reader, node: Node) -> str:
    address = node.get("address")
    if address and not _ADDRESS.fullmatch(address):
        raise PlcopenError(node.line, f"{shown(address)} is not an address")
    place = f" AT {address}" if address else ""
    return at(node.line, f"    {name(node)}{place} : {_typed(reader, node, 'type')};")


def lists(node: Node) -> list[Node]:
    """A list of variables, or the parts that CODESYS records for one with mixed options."""
    node.only("variable", data="mixedattrsvarlist")
    return node.all(f"addData/data/MixedAttrsVarList/{node.tag}") or [node]


def section(reader: Reader, node: Node) -> str:
    """In a POU, located variables get a section of their own, as matiec demands."""
    option = next((word for flag, word in _OPTIONS.items() if node.flag(flag)), "")

    def located(variable: Node) -> bool:
        return node.tag != "globalVars" and bool(variable.get("address"))

    return "".join(
        at(node.line, f"  {SECTIONS[node.tag]}{option}")
        + "".join(_variable(reader, variable) for variable in group)
        + at(node.line, "  END_VAR")
        for _, group in groupby(sorted(node.all("variable"), key=located), located)
    )
