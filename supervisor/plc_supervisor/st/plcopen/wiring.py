"""Conditions that are drawn: the variables, contacts and blocks wired to a transition."""

from dataclasses import dataclass, field
from typing import Final

from plc_supervisor.st.plcopen.document import Node, PlcopenError, shown
from plc_supervisor.st.plcopen.text import Reader, at, fresh, name

MAX_CHAIN: Final = 100

WIRED: Final = ("inVariable", "contact", "block", "leftPowerRail", "rightPowerRail")
_LOGIC: Final = ("AND", "OR", "XOR", "NOT")
_TRIGGERS: Final = {"rising": "R_TRIG", "falling": "F_TRIG"}


@dataclass
class Additions:
    """What a chart adds to its POU."""

    taken: set[str]  # the POU's names
    reserved: set[str]  # the project's
    variables: list[str] = field(default_factory=list)
    calls: list[str] = field(default_factory=list)  # of the drawn blocks, made in every scan

    def fresh(self, wanted: str) -> str:
        return fresh(wanted, self.taken, self.reserved)

    def declare(self, wanted: str, kind: str, line: int) -> str:
        found = self.fresh(wanted)
        self.variables.append(at(line, f"    {found} : {kind};"))
        return found


def _breadth(node: Node) -> int:
    """The work of looking through an element."""
    return sum(1 + len(child.children) for child in node.children)


def _number(node: Node) -> str:
    """For a name that stays the same when the rest of the project is edited."""
    found = node.get("localId")
    return found if found.isascii() and found.isdigit() and len(found) < 21 else "1"


class Drawing:
    def __init__(self, reader: Reader, additions: Additions, nodes: list[Node]) -> None:
        self._reader, self._additions = reader, additions
        self._nodes: dict[str, Node] = {}
        self._values: dict[Node, str] = {}
        self._depth = 0
        for node in nodes:
            if self._nodes.setdefault(node.get("localId"), node) is not node:
                raise PlcopenError(node.line, f"the localId {shown(node.get('localId'))} is in use")

    def wires(self, node: Node) -> list[tuple[Node, str]]:
        """The elements that are wired into `node`, each with the pin that the wire leaves."""
        found = []
        self._reader.spend(_breadth(node), node.line)
        for wire in node.all("connectionPointIn/connection") + node.all("connection"):
            if wire.get("refLocalId") not in self._nodes:
                raise PlcopenError(wire.line, "a connection comes from nowhere")
            found.append((self._nodes[wire.get("refLocalId")], wire.get("formalParameter")))
        return found

    def value(self, node: Node, *, boolean: bool = True) -> str:
        """What flows into `node`. `boolean` says whether that is known to be a BOOL."""
        self._depth += 1
        if self._depth > MAX_CHAIN:
            raise node.unreadable(f"a loop, or a chain of more than {MAX_CHAIN} elements,")
        values = [self._output(source, pin, boolean) for source, pin in self.wires(node)]
        self._depth -= 1
        if not values:
            raise PlcopenError(node.line, f"nothing is connected to <{node.tag}>")
        return values[0] if len(values) == 1 else " OR ".join(f"({value})" for value in values)

    def check_all_used(self) -> None:
        for node in self._nodes.values():
            if node.tag == "block" and node not in self._values:
                raise node.unreadable("a block that feeds no transition")

    def _output(self, node: Node, pin: str, boolean: bool) -> str:
        if node not in self._values:
            self._values[node] = self._evaluate(node, boolean)
        value = self._values[node]
        self._reader.spend(len(value) + _breadth(node), node.line)
        if node.tag != "block":
            return value
        outputs = node.all("outputVariables/variable")
        named = [
            each for each in outputs if pin.upper() in ("", each.get("formalParameter").upper())
        ]
        if len(named) != 1:
            raise node.unreadable("a wire that names none of a block's outputs")
        if node.get("instanceName"):
            value += "." + name(named[0], "formalParameter")
        return self._modified(named[0], value)

    def _evaluate(self, node: Node, boolean: bool) -> str:
        match node.tag:
            case "leftPowerRail":
                return "TRUE"
            case "inVariable":
                return self._modified(node, self._reader.content(node.need("expression")))
            case "contact":
                own = self._modified(node, self._reader.content(node.need("variable")))
                power = self.value(node)
                return own if power == "TRUE" else f"({own}) AND ({power})"
            case "block":
                return self._call(node, boolean)
        raise node.unreadable(f"<{node.tag}> in a condition")

    def _call(self, node: Node, boolean: bool) -> str:
        kind, function = name(node, "typeName"), not node.get("instanceName")
        inputs = node.all("inputVariables/variable")
        wired = [pin for pin in inputs if self.wires(pin)]
        if node.all("inOutVariables/variable") or node.get("executionOrderId") not in ("", "0"):
            raise node.unreadable(f"{kind}, with its in-out pins or order of execution,")
        if function and not (boolean and len(node.all("outputVariables/variable")) == 1):
            raise node.unreadable(f"{kind}, whose result is not a single BOOL,")
        if not function:
            self._values[node] = name(node, "instanceName")  # a wire may lead back to its output
        logic = kind.upper() in _LOGIC
        arguments = ", ".join(
            ("" if logic and wired == inputs else f"{name(pin, 'formalParameter')} := ")
            + self._modified(pin, self.value(pin, boolean=logic))
            for pin in wired
        )
        if function:
            result = self._additions.declare(f"_TMP_{kind}{_number(node)}_OUT", "BOOL", node.line)
            call = f"{result} := {kind}({arguments});"
        else:
            result = self._values[node]
            call = f"{result}({arguments});"
        self._additions.calls.append(at(node.line, f"    {call}"))
        return result

    def _modified(self, node: Node, value: str) -> str:
        trigger = _TRIGGERS.get(node.get("edge"))
        if node.get("storage") not in ("", "none") or (trigger and node.flag("negated")):
            raise node.unreadable("a latch or a negated edge in a condition")
        if trigger:
            instance = self._additions.declare(f"{trigger}{_number(node)}", trigger, node.line)
            self._additions.calls.append(at(node.line, f"    {instance}(CLK := {value});"))
            return f"{instance}.Q"
        return f"NOT({value})" if node.flag("negated") else value
