"""A whole program, checked: its types, its globals, and one body that runs all its tasks."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Final

from plc_supervisor.st import tree as t
from plc_supervisor.st.build import assign, declare, join, negate, term, when
from plc_supervisor.st.errors import MAX_NESTING, MAX_VALUES, SourceError
from plc_supervisor.st.expressions import Expressions
from plc_supervisor.st.lexer import Token, own
from plc_supervisor.st.library import CLOCK
from plc_supervisor.st.literals import MS
from plc_supervisor.st.parser import parse
from plc_supervisor.st.statements import Statements
from plc_supervisor.st.types import TIME, Record, Type, Variable

USUAL_TICK: Final = 20 * MS
_MAIN: Final = "$main"


@dataclass(frozen=True, slots=True)
class Application:
    is_openplc: bool
    types: list[Type]  # each after those that it is made of or calls
    globals: list[Variable]  # the programs' instances too
    programs: list[Variable]
    main: Record
    tick: int  # nanoseconds: what all tasks' intervals are multiples of; 0 if none has one
    liberties: list[tuple[int, str]]  # where it takes more than the standard allows

    @property
    def units(self) -> list[Record]:
        return [x for x in self.types if isinstance(x, Record) and x.kind != "STRUCT"]


def read(text: str, is_openplc: bool, foreign: Iterable[str] = ()) -> Application:
    """`foreign` names standard blocks that are not to be taken for the ones that we know."""
    source = parse(text)
    schedule = _Schedule(source)
    main = t.Unit("PROGRAM", Token("NAME", _MAIN, 0), None, [], [], [])
    source.units.append(main)
    source.globals += [*schedule.variables(), declare(CLOCK, "LINT")]
    expressions = Expressions(source, is_openplc, frozenset(map(str.upper, foreign)))
    declared = expressions.declared
    # In the runtime's order, which decides the initial value at an address that is named twice.
    for each in source.globals:
        if each.name.key not in schedule.keys:
            declared.global_named(each.name.key)
    declared.all_globals()
    intervals = schedule.intervals(expressions)
    tick = math.gcd(*intervals.values())
    main.body += schedule.body({name: interval // tick for name, interval in intervals.items()})
    record, _ = declared.named(_MAIN, 0)
    assert isinstance(record, Record)

    statements, checked = Statements(expressions), 0
    while checked < len(declared.types):
        type, checked = declared.types[checked], checked + 1
        if isinstance(type, Record) and type in declared.bodies:
            statements.unit(type)
    if sum(declared.size(variable.type) for variable in declared.globals) > MAX_VALUES:
        raise SourceError(0, f"the variables hold more than {MAX_VALUES:,} values")
    programs = [each for each in declared.globals if getattr(each.type, "kind", "") == "PROGRAM"]
    types = [type for type in _in_order(declared.types) if type is not record]
    _keep_apart(declared.globals, types, source.words, is_openplc)
    liberties = expressions.operands.liberties
    return Application(is_openplc, types, declared.globals, programs, record, tick, liberties)


class _Schedule:
    """As on OpenPLC, the programs that are due run in the order in which they are declared."""

    def __init__(self, source: t.Source) -> None:
        programs = {unit.name.key: unit for unit in source.units if unit.kind == "PROGRAM"}
        if len(source.configurations) > 1:
            why = "this is a second CONFIGURATION; keep the one that this PLC runs"
            raise SourceError(source.configurations[1].line, why)
        named = {
            node.callee.name.upper()
            for node in t.walk([unit.body for unit in source.units])
            if isinstance(node, t.Call) and isinstance(node.callee, t.Name)
        }
        called = [unit.name for key, unit in programs.items() if key in named]
        alone = [
            t.Instance(x.name, None, x.name, []) for x in programs.values() if x.name not in called
        ]
        self._tasks: dict[str, t.Task] = {}
        self._instances: list[t.Instance] = []
        resources: list[list[t.Task | t.Instance]] = source.resources or [list(alone)]
        for number, resource in enumerate(resources):
            self._add(resource, str(number or ""), programs)
        if not self._instances:
            raise SourceError(0, "no PROGRAM runs; a whole project is needed, with its tasks")
        counts = Counter(each.program.key for each in self._instances)
        taken = {each.name.key for each in source.globals}
        self._declared: list[t.Declaration] = []
        for at, each in enumerate(self._instances):
            label = each.name if counts[each.program.key] > 1 else programs[each.program.key].name
            name = label.text if label.key not in taken else own(str(at), label.text)
            self._instances[at] = each._replace(name=label._replace(text=name))
            variable = declare(name, each.program.text, label.line)
            self._declared.append(replace(variable, qualifiers=each.qualifiers))
            taken.add(label.key)
        self._declared += [declare(x.text, x.text, x.line) for x in called if x.key not in taken]
        self.keys = {each.name.key for each in self._declared}

    def variables(self) -> Iterator[t.Declaration]:
        yield from self._declared
        for name, task in self._tasks.items():
            if _argument(task, "SINGLE"):
                yield from (declare(own(purpose, name), "BOOL") for purpose in ("due", "was"))
            else:
                yield declare(own("tick", name), "UDINT")

    def intervals(self, expressions: Expressions) -> dict[str, int]:
        given = ((name, _argument(task, "INTERVAL")) for name, task in self._tasks.items())
        found = {name: expressions.declared.number(x, {}, TIME) for name, x in given if x}
        for name, interval in found.items():
            if not 0 <= interval <= 86_400_000 * MS:
                raise SourceError(self._tasks[name].name.line, "an INTERVAL is a day at most")
        return {name: interval for name, interval in found.items() if interval}

    def body(self, ticks: dict[str, int]) -> Iterator[t.Statement]:
        due: dict[str, t.Expression] = {}
        after = []
        for name, task in self._tasks.items():
            if event := _argument(task, "SINGLE"):
                yield assign(own("due", name), join("AND", event, negate(own("was", name))))
                yield assign(own("was", name), event)
                due[name] = term(own("due", name))
            elif ticks.get(name, 1) > 1:
                count = own("tick", name)
                due[name] = join("=", count, "0")
                after.append(assign(count, join("MOD", join("+", count, "1"), str(ticks[name]))))
        for each in self._instances:
            line = each.name.line
            run = t.Invoke(0, t.Call(line, term(each.name.text, line), each.arguments))
            yield when(due[each.task.key], run) if each.task and each.task.key in due else run
        yield from after

    def _add(
        self, resource: list[t.Task | t.Instance], suffix: str, programs: dict[str, t.Unit]
    ) -> None:
        self._tasks |= {x.name.key + suffix: x for x in resource if isinstance(x, t.Task)}
        for each in resource:
            if isinstance(each, t.Instance):
                task = each.task and each.task._replace(text=each.task.text + suffix)
                if each.task and task and task.key not in self._tasks:
                    raise SourceError(task.line, f"there is no TASK {each.task.text}; add it")
                if each.program.key not in programs:
                    why = f"there is no PROGRAM {each.program.text}; export the whole project"
                    raise SourceError(each.program.line, why)
                self._instances.append(each._replace(task=task))


def _argument(task: t.Task, key: str) -> t.Expression | None:
    return next((each.value for each in task.arguments if each.name.upper() == key), None)


def _in_order(types: list[Type]) -> list[Type]:
    """Notes the globals that each unit uses, and puts it after the functions that it calls."""
    ordered: list[Type] = []
    depths: dict[Record, int] = {}
    calls: dict[Record, dict[Record, int]] = {}
    for unit in (type for type in types if isinstance(type, Record)):
        nodes = list(t.walk(unit.body))[::-1]
        names = (node.variable for node in nodes if isinstance(node, t.Name))
        unit.globals = dict.fromkeys(x for x in names if x and x.is_global)
        calls[unit] = {x.unit: x.line for x in nodes if isinstance(x, t.Call) and x.unit}

    def visit(unit: Record, path: tuple[Record, ...]) -> int:
        if unit not in depths and not unit.is_foreign:
            depth = 0
            for callee, line in calls[unit].items():
                if callee is unit or callee in path:
                    raise SourceError(line, f"{callee.name} calls itself; use a loop")
                if len(path) < MAX_NESTING:
                    depth = max(depth, 1 + visit(callee, (*path, unit)))
                if max(depth, len(path)) >= MAX_NESTING:
                    raise SourceError(line, f"calls are nested more than {MAX_NESTING} deep")
            depths[unit] = depth
            ordered.append(unit)
        return depths.get(unit, 0)

    for unit in calls:
        if unit.kind != "STRUCT":
            visit(unit, ())
    return [x for x in types if not isinstance(x, Record) or x.kind == "STRUCT"] + ordered


def _keep_apart(
    variables: list[Variable], types: list[Type], words: set[str], is_openplc: bool
) -> None:
    """Located variables of different programs may have one name, and are all global now. Where
    globals share their names with libraries that we cannot see, each takes its program's too."""
    units = (type for type in types if isinstance(type, Record))
    hidden = {each for unit in units for each in unit.globals if each.key in unit.variables}
    taken: set[str] = set()
    for variable in variables:
        is_exposed = "." in variable.label and not is_openplc and variable.key[:3] != "RB_"
        if variable.key in taken or variable in hidden or is_exposed:
            variable.label = variable.label or variable.name
            stem = re.sub(r"[._]+", "_", variable.label)
            names = itertools.chain([stem], (f"{stem}_{k}" for k in itertools.count(2)))
            variable.name = next(
                x for x in names if x.upper() not in words and x.upper() not in taken
            )
        taken.add(variable.key)
