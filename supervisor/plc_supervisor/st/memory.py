"""Finds what a program remembers: the values that a scan can read before it has written them.

A path is a global and the members that lead from it to an elementary value. An array on the way
stands for all its elements, so a write to one of them does not count as a write of the path.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from plc_supervisor.st import tree as t
from plc_supervisor.st.application import Application
from plc_supervisor.st.types import Array, Pointer, Record, Type, Variable, innermost

Path = tuple[Variable, ...]


@dataclass(slots=True)
class Use:
    """What one run of a body does."""

    remembered: set[Path] = field(default_factory=set)  # may be read before it is written
    read: set[Path] = field(default_factory=set)
    written: set[Path] = field(default_factory=set)
    certain: set[Path] = field(default_factory=set)  # is written in every run


def leaves(path: Path) -> Iterator[Path]:
    """A vendor's block and a pointer are leaves too."""
    type = innermost(path[-1].type)
    if not isinstance(type, Record) or type.is_foreign:
        yield path
        return
    for variable in type.variables.values():
        if variable.section != "VAR_TEMP":
            yield from leaves((*path, variable))


def use_of(application: Application) -> Use:
    uses: dict[Record, Use] = {}
    for unit in [*application.units, application.main]:
        uses[unit] = _Flow(uses).unit(unit)
    return uses[application.main]


class _Flow:
    def __init__(self, uses: dict[Record, Use]) -> None:
        self._uses, self._use = uses, Use()
        self._known: dict[Path, None] = {}  # written on every way to here, oldest first
        self._at_returns: set[Path] | None = None

    def unit(self, unit: Record) -> Use:
        if any(isinstance(node, t.Pragma) for node in t.walk(unit.body)):
            for variable in (*unit.variables.values(), *unit.globals):
                self._read(list(leaves((variable,))))
        self._block(unit.body)
        self._leave()
        self._use.certain = self._at_returns or set()
        return self._use

    def _leave(self) -> None:
        known = self._known.keys()
        self._at_returns = set(known) if self._at_returns is None else self._at_returns & known

    def _maybe(self, body: list[t.Statement]) -> set[Path]:
        """Goes through a body that may not run, and returns what it is sure to write if it does."""
        count = len(self._known)
        self._block(body)
        return {self._known.popitem()[0] for _ in range(len(self._known) - count)}

    def _either(self, bodies: list[list[t.Statement]]) -> None:
        self._known.update(dict.fromkeys(set.intersection(*map(self._maybe, bodies))))

    def _block(self, body: list[t.Statement]) -> None:  # noqa: C901
        for node in body:
            match node:
                case t.Assign():
                    self._value(node.value)
                    self._write(*self._place(node.target))
                case t.Invoke():
                    self._value(node.call)
                case t.If():
                    for test, _ in node.branches:
                        self._value(test)
                    self._either([*(body for _, body in node.branches), node.otherwise])
                case t.Case():
                    self._value(node.selector)
                    self._either([*(body for _, body in node.choices), node.otherwise])
                case t.For():
                    self._value(node.first)
                    self._write(*self._place(node.counter))
                    for part in (node.counter, node.last, node.step or node.last):
                        self._value(part)
                    self._maybe(node.body)
                case t.Loop():
                    has_jump = any(isinstance(each, t.Jump) for each in t.walk(node.body))
                    if node.is_until and not has_jump:
                        self._block(node.body)
                    self._value(node.condition)
                    if has_jump or not node.is_until:
                        self._maybe(node.body)
                case t.Jump(keyword="RETURN"):
                    self._leave()

    def _root(self, node: t.Expression) -> tuple[Path, bool]:
        """The path to a place, empty if it is not known, and whether the place is all of it."""
        match node:
            case t.Name(variable=Variable() as variable):
                return (variable,), True
            case t.Member():
                path, is_whole = self._root(node.base)
                base = node.base.type
                if path and node.variable and isinstance(base, Record) and not base.is_foreign:
                    return (*path, node.variable), is_whole
                return path, False
            case t.Index():
                for index in node.indices:
                    self._value(index)
                return self._root(node.base)[0], False
            case t.Target():
                self._value(node.base)
        return (), False

    def _place(self, node: t.Expression) -> tuple[list[Path], bool]:
        path, is_whole = self._root(node)
        return list(leaves(path)) if path else [], is_whole

    def _read(self, paths: list[Path]) -> None:
        self._use.read.update(paths)
        self._use.remembered.update(path for path in paths if path not in self._known)

    def _write(self, paths: list[Path], is_certain: bool) -> None:
        self._use.written.update(paths)
        if is_certain:
            self._known.update(dict.fromkeys(paths))

    def _value(self, node: t.Expression) -> None:
        match node:
            case t.Unary():
                self._value(node.operand)
            case t.Binary():
                self._value(node.left)
                self._value(node.right)
            case t.Standard(name="ADR" | "REF"):
                self._escape(node.operands[0])
            case t.Standard():
                for operand in node.operands:
                    self._value(operand)
            case t.Call(unit=Record() as unit):
                self._call(node, unit)
            case t.Name() | t.Member() | t.Index() | t.Target():
                self._read(self._place(node)[0])

    def _escape(self, node: t.Expression) -> None:
        """Code that we cannot follow may read or write it at any time."""
        paths = self._place(node)[0]
        for found in (self._use.remembered, self._use.read, self._use.written):
            found.update(paths)

    def _call(self, node: t.Call, unit: Record) -> None:  # noqa: C901
        if unit.is_foreign:
            for argument in node.arguments:
                self._value(argument.value)
                if isinstance(argument.value, t.Name | t.Member | t.Index):
                    self._escape(argument.value)
            if unit.kind != "FUNCTION":
                self._value(node.callee)
            return
        # A function within an expression may be skipped, so none of its writes is certain.
        instance, is_whole = ((), False) if unit.kind == "FUNCTION" else self._root(node.callee)
        for argument in node.arguments:
            if not argument.is_output:
                self._value(argument.value)
            if instance and argument.variable:
                self._write(list(leaves((*instance, argument.variable))), is_whole)

        def outside(paths: set[Path]) -> list[Path]:
            own = [x for x in paths if not x[0].is_global and x[0].section != "VAR_TEMP"]
            return [x for x in paths if x[0].is_global] + [instance + x for x in own if instance]

        use = self._uses[unit]
        given = {argument.variable for argument in node.arguments}
        self._read(outside({path for path in use.remembered if path[0] not in given}))
        self._use.read.update(outside(use.read))
        self._write(outside(use.written), False)
        self._write(outside(use.certain), is_whole)
        for argument in node.arguments:
            if argument.variable and argument.variable.section != "VAR_INPUT":
                self._write(self._place(argument.value)[0], False)


def is_opaque(type: Type) -> bool:
    """Whether no statement can copy its value to another PLC."""
    type = innermost(type)
    return isinstance(type, Pointer) or (isinstance(type, Record) and type.is_foreign)


def arrays(path: Path) -> list[Array]:
    found = []
    for variable in path:
        type = variable.type
        while isinstance(type, Array):
            found.append(type)
            type = type.element
    return found
