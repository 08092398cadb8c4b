"""Checks statements. EN, ENO and => become plain statements, which every compiler takes."""

from dataclasses import replace

from plc_supervisor.st import tree as t
from plc_supervisor.st.errors import SourceError
from plc_supervisor.st.expressions import Expressions, member_of
from plc_supervisor.st.literals import zero
from plc_supervisor.st.types import BOOL, Elementary, Enumeration, Family, Record, describe, family


class Statements:
    def __init__(self, expressions: Expressions) -> None:
        self._x, self._coerce = expressions, expressions.operands.coerce
        self._loops = 0
        self._gated: set[str] = set()  # matiec keeps their EN for a call that does not give it

    def unit(self, record: Record) -> None:
        self._x.scope = self._x.declared.scopes[record]
        body = self._x.declared.bodies[record]
        calls = (node for node in t.walk(body) if self._x.is_openplc and isinstance(node, t.Call))
        gated = (x for x in calls if any(each.name.upper() == "EN" for each in x.arguments))
        self._gated = set(map(_key, gated)) - {""}
        record.body = self._block(body)

    def _block(self, body: list[t.Statement]) -> list[t.Statement]:
        return [each for statement in body for each in self._statement(statement)]

    def _looped(self, body: list[t.Statement]) -> list[t.Statement]:
        self._loops += 1
        checked = self._block(body)
        self._loops -= 1
        return checked

    def _statement(self, node: t.Statement) -> list[t.Statement]:
        typed = self._x.typed
        match node:
            case t.Assign(value=t.Call() as call):
                return self._call(node.line, call, self._x.place(node.target))
            case t.Assign():
                target = self._x.place(node.target)
                return [t.Assign(node.line, target, typed(node.value, target.type))]
            case t.Invoke(call=t.Call() as call):
                return self._call(node.line, call, None)
            case t.If():
                branches = [(typed(test, BOOL), self._block(body)) for test, body in node.branches]
                return [t.If(node.line, branches, self._block(node.otherwise))]
            case t.Case():
                return [self._case(node)]
            case t.For():
                counter = self._x.place(node.counter)
                if not (isinstance(counter.type, Elementary) and counter.type.is_whole):
                    raise SourceError(node.line, f"FOR cannot count in {describe(counter.type)}")
                first, last = typed(node.first, counter.type), typed(node.last, counter.type)
                step = node.step and typed(node.step, counter.type)
                return [t.For(node.line, counter, first, last, step, self._looped(node.body))]
            case t.Loop():
                test = typed(node.condition, BOOL)
                return [replace(node, condition=test, body=self._looped(node.body))]
            case t.Jump(keyword="EXIT" | "CONTINUE") if not self._loops:
                raise SourceError(node.line, f"{node.keyword} is in no loop; use RETURN")
        return [node]

    def _case(self, node: t.Case) -> t.Case:
        selector = self._x.typed(node.selector)
        type = selector.type
        if not isinstance(type, Enumeration) and family(type) not in (
            Family.SIGNED,
            Family.UNSIGNED,
        ):
            selector = self._x.operands.whole(selector)
            type = selector.type

        def label(value: t.Expression) -> t.Expression:
            number = self._x.declared.number(value, self._x.scope, type)
            if not isinstance(type, Enumeration):
                return t.Literal(value.line, str(number), number, type=type)
            for name, each in type.values.items():
                if each == number:
                    return t.Literal(value.line, name, number, type=type)
            raise SourceError(value.line, f"{type.name} has no value {number}")

        choices = [
            ([t.Span(label(low), label(high)) for low, high in spans], self._block(body))
            for spans, body in node.choices
        ]
        return t.Case(node.line, selector, choices, self._block(node.otherwise))

    def _call(self, line: int, call: t.Call, target: t.Expression | None) -> list[t.Statement]:
        callee, unit = self._x.callee(call)
        gates = {x.name.upper(): x for x in call.arguments if x.name.upper() in self._x.gates(unit)}
        rest = [x for x in call.arguments if x.name.upper() not in gates]
        enable = self._x.typed(gates["EN"].value, BOOL) if "EN" in gates else None
        if unit and unit.kind != "FUNCTION" and target is None:
            if not (enable or unit.is_foreign) and _key(call) in self._gated:
                enable = member_of(callee, self._x.declared.eno(unit))
            if "ENO" in gates:
                rest.append(gates["ENO"])
            checked = self._x.call(replace(call, arguments=rest))
            assert isinstance(checked, t.Call)
            return self._instance(line, checked, unit, enable)

        tells = bool(unit and "ENO" in unit.variables and "ENO" in gates)
        call = replace(call, arguments=[*rest, gates["ENO"]] if tells else rest)
        value = self._x.typed(call, target.type if target else None)
        run: list[t.Statement] = [
            t.Assign(line, target, value) if target else t.Invoke(line, value)
        ]
        if not gates:
            return run
        skip: list[t.Statement] = [t.Assign(0, target, zero(target.type, line))] if target else []
        if "ENO" in gates:
            eno = self._x.place(gates["ENO"].value)
            run += [] if tells else [self._copy(eno, _truth(True), gates["ENO"].is_negated)]
            skip.append(self._copy(eno, _truth(False), gates["ENO"].is_negated))
        tests = [test for test in (enable, _can_work(value)) if test]
        if len(tests) > 1:
            tests = [t.Binary(line, "AND", tests[0], tests[1], type=BOOL)]
        return [t.If(0, [(tests[0], run)], skip)] if tests else run

    def _instance(
        self, line: int, call: t.Call, unit: Record, enable: t.Expression | None
    ) -> list[t.Statement]:
        """A block that is not enabled still takes its inputs and gives its outputs."""
        if unit.is_foreign:
            gate = (
                [t.Argument("EN", enable, variable=self._x.pin(unit, "EN", line))] if enable else []
            )
            return [t.Invoke(line, replace(call, arguments=gate + call.arguments))]
        before: list[t.Statement] = []
        after: list[t.Statement] = []
        passed = []
        for argument in call.arguments:
            assert argument.variable
            pin = member_of(call.callee, argument.variable)
            if argument.is_output:
                after.append(self._copy(argument.value, pin, argument.is_negated))
            elif enable and argument.variable.section == "VAR_INPUT":
                before.append(t.Assign(0, pin, argument.value))
            else:
                passed.append(argument)
        run: t.Statement = t.Invoke(line, replace(call, arguments=passed))
        if enable:
            eno = member_of(call.callee, self._x.declared.eno(unit))
            before.insert(0, t.Assign(0, eno, enable))
            if "EN" in unit.variables.keys() & self._x.gates(unit):
                before.append(t.Assign(0, member_of(call.callee, unit.variables["EN"]), eno))
            run = t.If(0, [(eno, [run])])
        elif "ENO" in unit.variables.keys() & self._x.gates(unit):
            before.append(t.Assign(0, member_of(call.callee, unit.variables["ENO"]), _truth(True)))
        return [*before, run, *after]

    def _copy(self, target: t.Expression, value: t.Expression, is_negated: bool) -> t.Statement:
        if is_negated:
            value = t.Unary(value.line, "NOT", self._coerce(value, BOOL), type=BOOL)
        return t.Assign(0, target, self._coerce(replace(value, line=target.line), target.type))


def _key(call: t.Call) -> str:
    return call.callee.name.upper() if isinstance(call.callee, t.Name) else ""


def _truth(value: bool) -> t.Literal:
    return t.Literal(0, str(value).upper(), value, type=BOOL)


def _can_work(value: t.Expression) -> t.Expression | None:
    """DIV and MUX clear ENO when they have no answer."""
    if not isinstance(value, t.Standard) or value.name not in ("DIV", "MUX"):
        return None
    tested = value.operands[value.name == "DIV"]
    if isinstance(tested, t.Literal) and tested.value and value.name == "DIV":
        return None
    sign = "<>" if value.name == "DIV" else ">="
    test = t.Binary(value.line, sign, tested, zero(tested.type), type=BOOL)
    if value.name == "DIV":
        return test
    count = len(value.operands) - 1
    within = t.Binary(0, "<", tested, t.Literal(0, str(count), count, type=tested.type), type=BOOL)
    return t.Binary(value.line, "AND", test, within, type=BOOL)
