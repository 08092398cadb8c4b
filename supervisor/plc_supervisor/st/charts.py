"""Turns a sequential function chart into plain statements, with the timing that matiec gives it.

A scan ages the steps, fires the transitions whose steps were active at its start, works out what
each action does, and runs the actions in the order in which they are declared.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Final, NamedTuple

from plc_supervisor.st import tree as t
from plc_supervisor.st.build import Term, assign, declare, join, negate, term, when
from plc_supervisor.st.errors import SourceError
from plc_supervisor.st.lexer import Token, own
from plc_supervisor.st.library import CLOCK, PREFIX

_TIMED: Final = frozenset(("L", "D", "SL", "SD", "DS"))
_QUALIFIERS: Final = _TIMED | {"", "N", "S", "R", "P", "P0", "P1"}
_STORING: Final = frozenset(("S", "R", "SL", "SD", "DS"))
_ZERO: Final = "T#0s"
# A CODESYS chart obeys or fills variables of these names.
FLAGS: Final = frozenset(
    f"SFC{flag}"
    for flag in (
        *("INIT", "RESET", "PAUSE", "TIP", "TIPMODE", "TRANS", "CURRENTSTEP"),
        *("ERROR", "ERRORSTEP", "ERRORPOU", "QUITERROR", "ENABLELIMIT"),
    )
)
NO_FLAGS: Final = (
    "is a flag of CODESYS's charts that standard charts lack. "
    "Remove it, and draw what it does with transitions"
)


class _Association(NamedTuple):
    step: str
    action: t.Name
    qualifier: str
    time: t.Expression


def timed_steps(source: t.Source) -> set[str]:
    """The names before every .T, in a chart or outside it."""
    if not any(unit.chart for unit in source.units):
        return set()
    nodes = t.walk([(unit.body, unit.chart) for unit in source.units])
    bases = (node.base for node in nodes if isinstance(node, t.Member) and node.name in "Tt")
    return {base.name.upper() for base in bases if isinstance(base, t.Name | t.Member)}


def without_chart(unit: t.Unit, is_openplc: bool, timed: set[str]) -> t.Unit:
    if not unit.chart:
        return unit
    if unit.body or unit.kind == "FUNCTION":
        why = "a chart is the whole body of a program or a block; give it a block of its own"
        raise SourceError(unit.body[0].line if unit.body else unit.name.line, why)
    for name in (each.name for each in unit.declarations):
        if name.key in FLAGS and not is_openplc:
            raise SourceError(name.line, f"{name.text} {NO_FLAGS}")
    chart = _Chart(unit, is_openplc, timed)
    body = [*chart.age(), *chart.fire(), *chart.act()]
    return replace(unit, declarations=unit.declarations + chart.declared, body=body, chart=[])


class _Chart:
    def __init__(self, unit: t.Unit, is_openplc: bool, timed: set[str]) -> None:
        self._steps = [part for part in unit.chart if isinstance(part, t.Step)]
        self._transitions = [part for part in unit.chart if isinstance(part, t.Transition)]
        self._actions = [part for part in unit.chart if isinstance(part, t.Action)]
        self._coded = {action.name.key for action in self._actions}
        self._is_openplc = is_openplc
        self._links = [_link(step, each) for step in self._steps for each in step.associations]
        self._names = {link.action.name.upper(): link.action for link in self._links}
        self._uses: dict[str, set[str]] = {key: set() for key in self._names}
        for link in self._links:
            self._uses[link.action.name.upper()].add(link.qualifier)
        self._timed = {link.step.upper() for link in self._links if link.qualifier in ("L", "D")}
        self._timed |= timed & {step.name.key for step in self._steps}
        self.declared = [
            declare(name.text, PREFIX + ("first_step" if is_initial else "step"), name.line)
            for name, is_initial, _ in self._steps
        ]
        self.declared += [
            declare(own("do", x.name), f"{PREFIX}action") for x in self._names.values()
        ]
        if not any(step.is_initial for step in self._steps):
            raise SourceError(unit.name.line, f"the chart {unit.name.text} has no INITIAL_STEP")

    def age(self) -> Iterator[t.Statement]:
        if self._timed or any(uses & _TIMED for uses in self._uses.values()):
            self.declared += [declare("$last", "LINT"), declare("$passed", "TIME")]
            since = t.Argument("", join("-", CLOCK, "$last"))
            yield assign("$passed", t.Call(0, term("$span"), [since]))
            yield assign("$last", CLOCK)
        for name, _, associations in self._steps:
            step = name.text
            if associations:
                yield assign(f"{step}.was_on", f"{step}.X")
            if name.key in self._timed:
                yield when(f"{step}.X", assign(f"{step}.T", join("+", f"{step}.T", "$passed")))
        for key, uses in self._uses.items():
            action = own("do", self._names[key].name)
            flags = ["runs"] * (key in self._coded) + ["store", "drop"] * bool(uses & _STORING)
            yield from (assign(f"{action}.{flag}", "FALSE") for flag in flags)
            for flag, qualifiers in (("store", {"SD", "DS"}), ("drop", {"SL"})):
                if uses & qualifiers:
                    left = f"{action}.{flag}_in"
                    due = assign(left, _ZERO), assign(f"{action}.{flag}", "TRUE")
                    less = assign(left, join("-", left, "$passed"))
                    yield when(join(">", left, _ZERO), less, when(join("<=", left, _ZERO), *due))

    def fire(self) -> Iterator[t.Statement]:
        """A transition with a priority leaves its steps at once, and so shuts out later ones."""
        ranked: list[tuple[int, int]] = []
        for number, transition in enumerate(self._transitions):
            rank, at = _rank(transition), len(ranked)
            if transition.priority:
                at = next((k for k, (other, _) in enumerate(ranked) if other > rank), at)
            ranked.insert(at, (rank, number))
        late: list[t.Statement] = []
        for _, number in ranked:
            priority, before, _, condition = self._transitions[number]
            fired, steps = f"$fired_{number}", [f"{step}.X" for step in self._known(before)]
            self.declared.append(declare(fired, "BOOL"))
            yield assign(fired, "FALSE")
            yield when(join("AND", *steps), assign(fired, condition))
            leave = when(fired, *(assign(step, "FALSE") for step in steps))
            if priority:
                yield leave
            else:
                late.append(leave)
        yield from late
        for number, (_, _, after, condition) in enumerate(self._transitions):
            steps = self._known(after)
            enter = [assign(f"{step}.X", "TRUE", condition.line) for step in steps]
            enter += [assign(f"{step}.T", _ZERO) for step in steps if step.upper() in self._timed]
            yield when(f"$fired_{number}", *enter)

    def act(self) -> Iterator[t.Statement]:
        for link in self._links:
            yield from self._qualify(link)
        for key, uses in self._uses.items():
            if uses & _STORING:
                yield from self._store(key, uses)
        for name, body in self._actions:
            runs = f"{own('do', name.text)}.runs" if name.key in self._names else "FALSE"
            yield when(runs, *body)

    def _qualify(self, link: _Association) -> Iterator[t.Statement]:
        action, is_coded = own("do", link.action.name), link.action.name.upper() in self._coded
        target: Term = f"{action}.runs" if is_coded else link.action
        on, off = assign(target, "TRUE"), assign(target, "FALSE")
        active, was = f"{link.step}.X", f"{link.step}.was_on"
        entered, left = join("AND", active, negate(was)), join("AND", was, negate(active))
        match link.qualifier:
            case "" if self._is_openplc:
                yield from [when(active, on)] * is_coded
            case "N" | "":
                yield when(active, on, otherwise=when(was, off))
            case "S" | "R":
                flag = "store" if link.qualifier == "S" else "drop"
                yield when(active, assign(f"{action}.{flag}", "TRUE"))
            case "L":
                young = join("AND", active, join("<", f"{link.step}.T", link.time))
                yield when(young, on, otherwise=when(join("OR", active, was), off))
            case "D":
                old = join("AND", active, join(">=", f"{link.step}.T", link.time))
                yield when(old, on, otherwise=when(left, off))
            case "P" | "P1" | "P0":
                yield assign(target, left if link.qualifier == "P0" else entered)
            case "SL":
                store = assign(f"{action}.store", "TRUE")
                yield when(entered, store, assign(f"{action}.drop_in", link.time))
            case _:
                yield when(entered, assign(f"{action}.store_in", link.time))
                if link.qualifier == "DS":
                    yield when(left, assign(f"{action}.store_in", _ZERO))

    def _store(self, key: str, uses: set[str]) -> Iterator[t.Statement]:
        action = own("do", self._names[key].name)
        held: Term = f"{action}.stored" if key in self._coded else self._names[key]
        for flag, value, qualifiers in (("store", "TRUE", {"SD", "DS"}), ("drop", "FALSE", {"SL"})):
            ended = [assign(f"{action}.{flag}_in", _ZERO)] * bool(uses & qualifiers)
            yield when(f"{action}.{flag}", assign(held, value), *ended)
        if key in self._coded:
            yield when(held, assign(f"{action}.runs", "TRUE"))

    def _known(self, names: list[Token]) -> list[str]:
        for name in names:
            if not any(step.name.key == name.key for step in self._steps):
                raise SourceError(name.line, f"the chart has no step {name.text}; add it")
        return [name.text for name in names]


def _rank(transition: t.Transition) -> int:
    if transition.priority is None:
        return 0
    if not isinstance(transition.priority, t.Literal) or not transition.priority.text.isdigit():
        raise SourceError(transition.condition.line, "a PRIORITY is a whole number")
    return int(transition.priority.text)


def _link(step: t.Step, statement: t.Statement) -> _Association:
    call = statement.call if isinstance(statement, t.Invoke) else None
    if isinstance(call, t.Call) and isinstance(call.callee, t.Name):
        values = [argument.value for argument in call.arguments]
        word = getattr(values[0], "name", "?").upper() if values else ""
        if word in _QUALIFIERS and len(values) == bool(word) + (word in _TIMED):
            return _Association(step.name.text, call.callee, word, (values or [call])[-1])
    why = "a step holds only actions, such as valve(N); or valve(D, T#2s);"
    raise SourceError(statement.line, why)
