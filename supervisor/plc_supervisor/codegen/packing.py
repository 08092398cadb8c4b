"""Declares tags, and copies them to and from the words of the image."""

from typing import Final

from plc_supervisor.codegen.dialects import OPENPLC
from plc_supervisor.settings.resolved import Tag
from plc_supervisor.st.writer import indent as indent

_DECLARED_AS: Final = {"CHAR": "BYTE", "WCHAR": "WORD"}
_UNSIGNED: Final = {1: "UINT", 2: "UDINT", 4: "ULINT"}
_OPENPLC_TIMES: Final = ("TIME", "TOD", "DATE", "DT")


def declare(tag: Tag, dialect: str) -> str:
    type = _base(tag)
    if tag.type.is_string and dialect != OPENPLC:
        type += f"({tag.type.length})"
    if tag.count > 1:
        type = f"ARRAY[0..{tag.count - 1}] OF {type}"
    return f"{tag.name} : {type};"


def pack(tag: Tag, dialect: str) -> list[str]:
    return _for_each(tag, pack_element(tag, _element(tag), dialect))


def unpack(tag: Tag, dialect: str) -> list[str]:
    return _for_each(tag, unpack_element(tag, _element(tag), dialect))


def pack_element(tag: Tag, value: str, dialect: str) -> list[str]:
    """Of an array, `value` is element rb_i."""
    base, words = _base(tag), tag.type.words
    first = _word(tag, 0)
    if tag.type.is_string:
        lines = _pack_text(tag, value, dialect)
    elif base == "BOOL":
        lines = [f"IF {value} THEN {first} := 1; ELSE {first} := 0; END_IF;"]
    elif base == "SINT":
        lines = [f"{first} := INT_TO_UINT(SINT_TO_INT({value}));"]
    else:
        if _has_helper(base, dialect):
            bits = f"RB_PACK_{base}({value})"
        else:
            bits = _convert(value, base, _UNSIGNED[words])
        if words == 1:
            lines = [f"{first} := {bits};"]
        elif words == 2:
            lines = _split(tag, 0, bits)
        else:
            halves = _split(tag, 0, "RB_HIGH64(rb_long)") + _split(tag, 2, "RB_LOW64(rb_long)")
            lines = [f"rb_long := {bits};", *halves]
    return lines


def unpack_element(tag: Tag, target: str, dialect: str) -> list[str]:
    if tag.type.is_string:
        return _unpack_text(tag, target, dialect)
    base, words, bits = _base(tag), tag.type.words, _word(tag, 0)
    if words > 1:
        bits = f"RB_JOIN({bits}, {_word(tag, 1)})"
    if words > 2:
        bits = f"RB_JOIN64({bits}, RB_JOIN({_word(tag, 2)}, {_word(tag, 3)}))"
    if base == "BOOL":
        value = f"{bits} <> 0"
    elif base in ("SINT", "USINT", "BYTE"):
        value = _convert(f"UINT_TO_USINT({bits} MOD 256)", "USINT", base)
    elif _has_helper(base, dialect):
        value = f"RB_UNPACK_{base}({bits})"
    else:
        value = _convert(bits, _UNSIGNED[words], base)
    return [f"{target} := {value};"]


def _base(tag: Tag) -> str:
    return _DECLARED_AS.get(tag.type.base, tag.type.base)


def _has_helper(base: str, dialect: str) -> bool:
    return base in ("REAL", "LREAL") or (dialect == OPENPLC and base in _OPENPLC_TIMES)


def _convert(value: str, source: str, target: str) -> str:
    return value if source == target else f"{source}_TO_{target}({value})"


def _element(tag: Tag) -> str:
    return f"{tag.name}[rb_i]" if tag.count > 1 else tag.name


def _word(tag: Tag, offset: int, plus: str = "") -> str:
    element = f" + rb_i * {tag.type.words}" if tag.count > 1 else ""
    return f"rb_image[{tag.word + offset}{element}{plus}]"


def _split(tag: Tag, offset: int, bits: str) -> list[str]:
    high, low = _word(tag, offset), _word(tag, offset + 1)
    return [f"rb_u := {bits};", f"{high} := RB_HIGH(rb_u); {low} := RB_LOW(rb_u);"]


def _loop(index: str, count: int, lines: list[str]) -> list[str]:
    return [f"FOR {index} := 0 TO {count - 1} DO", *indent(lines), "END_FOR;"]


def _for_each(tag: Tag, lines: list[str]) -> list[str]:
    return _loop("rb_i", tag.count, lines) if tag.count > 1 else lines


def _pack_text(tag: Tag, value: str, dialect: str) -> list[str]:
    """Whatever follows the terminator in memory is packed as zeros."""
    if tag.type.base == "WSTRING":
        code, store = f"WORD_TO_UINT({value}[rb_j])", f"{_word(tag, 0, ' + rb_j')} := rb_w;"
    else:
        word = _word(tag, 0, " + rb_j / 2")
        store = f"IF rb_j MOD 2 = 0 THEN {word} := rb_w * 256; ELSE {word} := {word} + rb_w;"
        store += " END_IF;"
        code = f"BYTE_TO_UINT({value}[rb_j])"
        if dialect == OPENPLC:
            code = f"RB_TEXT_GET({value}, rb_j)"
    body = [f"IF rb_w <> 0 THEN rb_w := {code}; END_IF;", store]
    return ["rb_w := 1;", *_loop("rb_j", tag.type.length, body)]


def _unpack_text(tag: Tag, value: str, dialect: str) -> list[str]:
    length = tag.type.length
    if tag.type.base == "WSTRING":
        body = [f"{value}[rb_j] := UINT_TO_WORD({_word(tag, 0, ' + rb_j')});"]
        return [*_loop("rb_j", length, body), f"{value}[{length}] := 0;"]
    body = [
        f"rb_w := {_word(tag, 0, ' + rb_j / 2')};",
        "IF rb_j MOD 2 = 0 THEN rb_w := rb_w / 256; ELSE rb_w := rb_w MOD 256; END_IF;",
    ]
    if dialect == OPENPLC:
        body.append(f"{value} := RB_TEXT_PUT({value}, rb_j, rb_w);")
        return [f"{value} := '';", *_loop("rb_j", length, body)]
    body.append(f"{value}[rb_j] := UINT_TO_BYTE(rb_w);")
    return [*_loop("rb_j", length, body), f"{value}[{length}] := 0;"]
