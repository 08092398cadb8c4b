"""The bodies of one POU: its own, and those of its actions and transitions."""

from typing import Final

from plc_supervisor.st.plcopen.document import Node, PlcopenError, shown
from plc_supervisor.st.plcopen.text import Reader, Words, name
from plc_supervisor.st.plcopen.wiring import WIRED, Additions, Drawing

MAX_CALLS: Final = 20  # of one action from within another

_LANGUAGES: Final = {
    "ST": "Structured Text",
    "SFC": "a chart within a chart or an action",
    "LD": "a ladder diagram",
    "FBD": "a function block diagram",
    "IL": "an instruction list",
}


def language(body: Node, *readable: str) -> Node:
    if drawn := body.first("addData/data/CFC"):
        raise drawn.unreadable("a continuous function chart")
    node = body.one(*_LANGUAGES)
    if node.tag not in readable:
        raise node.unreadable(_LANGUAGES[node.tag])
    return node


def body_of(node: Node) -> Node:
    bodies = node.all("body")
    if len(bodies) > 1:
        raise bodies[1].unreadable("a second body")
    return node.need("body")


class Bodies:
    def __init__(self, reader: Reader, pou: Node, variables: set[str], reserved: set[str]) -> None:
        self.reader = reader
        self.actions = _by_name(pou.all("actions/action"))
        self.transitions = _by_name(pou.all("transitions/transition"))
        steps = {step.get("name").upper() for step in pou.all("body/SFC/step")}
        self.additions = Additions({*variables, *self.actions, *self.transitions, *steps}, reserved)
        self._texts: dict[Node, str] = {}

    def statements(self, code: Node, *, depth: int = 0, whole_body: bool = False) -> str:
        """CODESYS code can call the POU's actions. The action's text takes the call's place."""
        text = self.reader.statements(code, whole_body=whole_body)
        if not self.reader.codesys:
            return text
        words = Words(text)
        for index, key in enumerate(words.keys):
            if key == "RETURN" and not whole_body:
                line = words.line(index, code.line)
                raise PlcopenError(line, "RETURN in an action cannot be read. Use IF in its place")
            if key not in self.actions or words.key(index - 1) == ".":
                continue
            for call in ([";"], ["(", ")", ";"]):
                if words.keys[index + 1 : index + 1 + len(call)] == call:
                    words.replace(index, 1 + len(call), self.action(self.actions[key], depth + 1))
        return words.text()

    def action(self, action: Node, depth: int = 0) -> str:
        if depth > MAX_CALLS:
            raise PlcopenError(action.line, f"actions call each other more than {MAX_CALLS} deep")
        if action not in self._texts:
            action.only("body")
            self._texts[action] = self.statements(language(body_of(action), "ST"), depth=depth)
        return self._again(action)

    def _again(self, node: Node) -> str:
        self.reader.spend(len(self._texts[node]), node.line)
        return self._texts[node]

    def named_condition(self, called: str, line: int) -> str:
        if (transition := self.transitions.get(called.upper())) is None:
            raise PlcopenError(line, f"there is no transition {shown(called)}")
        if transition not in self._texts:
            transition.only("body")
            self._texts[transition] = self.condition(body_of(transition), called)
        return self._again(transition)

    def condition(self, body: Node, result: str) -> str:
        code = language(body, "ST", "LD", "FBD")
        if code.tag == "ST":
            return self.reader.content(code, result)
        nodes = code.only(*WIRED, "coil", "outVariable")
        ends = [node for node in nodes if node.tag not in WIRED]
        end = ends[0] if len(ends) == 1 else code
        target = end.first("variable") or end.first("expression")
        plain = {end.get("storage"), end.get("edge")} <= {"", "none"}
        if not (target and plain and self.reader.content(target).upper() == result.upper()):
            raise code.unreadable("a drawn transition that does more than give its own result")
        drawing = Drawing(self.reader, self.additions, nodes)
        value = drawing.value(end)
        drawing.check_all_used()
        return f"NOT({value})" if end.flag("negated") else value


def _by_name(nodes: list[Node]) -> dict[str, Node]:
    found: dict[str, Node] = {}
    for node in nodes:
        if found.setdefault(name(node).upper(), node) is not node:
            raise PlcopenError(node.line, f"there are two of the name {name(node)}")
    return found
