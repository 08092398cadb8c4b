"""A drawn chart as steps, transitions and actions in text.

A compiler runs actions in the order of the text, so the order is OpenPLC Editor's: depth first
from each initial step. CODESYS has rules of its own, which `_codesys_actions` spells out.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Final, TypeAlias

from plc_supervisor.st.plcopen.bodies import Bodies, language
from plc_supervisor.st.plcopen.document import Node, PlcopenError, shown
from plc_supervisor.st.plcopen.text import at, name
from plc_supervisor.st.plcopen.wiring import WIRED, Drawing

Walk: TypeAlias = Iterator["Walk"]
"""A recursion that yields its calls, because a long chart would overflow Python's stack."""

_BETWEEN: Final = {
    "step": ("selectionDivergence", "simultaneousConvergence"),
    "transition": ("selectionConvergence", "simultaneousDivergence"),
}
_ELEMENTS: Final = ("step", "transition", "jumpStep", "actionBlock")
_PARTS: Final = (
    *("connectionPointIn", "connectionPointOut", "connectionPointOutAction"),
    *("condition", "action"),
)
_UNTIMED: Final = ("N", "R", "S", "P", "P0", "P1")
_TIMED: Final = ("L", "D", "SD", "DS", "SL")
# CODESYS keeps an element's properties under GUIDs, of which these are the first digits.
_STEP_ACTIONS: Final = (
    ("a2621e18", "EXIT", "P0"),
    ("a6b08bd8", "ENTRY", "P1"),
    ("700a583f", "ACTIVE", "N"),
)
_UNREAD: Final = {"01580b27": "an excluded element", "cacf1a68": "a step's minimum time"}


@dataclass(eq=False)
class _Step:
    node: Node
    associations: list[str] = field(default_factory=list)
    actions: list[str] = field(default_factory=list)
    transitions: list["_Transition"] = field(default_factory=list)


@dataclass(eq=False)
class _Transition:
    node: Node
    condition: str
    sources: list[_Step] = field(default_factory=list)
    targets: list[_Step] = field(default_factory=list)


def run(walk: Walk) -> None:
    stack = [walk]
    while stack:
        if call := next(stack[-1], None):
            stack.append(call)
        else:
            stack.pop()


def _property(node: Node, guid: str) -> str:
    for each in node.all("addData/data/attributes/attribute"):
        if each.get("guid").startswith(guid):
            return "".join(chunk for chunk, _ in each.chunks).strip()
    return ""


def _step_text(line: int, called: str, initial: bool, associations: list[str]) -> str:
    head = at(line, f"  {'INITIAL_' * initial}STEP {called}:")
    return head + "".join(associations) + at(line, "  END_STEP")


def _action_text(line: int, called: str, code: str) -> str:
    return at(line, f"  ACTION {called}:") + code + at(line, "  END_ACTION")


def _transition_text(line: int, head: str, condition: str) -> str:
    body = at(line, f"    := {condition};")
    return at(line, f"  TRANSITION {head}") + body + at(line, "  END_TRANSITION")


