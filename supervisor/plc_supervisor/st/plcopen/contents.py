"""Finds a project's POUs, types, globals and resources, wherever its editor has put them."""

import re
from dataclasses import dataclass, field
from typing import Final

from plc_supervisor.st.plcopen.declarations import lists
from plc_supervisor.st.plcopen.document import Node, PlcopenError
from plc_supervisor.st.plcopen.tasks import instances
from plc_supervisor.st.plcopen.text import name

_FOLDERS: Final = ("types", "dataTypes", "pous", "instances", "configurations", "addData")
_IDLE: Final = ("fileHeader", "contentHeader", "documentation")
_CHECKS: Final = re.compile(
    r"Check(Bounds|Pointer|Div(Byte|Word|DWord|[DL]?Int|L?Real)|L?Range(Un)?signed)", re.IGNORECASE
)


@dataclass
class Contents:
    definitions: dict[str, Node] = field(default_factory=dict)  # POUs and types, in upper case
    globals: dict[Node, list[Node]] = field(default_factory=dict)  # by what holds them
    resources: dict[Node, Node] = field(default_factory=dict)  # each with what holds it
    list_names: dict[Node, str] = field(default_factory=dict)

    def gather(self, node: Node, holder: Node) -> None:  # noqa: C901
        for child in node.children:
            if child.tag in ("pou", "dataType"):
                if self.definitions.setdefault(child.get("name").upper(), child) is not child:
                    raise PlcopenError(child.line, f"{name(child)} is defined twice")
            elif child.tag == "globalVars":
                for part in lists(child):
                    self.globals.setdefault(holder, []).append(part)
                    self.list_names[part] = part.get("name") or child.get("name") or "global"
            elif child.tag in ("configuration", "resource"):
                if child.tag == "resource":
                    self.resources[child] = holder
                self.gather(child, child)
            elif child.tag in _FOLDERS or child.tag == "data":
                self.gather(child, holder)
            elif child.tag in _IDLE or (node is holder and self._read_later(node, child)):
                continue
            elif node.tag != "data" or child.holds_code() or _holds_task(child):
                # A vendor's data with no code is a device, a library, a screen or the like.
                raise child.unreadable(f"<{child.tag}> in <{node.tag}>")

    @staticmethod
    def _read_later(node: Node, child: Node) -> bool:
        return node.tag == "resource" and child.tag in ("task", "pouInstance")

    def running(self) -> list[Node]:
        """The resources that run a program."""
        found = [resource for resource in self.resources if instances(resource)]
        for resource in found:
            if self.resources[resource] is not self.resources[found[0]]:
                raise PlcopenError(resource.line, "this is a second PLC. Export one at a time")
        return found

    def check_implicit_calls(self) -> None:
        """CODESYS calls some POUs for their name or for an attribute, with no task."""
        for node in self.definitions.values():
            marks = node.all("interface/addData/data/Attributes/Attribute")
            marks += node.all("addData/data/Attributes/Attribute")
            called = any(mark.get("Name").lower().startswith("call_") for mark in marks)
            if called or _CHECKS.fullmatch(node.get("name")):
                raise PlcopenError(
                    node.line,
                    f"{name(node)} is called by the runtime itself, which standard text cannot "
                    "say. Call it from a program under another name, or remove it",
                )


def _holds_task(node: Node) -> bool:
    return any(each.tag in ("task", "pouInstance") for each in node.below())


def is_codesys(root: Node) -> bool:
    """TwinCAT 3 and many other editors are built on CODESYS, and write its data."""
    header = root.first("fileHeader")
    if header and re.search("codesys|twincat", header.get("productName"), re.IGNORECASE):
        return True
    return any(node.tag == "data" and "3s-software" in node.get("name") for node in root.below())
