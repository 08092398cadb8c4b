"""The XML file as a tree whose elements and text know their lines."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Final
from xml.parsers import expat

MAX_BYTES: Final = 16 * 2**20
MAX_ELEMENTS: Final = 400_000
MAX_DEPTH: Final = 100

EXPORT: Final = (
    "Export the project as text and use that file: in OpenPLC Editor choose "
    '"Generate program for OpenPLC Runtime", and in Beremiz build it and take '
    "build/generated_plc.st. In CODESYS or TwinCAT, write this part in Structured Text"
)

_STARTS: Final = (
    *((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32")),
    *((codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")),
    *((b"<\0\0\0", "utf-32-le"), (b"\0\0\0<", "utf-32-be")),
    *((b"<\0", "utf-16-le"), (b"\0<", "utf-16-be"), (codecs.BOM_UTF8, "utf-8-sig")),
)
_DECLARED: Final = re.compile(rb"""<\?xml[^>]*\sencoding\s*=\s*["']([\w.-]+)""")
_NO_CHARSETS: Final = ("utf", "idna", "punycode", "unicode", "raw", "undefined")
_WITH_TEXT: Final = frozenset(("ST", "expression", "variable", "attribute"))
_IDLE_TAGS: Final = frozenset(("documentation", "position", "relPosition", "comment"))
_IDLE_DATA: Final = frozenset(
    (
        *("accessmodifiers", "attributes", "buildproperties", "enumvaluedocumentation"),
        *("interfaceasplaintext", "objectid", "sfcsettings"),
    )
)
_CODE_TAGS: Final = frozenset(("body", "ST", "IL", "LD", "FBD", "SFC", "CFC"))


class PlcopenError(ValueError):
    """`line` is a line of the XML file."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


def shown(text: str) -> str:
    """Words from the file, fit for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


@dataclass(slots=True, eq=False)
class Node:
    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Node"] = field(default_factory=list)
    chunks: list[tuple[str, int]] = field(default_factory=list)  # of text, each with its line

    def get(self, attribute: str) -> str:
        return self.attributes.get(attribute, "").strip()

    def flag(self, attribute: str) -> bool:
        return self.get(attribute).lower() in ("true", "1")

    def all(self, path: str) -> list["Node"]:
        found = [self]
        for tag in path.split("/"):
            found = [child for node in found for child in node.children if child.tag == tag]
        return found

    def first(self, path: str) -> "Node | None":
        return next(iter(self.all(path)), None)

    def need(self, path: str) -> "Node":
        if node := self.first(path):
            return node
        raise PlcopenError(self.line, f"<{self.tag}> has no <{path}>")

    def below(self) -> Iterator["Node"]:
        """This element and all within it, in the file's order."""
        stack = [self]
        while stack:
            yield (node := stack.pop())
            stack += reversed(node.children)

    def holds_code(self) -> bool:
        return any(node.tag in _CODE_TAGS for node in self.below())

    def only(self, *tags: str, data: str = "") -> list["Node"]:
        """The children with these tags. Any other that could matter is an error.

        `data` names a kind of vendor's data that the caller reads itself.
        """
        for child in self.children:
            if child.tag not in tags and child.tag not in _IDLE_TAGS and child.tag != "addData":
                raise child.unreadable(f"<{child.tag}> in <{self.tag}>")
        for entry in self.all("addData/data"):
            kind = entry.get("name").rpartition("/")[2].lower()
            optional = entry.get("handleUnknown") in ("discard", "preserve")
            if entry.holds_code() or not (optional or kind in _IDLE_DATA or kind == data):
                inner = entry.children[0] if entry.children else entry
                name = f" {shown(inner.get('name'))}" if inner.get("name") else ""
                raise PlcopenError(
                    inner.line,
                    f"the vendor's extension <{inner.tag}>{name} cannot be read. "
                    "Write it with plain functions and function blocks in Structured Text",
                )
        return [child for child in self.children if child.tag in tags]

    def one(self, *tags: str) -> "Node":
        found = self.only(*tags)
        if len(found) != 1:
            raise PlcopenError(self.line, f"<{self.tag}> has {len(found)} contents, not one")
        return found[0]

    def unreadable(self, what: str) -> PlcopenError:
        return PlcopenError(self.line, f"{what} cannot be read. {EXPORT}")


def parse(data: bytes) -> Node:
    if len(data) > MAX_BYTES:
        raise PlcopenError(1, f"the file is larger than {MAX_BYTES >> 20} MiB")
    builder = _Builder()
    try:
        builder.parser.Parse(_decode(data).encode(errors="replace"), True)
    except expat.ExpatError as error:
        message = f"this is not well-formed XML: {expat.ErrorString(error.code)}"
        raise PlcopenError(error.lineno, message) from None
    root = builder.open[0].children[0]
    if root.tag != "project":
        raise PlcopenError(root.line, f"this is no PLCopen project: its root is {shown(root.tag)}")
    return root


def _decode(data: bytes) -> str:
    """The bytes outrank the declaration, which editors leave as it was when they save anew."""
    for start, encoding in _STARTS:
        if data.startswith(start):
            return data.decode(encoding, "replace")
    try:
        declared = _DECLARED.match(data[:200])
        charset = codecs.lookup(declared[1].decode()).name if declared else "utf-8"
        return data.decode("utf-8" if charset.startswith(_NO_CHARSETS) else charset)
    except LookupError:
        raise PlcopenError(1, "the file's encoding is unknown. Save it as UTF-8") from None
    except UnicodeError:
        return data.decode("cp1252", "replace")


class _Builder:
    def __init__(self) -> None:
        self.open = [Node("", {}, 1)]
        self.parser = expat.ParserCreate("utf-8")
        self.parser.StartDoctypeDeclHandler = self._doctype
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._text
        self._code: Node | None = None  # takes the text of the XHTML within it
        self._elements = 0
        self._chunks = 0

    def _refusal(self, message: str) -> PlcopenError:
        return PlcopenError(self.parser.CurrentLineNumber, message)

    def _doctype(self, *_: object) -> None:
        raise self._refusal("a DOCTYPE is refused: no editor writes one. Remove it")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._elements += 1
        if self._elements > MAX_ELEMENTS:
            raise self._refusal(f"the file has more than {MAX_ELEMENTS:,} elements")
        if len(self.open) > MAX_DEPTH:
            raise self._refusal(f"elements are nested more than {MAX_DEPTH} deep")
        node = Node(name.rpartition(":")[2][:80], attributes, self.parser.CurrentLineNumber)
        self.open[-1].children.append(node)
        self.open.append(node)
        if self._code is None and node.tag == "ST":
            self._code = node
        elif node.tag in ("br", "p", "div"):
            self._text("\n")

    def _end(self, _: str) -> None:
        if self.open.pop() is self._code:
            self._code = None

    def _text(self, text: str) -> None:
        self._chunks += 1
        if self._chunks > 5 * MAX_ELEMENTS:
            raise self._refusal("the file has too many lines and character references")
        node = self._code or self.open[-1]
        if node.tag in _WITH_TEXT:
            node.chunks.append((text, self.parser.CurrentLineNumber))
