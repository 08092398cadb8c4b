"""Takes names, expressions and statements from the file, so that each stays in its place.

Until `unmark`, every line starts with a mark that holds its line in the XML file. The mark is
made of NULs, which XML cannot contain.
"""

import re
from bisect import bisect_right
from collections.abc import Container
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Final

from plc_supervisor.st.plcopen.document import Node, PlcopenError, shown

MAX_CHARACTERS: Final = 2_000_000

STRING: Final = r"""'(?:\$.|[^'$\n])*+'|"(?:\$.|[^"$\n])*+\""""
_PRAGMA: Final = r"\{\{(?s:.*?)\}\}|\{(?!\{)[^}]*+\}"
_ASIDE: Final = re.compile(
    rf"""({STRING}|{_PRAGMA})|//[^\n]*|/\*(?s:.*?)\*/|\(\*|\*\)|/\*|['"{{]"""
)
_BRACKET: Final = re.compile(r"\(\*|\*\)")
_MARK: Final = r"\n\0\d+\0"
_WORD: Final = re.compile(
    rf"((?:{_MARK}|\s)*+)({STRING}|{_PRAGMA}|%[\w.*]+|[\w#]+|:=|=>|\.\.|.|\Z)"
)
_NAME: Final = re.compile(r"[A-Za-z_]\w{0,99}", re.ASCII)
_ENDS_UNIT: Final = frozenset(
    f"END_{what}"
    for what in ("PROGRAM", "FUNCTION", "FUNCTION_BLOCK", "TYPE", "RESOURCE", "CONFIGURATION")
)
_ENDS_PART: Final = _ENDS_UNIT | {
    f"END_{what}" for what in ("VAR", "STRUCT", "STEP", "ACTION", "TRANSITION")
}
_ENDS_STATEMENT: Final = ("END_IF", "END_CASE", "END_FOR", "END_WHILE", "END_REPEAT")


def at(line: int, text: str) -> str:
    return f"\n\0{line}\0{text}"


def unmark(text: str) -> tuple[str, list[int]]:
    rows = [row.split("\0") for row in text.split("\n")[1:]]
    return "".join(f"{row[2].rstrip()}\n" for row in rows), [int(row[1]) for row in rows]


class Words:
    """A marked text cut into words, which can be replaced one by one."""

    def __init__(self, text: str) -> None:
        found = _WORD.findall(text)
        self._gaps: list[str] = [gap for gap, word in found if word]
        self.words: list[str] = [word for _, word in found if word]
        self.keys = [word.upper() for word in self.words]

    def key(self, index: int) -> str:
        return self.keys[index] if 0 <= index < len(self.keys) else ""

    def line(self, index: int, otherwise: int) -> int:
        marked = (gap for gap in reversed(self._gaps[: index + 1]) if "\0" in gap)
        return next((int(gap.split("\0")[-2]) for gap in marked), otherwise)

    def replace(self, index: int, count: int, text: str) -> None:
        self.words[index : index + count] = [text] + [""] * (count - 1)

    def text(self, start: int = 0, end: int | None = None) -> str:
        pairs = zip(self._gaps[start:end], self.words[start:end], strict=True)
        return "".join(gap + word for gap, word in pairs)


def name(node: Node, attribute: str = "name") -> str:
    found = node.get(attribute)
    if not _NAME.fullmatch(found) or found.upper() in _ENDS_PART:
        raise PlcopenError(node.line, f"{shown(found)} in <{node.tag}> is not a valid name")
    return found


def fresh(wanted: str, taken: set[str], reserved: Container[str] = ()) -> str:
    """A name like `wanted` that is among none of these upper-case names. It joins `taken`."""
    found, count = wanted, len(taken)
    while found.upper() in taken or found.upper() in reserved:
        found, count = f"{wanted}_{count}", count + 1
    taken.add(found.upper())
    return found