class Chart:
    def __init__(self, bodies: Bodies, chart: Node) -> None:
        self._bodies, self._reader, self._additions = bodies, bodies.reader, bodies.additions
        self._line = chart.line
        self._nodes = chart.only(*_ELEMENTS, *_BETWEEN["step"], *_BETWEEN["transition"], *WIRED)
        self._drawing = Drawing(self._reader, self._additions, self._nodes)
        self._steps: dict[str, _Step] = {}
        self._transitions: dict[Node, _Transition] = {}
        self._actions: dict[str, str] = {}  # the text of those that are not written yet
        self._flags: dict[str, str] = {}  # a CODESYS action, and the variable that asks for it
        self._inline = 0
        self._seen: set[Node] = set()
        self._written: set[_Step | _Transition] = set()
        self._parts: list[str] = []
        for node in self._nodes:
            if node.tag not in WIRED:
                _check(node)
            step = _Step(node)
            if node.tag == "step" and self._steps.setdefault(name(node).upper(), step) is not step:
                raise PlcopenError(node.line, f"there are two steps {name(node)}")
        self._rank = {node: rank for rank, node in enumerate(self._nodes)}

    def text(self) -> str:
        for node in self._nodes:
            run(self._read(node))
        self._drawing.check_all_used()
        initial = [step for step in self._steps.values() if step.node.flag("initialStep")]
        if not initial:
            raise PlcopenError(self._line, "the chart has no initial step")
        if calls := "".join(self._additions.calls):
            called = self._additions.fresh("COMPUTE_FUNCTION_BLOCKS")
            self._attach(initial[0], called, "S", self._line, calls)
        last = self._codesys_actions(initial) if self._reader.codesys else ""
        for step in initial:
            run(self._write_step(step))
        for step in self._steps.values():
            if step not in self._written:  # never active, but code may read its flags
                self._parts.append(_step_text(step.node.line, name(step.node), False, []))
        return "".join(self._parts) + last

    def _before(self, node: Node, tag: str) -> list[Node]:
        """The steps, or the transitions, that lead to `node` through any branches."""
        found, passed, stack = [], set(), [node]
        while stack:
            each = stack.pop()
            if each in passed:
                continue
            passed.add(each)
            if each is not node and each.tag == tag:
                found.append(each)
            elif each is node or each.tag in _BETWEEN[tag]:
                sources = [source for source, _ in self._drawing.wires(each)]
                if tag == "step" and len(sources) > 1 and each.tag != "simultaneousConvergence":
                    raise PlcopenError(each.line, "steps meet here without a convergence")
                stack += reversed(sources)
            elif each.tag != "jumpStep":  # CODESYS joins even a branch that ends in a jump
                raise PlcopenError(node.line, f"<{node.tag}> cannot follow <{each.tag}>")
        return found

    def _step(self, node: Node, attribute: str = "name") -> _Step:
        if step := self._steps.get(node.get(attribute).upper()):
            return step
        raise PlcopenError(node.line, f"there is no step {shown(node.get(attribute))} to jump to")

    def _read(self, node: Node) -> Walk:
        if node in self._seen:
            return
        self._seen.add(node)
        if node.tag in ("step", "jumpStep"):
            step = self._step(node, "name" if node.tag == "step" else "targetName")
            for source in self._before(node, "transition"):
                yield self._read(source)
                self._transitions[source].targets.append(step)
        elif node.tag == "transition":
            transition = self._transitions[node] = _Transition(node, self._condition(node))
            for source in self._before(node, "step"):
                yield self._read(source)
                transition.sources.append(self._step(source))
                self._step(source).transitions.append(transition)
        elif node.tag == "actionBlock":
            if node.flag("negated"):
                raise node.unreadable("a negated action block")
            for source in self._before(node, "step"):
                yield self._read(source)
                for action in node.all("action"):
                    self._associate(self._step(source), action)

    def _condition(self, transition: Node) -> str:
        node = transition.need("condition")
        node.only("reference", "inline", "connectionPointIn", "connection")
        if reference := node.first("reference"):
            value = self._bodies.named_condition(reference.get("name"), reference.line)
        elif inline := node.first("inline"):
            value = self._bodies.condition(inline, inline.get("name"))
        else:
            value = self._drawing.value(node)
            if value.upper() in self._bodies.transitions:
                value = self._bodies.named_condition(value, node.line)
        return f"NOT({value})" if node.flag("negated") else value

    def _associate(self, step: _Step, action: Node) -> None:
        _check(action, "reference", "inline")
        qualifier = action.get("qualifier").upper() or "N"
        if qualifier in _TIMED and action.get("duration"):
            qualifier += ", " + self._reader.attribute(action, "duration")
        elif qualifier not in _UNTIMED:
            raise PlcopenError(
                action.line, f"{shown(qualifier)} is no qualifier, or lacks its time"
            )
        if action.get("indicator"):
            qualifier += ", " + name(action, "indicator")
        if inline := action.first("inline"):
            self._inline += 1
            called = f"{name(step.node).upper()}_INLINE{self._inline}"
            code = self._bodies.statements(language(inline, "ST"))
            self._attach(step, self._additions.fresh(called), qualifier, action.line, code)
            return
        called = self._reader.attribute(action.need("reference"), "name")
        named = self._bodies.actions.get(called.upper())
        if named and not self._reader.codesys:
            self._attach(step, name(named), qualifier, action.line, self._bodies.action(named))
            return
        if named:
            if called.upper() not in self._flags:
                flag = self._additions.declare(f"{called}_on", "BOOL", named.line)
                self._flags[called.upper()] = flag
            called = self._flags[called.upper()]
        step.associations.append(at(action.line, f"    {called}({qualifier});"))

    def _attach(self, step: _Step, called: str, qualifier: str, line: int, code: str) -> None:
        if code:  # an empty action is not valid text
            step.associations.append(at(line, f"    {called}({qualifier});"))
            step.actions.append(called)
            self._actions[called] = _action_text(line, called, code)

    def _codesys_actions(self, initial: list[_Step]) -> str:
        """CODESYS runs exit actions, entry actions and the steps' own, and then the associated
        ones by name, each of those once more after it ends. Only then does it test transitions,
        so a step of ours goes first: the initial step must not be left before it has run.
        """
        fresh, parts, start = self._additions.fresh, [], []
        for guid, suffix, qualifier in _STEP_ACTIONS:
            for step in self._steps.values():
                line, wanted = step.node.line, _property(step.node, guid)
                if wanted and wanted.upper() not in self._bodies.actions:
                    raise step.node.unreadable(f"{shown(wanted)}, which is no action of this POU,")
                if wanted and (code := self._bodies.action(self._bodies.actions[wanted.upper()])):
                    called = fresh(f"{name(step.node)}_ON_{suffix}")
                    step.associations.append(at(line, f"    {called}({qualifier});"))
                    parts.append(_action_text(line, called, code))
        for key, flag in sorted(self._flags.items()):
            action = self._bodies.actions[key]
            if code := self._bodies.action(action):
                was = self._additions.declare(f"{name(action)}_was_on", "BOOL", action.line)
                code = at(action.line, f"    IF {flag} OR {was} THEN") + code
                code += at(action.line, f"    END_IF; {was} := {flag};")
                start.append(at(action.line, f"    {name(action)}(N);"))
                parts.append(_action_text(action.line, name(action), code))
        first = fresh("BEFORE_FIRST_SCAN")
        always = fresh("EVERY_SCAN")
        targets = [name(step.node) for step in initial] + [always] * bool(start)
        self._parts.append(_step_text(self._line, first, True, []))
        head = f"FROM {first} TO {_listed(targets)}"
        self._parts.append(_transition_text(self._line, head, "TRUE"))
        if start:
            parts.insert(0, _step_text(self._line, always, False, start))
        return "".join(parts)

    def _write_step(self, step: _Step) -> Walk:
        if step in self._written:
            return
        self._written.add(step)
        initial = step.node.flag("initialStep") and not self._reader.codesys
        self._parts.append(_step_text(step.node.line, name(step.node), initial, step.associations))
        self._parts += [self._actions.pop(called, "") for called in step.actions]
        for transition in step.transitions:
            if transition not in self._written:
                self._written.add(transition)
                self._write_transition(transition)
                yield from map(self._write_step, transition.targets)

    def _write_transition(self, transition: _Transition) -> None:
        node = transition.node
        if not transition.targets:
            raise PlcopenError(node.line, "a transition leads to no step")
        priority = node.get("priority")
        if priority and not (priority.isascii() and priority.isdigit()):
            raise PlcopenError(node.line, f"{shown(priority)} is not a priority")
        if self._reader.codesys and any(len(step.transitions) > 1 for step in transition.sources):
            priority = priority or str(self._rank[node])  # only the leftmost open branch is taken
        sources, targets = (
            _listed([name(step.node) for step in steps])
            for steps in (transition.sources, transition.targets)
        )
        head = f"(PRIORITY := {priority}) " * bool(priority) + f"FROM {sources} TO {targets}"
        self._reader.spend(len(head), node.line)
        self._parts.append(_transition_text(node.line, head, transition.condition))


def _check(node: Node, *parts: str) -> None:
    node.only(*_PARTS, *parts, data="element")
    for guid, what in _UNREAD.items():
        if _property(node, guid).upper() not in ("", "FALSE"):
            raise node.unreadable(what)


def _listed(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"({', '.join(names)})"
