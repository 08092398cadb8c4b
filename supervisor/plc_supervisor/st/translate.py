"""Translates checked units into Python functions. A block's takes its instance, a dict."""

from collections.abc import Iterator
from typing import Final

from plc_supervisor.st import tree as t
from plc_supervisor.st.formulas import Formulas, NeedsRecord, pins
from plc_supervisor.st.types import Array, Elementary, Family, Record, Variable, family

_MOST_ELSIFS: Final = 40  # Python nests them


class Translator:
    """With `counted`, each statement of the source adds its line to the set `reached`."""

    def __init__(self, formulas: Formulas, names: dict[Record, str], counted: bool) -> None:
        self._f, self._names, self._counted = formulas, names, counted
        self._leave: list[str] = []
        self._is_counting = False
        self.lines: set[int] = set()

    def unit(self, unit: Record) -> str:
        self._is_counting = self._counted and not unit.is_standard
        self._f.has_locals = unit.kind == "FUNCTION"
        try:
            return self._define(unit)
        except NeedsRecord:
            self._f.has_locals = False
            return self._define(unit)

    def _define(self, unit: Record) -> str:
        f, is_function = self._f, unit.kind == "FUNCTION"
        head = ["s = {}"] if is_function and not f.has_locals else []
        taken = {pin: f"p{at}" for at, pin in enumerate(pins(unit))} if is_function else {}
        self._leave = []
        for variable in [*unit.variables.values(), *filter(None, [unit.result])]:
            own, given = f.variable(variable), taken.get(variable)
            if variable.section == "VAR_INPUT" and given:
                head.append(f"{own} = {given}")
            elif variable.section == "VAR_IN_OUT" and given:
                head.append(f"{own} = {given}[0][{given}[1]]")
            elif is_function or variable.section == "VAR_TEMP":
                head.append(f"{own} = {self._start(variable)}")
            if given and variable.section != "VAR_INPUT":
                self._leave.append(f"{given}[0][{given}[1]] = {own}")
        self._leave.append(f"return {f.variable(unit.result)}" if unit.result else "return")
        lines = _indented([*head, *self._block(unit.body), *self._leave])
        parameters = ", ".join(taken.values()) if is_function else "s"
        return "\n".join([f"def {self._names[unit]}({parameters}):", *lines])

    def _start(self, variable: Variable) -> str:
        if isinstance(variable.initial, t.Expression):
            return self._f.stored(variable.initial, variable.type)
        if isinstance(variable.type, Elementary) and variable.type.is_whole:
            return "0"
        return f"start({self._f.constant(variable)})"

    def _block(self, body: list[t.Statement]) -> list[str]:
        lines = []
        for statement in body:
            if statement.line and self._is_counting:
                self.lines.add(statement.line)
                lines.append(f"reach({statement.line})")
            lines += self._statement(statement)
        return lines

    def _statement(self, node: t.Statement) -> Iterator[str]:  # noqa: C901
        f = self._f
        match node:
            case t.Assign():
                yield self._assign(node.target, f.stored(node.value, node.target.type))
            case t.Invoke(call=t.Call(unit=Record(kind="FUNCTION_BLOCK" | "PROGRAM")) as call):
                yield from self._instance(call)
            case t.Invoke():
                yield f.value(node.call)
            case t.If():
                branches = [(f.value(test), body) for test, body in node.branches]
                yield from self._branches(branches, node.otherwise)
            case t.Case():
                yield f"chosen = {f.value(node.selector)}"
                branches = [
                    (" or ".join(f"{f.value(a)} <= chosen <= {f.value(b)}" for a, b in spans), body)
                    for spans, body in node.choices
                ]
                yield from self._branches(branches, node.otherwise)
            case t.For():
                yield from self._for(node)
            case t.Loop(is_until=False):
                yield from self._loop(node, [f"if not {f.value(node.condition)}: break"], node.body)
            case t.Loop():
                again = f"again{id(node)}"
                yield f"{again} = False"
                test = [f"if {again} and {f.value(node.condition)}: break", f"{again} = True"]
                yield from self._loop(node, test, node.body)
            case t.Jump(keyword="RETURN"):
                yield from self._leave
            case t.Jump():
                yield "break" if node.keyword == "EXIT" else "continue"
            case t.Pragma():
                yield f"fault({node.line}, 'embedded C is not run')"

    def _assign(self, target: t.Expression, code: str) -> str:
        f = self._f
        match target:
            case t.Member(variable=None, base=t.Expression(type=Elementary() as type)):
                change = f"with_bit({f.value(target.base)}, {int(target.name)}, {code})"
                return self._assign(target.base, f"wrap({change}, {f.constant(type)})")
            case t.Index() if family(target.base.type) is Family.TEXT:
                text, at = f.value(target.base), f.value(target.indices[0])
                return self._assign(target.base, f"with_character({text}, {at}, {code})")
            case t.Target():
                return f"store({f.value(target.base)}, {code}, {target.line})"
            case t.Index() if not isinstance(target.base.type, Array):
                return "pass"
        return f"{f.value(target)} = {code}"

    def _instance(self, call: t.Call) -> Iterator[str]:
        assert call.unit
        if call.unit.is_foreign:
            return
        yield f"block = {self._f.value(call.callee)}"
        shared = []
        for argument in call.arguments:
            assert argument.variable
            pin = f"block[{argument.variable.key!r}]"
            if argument.variable.section == "VAR_IN_OUT":
                yield f"{pin} = {self._f.value(argument.value)}"
                shared.append(self._assign(argument.value, pin))
            else:
                yield f"{pin} = {self._f.stored(argument.value, argument.variable.type)}"
        yield f"{self._names[call.unit]}(block)"
        yield from shared

    def _branches(
        self, branches: list[tuple[str, list[t.Statement]]], otherwise: list[t.Statement]
    ) -> list[str]:
        lines, is_long = [], len(branches) > _MOST_ELSIFS
        for at, (test, body) in enumerate([*branches, *[("True", otherwise)] * bool(otherwise)]):
            lines.append(f"{'case _ if' if is_long else 'elif' if at else 'if'} {test}:")
            lines += _indented(self._block(body))
        return ["match 0:", *_indented(lines)] if is_long else lines

    def _for(self, node: t.For) -> Iterator[str]:
        f, type = self._f, node.counter.type
        assert isinstance(type, Elementary)
        counter, last = f.value(node.counter), f.value(node.last)
        step = f.value(node.step) if node.step else "1"
        following, ended = f"{counter} + {step}", f"{counter} > {last}"
        if node.step or not (isinstance(node.last, t.Literal) and node.last.value != type.high):
            following = f"({following} - {type.low}) % {1 << type.bits} + {type.low}"
        if node.step:
            ended = f"({ended} if {step} > 0 else {counter} < {last})"
        yield self._assign(node.counter, f"{f.stored(node.first)} - {step}")
        head = [self._assign(node.counter, following), f"if {ended}: break"]
        yield from self._loop(node, head, node.body)

    def _loop(self, node: t.Statement, head: list[str], body: list[t.Statement]) -> Iterator[str]:
        yield "for _ in machine.rounds:"
        yield from _indented(head + self._block(body))
        yield f"else: overrun({node.line})"


def _indented(lines: list[str]) -> list[str]:
    return [f" {line}" for line in lines or ["pass"]]