@dataclass
class Reader:
    """Counts all text, because a small file can ask for one piece many times over."""

    codesys: bool
    strings: dict[str, str] = field(default_factory=dict)  # the quote of each named string type
    _spent: int = 0

    def spend(self, characters: int, line: int) -> None:
        self._spent += characters
        if self._spent > MAX_CHARACTERS:
            raise PlcopenError(line, f"the text would be over {MAX_CHARACTERS:,} characters long")

    def statements(self, node: Node, *, whole_body: bool = False) -> str:
        """The code of an <ST> element; nothing if it does nothing."""
        words = self._words(node.chunks, node.line, _ENDS_UNIT if whole_body else _ENDS_PART)
        for index, key in enumerate(words.keys):
            if key in _ENDS_STATEMENT and words.key(index + 1) != ";":
                words.words[index] += ";"
            elif key == ";" and words.key(index - 1) in ("", ";"):
                words.words[index] = ""
        return words.text() if set(words.keys) - {";"} else ""

    def attribute(self, node: Node, attribute: str) -> str:
        return self.expression(node.get(attribute), node.line)

    def expression(self, text: str, line: int) -> str:
        words = self._words([(text, line)], line, _ENDS_PART)
        return _closed(words, 0, len(words.keys), line)

    def content(self, node: Node, result: str = "") -> str:
        """An element's text as an expression. It may be written as an assignment to `result`."""
        words = self._words(node.chunks, node.line, _ENDS_PART)
        starts = ([":="], [result.upper(), ":="])
        start = next((len(keys) for keys in starts if words.keys[: len(keys)] == keys), 0)
        return _closed(words, start, len(words.keys) - (words.keys[-1:] == [";"]), node.line)

    def _words(self, chunks: list[tuple[str, int]], line: int, banned: frozenset[str]) -> Words:
        text = "".join(chunk for chunk, _ in chunks).replace("\r\n", " \n").replace("\r", "\n")
        self.spend(len(text) + 5, line)
        ends = list(accumulate(len(chunk) for chunk, _ in chunks))
        plain = _uncommented(text, nested=False)
        if isinstance(plain, int):
            fault, plain = plain, _uncommented(text, nested=True)
            if isinstance(plain, int):
                where = chunks[bisect_right(ends, fault)][1]
                raise PlcopenError(where, "a comment, string or pragma is not opened and closed")
        words = Words(
            "".join(
                at(chunks[bisect_right(ends, row.start())][1], row[0].rstrip())
                for row in re.finditer(r".+", plain)
                if not row[0].isspace()
            )
        )
        for index, key in enumerate(words.keys):
            if key in banned:
                raise PlcopenError(words.line(index, line), f"{key} does not belong here")
        return words


def _uncommented(text: str, *, nested: bool) -> str | int:
    """The text with blanks for its comments, or the place of something that is left open."""
    parts, done = [], 0
    while match := _ASIDE.search(text, done):
        end = match.end()
        if match[0] == "(*":
            depth = 1
            while depth and (bracket := _BRACKET.search(text, end)):
                depth += -1 if bracket[0] == "*)" else nested
                end = bracket.end() - (bracket[0] == "(*" and not nested)
            if depth:
                return match.start()
        elif match[0] in ("*)", "/*", "'", '"', "{"):
            return match.start()
        piece = text[match.start() : end]
        parts += [text[done : match.start()], piece if match[1] else re.sub(r".", " ", piece)]
        done = end
    return "".join(parts) + text[done:]


def _closed(words: Words, start: int, end: int, line: int) -> str:
    """These words, if they cannot spill into the text around them."""
    keys, depth = words.keys[start:end], 0
    sound = bool(keys) and keys[0][0] not in "*/" and keys[-1][-1] not in "*/"
    for key in keys:
        depth += (key in ("(", "[")) - (key in (")", "]"))
        ends = key == ";" or key[0] == "{" or (not depth and key in (",", ":=", "=>"))
        sound = sound and depth >= 0 and not ends
    text = re.sub(rf"\A(?:{_MARK}|\s)+", "", words.text(start, end))
    if depth or not sound:
        found = shown(re.sub(_MARK, " ", text))
        raise PlcopenError(words.line(start, line), f"{found} is not one expression")
    return text
