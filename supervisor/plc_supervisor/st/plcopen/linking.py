"""Finds what a text refers to, and spells out in standard text what CODESYS leaves implicit.

There, any POU sees every global, bare or behind its list's name, and a program can be called
and read like a global instance of a block.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import Final

from plc_supervisor.st.plcopen.contents import Contents
from plc_supervisor.st.plcopen.declarations import type_of
from plc_supervisor.st.plcopen.document import Node, PlcopenError
from plc_supervisor.st.plcopen.text import Reader, Words, at, fresh, name

_LIBRARIES: Final = ("STANDARD", "TC2_STANDARD")
_DECLARING: Final = ("pou", "dataType", "variable", "value", "step", "action", "transition")


@dataclass(frozen=True)
class _Global:
    line: int
    name: str
    type: str
    constant: bool = False


@dataclass
class _Uses:
    unit: Node
    definitions: dict[Node, None] = field(default_factory=dict)
    globals: dict[_Global, None] = field(default_factory=dict)


class Linker:
    def __init__(self, reader: Reader, contents: Contents) -> None:
        self._reader, self._definitions = reader, contents.definitions
        self._bare: dict[str, _Global] = {}
        self._listed: dict[tuple[str, str], _Global] = {}
        self._actions: set[str] = set()
        self.taken = set(contents.definitions)
        self.type_names: dict[str, str] = {}  # of programs, whose instances keep the names
        self.shared: dict[str, Node] = {}  # the programs that other code reads or calls
        self.called: set[str] = set()
        if reader.codesys:
            self._name_globals(contents)

    def _name_globals(self, contents: Contents) -> None:
        """A global whose name is not unique in the project gets its list's name in front."""
        counts: Counter[str] = Counter()
        for definition in self._definitions.values():
            self._actions |= {each.get("name").upper() for each in definition.all("actions/action")}
            external = set(definition.all("interface/externalVars/variable"))
            named = (n for n in definition.below() if n.tag in _DECLARING and n not in external)
            counts.update(node.get("name").upper() for node in named)
        for part in contents.list_names:
            counts.update(name(variable).upper() for variable in part.all("variable"))
        self.taken.update(counts)
        for part, prefix in contents.list_names.items():
            marks = {mark.get("Name") for mark in part.all("addData/data/Attributes/Attribute")}
            for variable in part.all("variable"):
                if counts[key := name(variable).upper()] > 1:
                    variable.attributes["name"] = fresh(f"{prefix}_{name(variable)}", self.taken)
                kind = type_of(self._reader, variable.need("type"))
                entry = _Global(variable.line, name(variable), kind, part.flag("constant"))
                self._listed[prefix.upper(), key] = entry
                if key not in self._bare or "qualified_only" not in marks:
                    self._bare[key] = entry
        for key, pou in self._definitions.items():
            if pou.get("pouType") == "program":
                self.type_names[key] = fresh(f"{name(pou)}_type", self.taken)
                self._bare[key] = _Global(pou.line, name(pou), self.type_names[key])

    def link(
        self, unit: Node, own: set[str], declarations: str, body: str = ""
    ) -> tuple[str, list[Node]]:
        """The text in standard form, and the POUs and types that it needs.

        `own` holds the unit's names, which hide all others except where a type is expected.
        """
        uses = _Uses(unit)
        no_types = {key for key in own if key not in self._definitions}
        text = self._rewrite(uses, no_types, declarations, declaring=True)
        body = self._rewrite(uses, own, body, declaring=False)
        externals, done = "", 0
        while unit.tag == "pou" and (new := list(uses.globals)[done:]):  # a type may name more
            done += len(new)
            lines = "".join(map(_external, new))
            self._reader.spend(len(lines) + done, unit.line)
            externals = self._rewrite(uses, set(), lines, declaring=True) + externals
        return externals + text + body, list(uses.definitions)

    def _rewrite(self, uses: _Uses, own: set[str], text: str, *, declaring: bool) -> str:
        words, depth = Words(text), 0
        for index, key in enumerate(words.keys):
            depth += (key == "(") - (key == ")")
            before, after = words.key(index - 1), words.key(index + 1)
            if before == "." and after == "(" and key in self._actions:
                raise PlcopenError(
                    words.line(index, uses.unit.line),
                    f"the action {words.words[index]} of another POU cannot be called. "
                    "Give that POU an input which asks for it",
                )
            pin = depth and before in ("(", ",") and after in (":=", "=>")
            if before == "." or pin or key in own or (declaring and after in (":", "AT")):
                continue
            if self._reader.codesys and self._spell_out(uses, words, index):
                continue
            if definition := self._definitions.get(key.partition("#")[0]):
                uses.definitions[definition] = None
        return words.text()

    def _spell_out(self, uses: _Uses, words: Words, index: int) -> bool:
        """Whether the word has turned out to be no POU or type."""
        key = words.key(index)
        member = words.key(index + 2) if words.key(index + 1) == "." else ""
        definition = self._definitions.get(key)
        if entry := self._listed.get((key, member)):
            words.replace(index, 3, entry.name)
        elif member and (definition is uses.unit or key in _LIBRARIES):
            words.replace(index, 2, "")
        elif member and definition and definition.tag == "dataType":
            words.replace(index + 1, 1, "#")
        elif definition and key in self.type_names:
            self.shared[key] = definition
            self.called.update([] if member else [key])
            uses.globals[self._bare[key]] = None
        elif not definition and (entry := self._bare.get(key)):
            words.replace(index, 1, entry.name)
        if entry:
            uses.globals[entry] = None
        return bool(entry)


def _external(entry: _Global) -> str:
    constant = " CONSTANT" * entry.constant
    return at(entry.line, f"  VAR_EXTERNAL{constant} {entry.name} : {entry.type}; END_VAR")
