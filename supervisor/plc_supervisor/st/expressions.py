"""Resolves the names in an expression, and finds its type."""

from dataclasses import replace
from typing import Final

from plc_supervisor.st import tree as t
from plc_supervisor.st.declarations import Declarations, Scope, member, suggestion
from plc_supervisor.st.errors import SourceError
from plc_supervisor.st.library import OTHER_PINS
from plc_supervisor.st.literals import prefix_of, read_literal, zero
from plc_supervisor.st.operands import Operands, parameters, settle, standard_name
from plc_supervisor.st.types import (
    BOOL,
    ELEMENTARY,
    UNKNOWN,
    Array,
    Elementary,
    Enumeration,
    Family,
    Pointer,
    Record,
    Type,
    Variable,
    describe,
    family,
)

_PINS: Final = ("VAR_INPUT", "VAR_IN_OUT", "VAR_OUTPUT")
_MOST_OPERANDS: Final = 100


def name_of(variable: Variable, line: int = 0) -> t.Name:
    return t.Name(line, variable.name, variable, type=variable.type)


def member_of(base: t.Expression, variable: Variable) -> t.Member:
    return t.Member(base.line, base, variable.name, variable, type=variable.type)


class Expressions:
    def __init__(self, source: t.Source, is_openplc: bool, foreign: frozenset[str]) -> None:
        self.operands, self.is_openplc = Operands(), is_openplc
        self.declared = Declarations(source, is_openplc, foreign, self._in_scope)
        self.scope: Scope = {}

    def typed(self, node: t.Expression, type: Type | None = None) -> t.Expression:
        found = self.check(node, type)
        return self.operands.coerce(found, type) if type else settle(found)

    def check(self, node: t.Expression, hint: Type | None = None) -> t.Expression:
        """`hint` tells apart enumerations that share a value's name."""
        match node:
            case t.Literal():
                return self._literal(node)
            case t.Name():
                return self._name(node, hint)
            case t.Member():
                return self._member(node)
            case t.Index():
                return self._index(node)
            case t.Target():
                base = self.check(node.base)
                if not isinstance(base.type, Pointer) and base.type is not UNKNOWN:
                    raise SourceError(node.line, f"^ needs a pointer, not {describe(base.type)}")
                return t.Target(node.line, base, type=getattr(base.type, "target", UNKNOWN))
            case t.Unary():
                operand, type = self.operands.unary(node.operator, self.check(node.operand))
                return t.Unary(node.line, node.operator, operand, type=type)
            case t.Binary():
                left = self.check(node.left)
                parts = [left, self.check(node.right, left.type)]
                parts, type = self.operands.operator(node.operator, parts)
                return t.Binary(node.line, node.operator, parts[0], parts[1], type=type)
        assert isinstance(node, t.Call)
        found = self.call(node, hint)
        if isinstance(found, t.Call) and found.unit and found.unit.kind != "FUNCTION":
            raise SourceError(node.line, "a block gives no value; call it, then read its output")
        return found

    def place(self, node: t.Expression) -> t.Expression:
        """Something that can be written."""
        root = found = self.check(node)
        while isinstance(root, t.Member | t.Index | t.Target):
            root = root.base
        if not isinstance(root, t.Name) or not root.variable or root.variable.is_constant:
            raise SourceError(node.line, "only a variable can be written")
        return found

    def call(self, node: t.Call, hint: Type | None = None) -> t.Expression:
        callee, unit = self.callee(node)
        gates = self.gates(unit)
        for given in [each for each in node.arguments if each.name.upper() in gates & {"EN"}]:
            if not (isinstance(given.value, t.Literal) and given.value.text.upper() == "TRUE"):
                why = "EN is read only in a call that is a whole statement or assignment"
                raise SourceError(node.line, f"{why}; split this")
            node = replace(node, arguments=[x for x in node.arguments if x is not given])
        if unit is None:
            return self._standard(node, hint)
        arguments = []
        pins = (x for x in unit.variables.values() if x.section in _PINS)
        in_order = iter([pin for pin in pins if pin.key not in gates])
        for argument in node.arguments:
            if argument.name:
                pin = self.pin(unit, argument.name, node.line)
            elif unit.is_foreign:
                pin = Variable("", UNKNOWN, "VAR_INPUT")
            elif (following := next(in_order, None)) is None:
                raise SourceError(node.line, f"{unit.name} does not have so many pins")
            else:
                pin = following
                argument = replace(argument, is_output=pin.section == "VAR_OUTPUT")
            arguments.append(self._argument(argument, pin, unit))
        order = {variable: at for at, variable in enumerate(unit.variables.values())}
        if not unit.is_foreign:
            arguments.sort(key=lambda argument: order[argument.variable or unit.variables[""]])
        type = unit.result.type if unit.result else UNKNOWN
        return t.Call(node.line, callee, arguments, unit, type=type)

    def gates(self, unit: Record | None) -> set[str]:
        """Beyond OpenPLC, an EN or ENO that a unit declares is a pin like any other."""
        is_own = unit and not (self.is_openplc or unit.is_foreign)
        own = unit.variables.values() if unit and is_own else ()
        return {"EN", "ENO"} - {variable.key for variable in own if variable.line}

    def callee(self, node: t.Call) -> tuple[t.Expression, Record | None]:
        """The instance or function that is called. A standard function has no record."""
        callee = node.callee
        if isinstance(callee, t.Name) and not self._is_instance(callee.name):
            defined = self.declared.definition(callee.name)
            if not defined and standard_name(callee.name.upper()):
                return callee, None
            if not defined and self._variable(callee.name):
                raise SourceError(node.line, f"{callee.name} is no function or block")
            unit, _ = self.declared.named(callee.name, node.line, "FUNCTION")
            if not isinstance(unit, Record) or unit.kind != "FUNCTION":
                raise SourceError(node.line, f"{callee.name} is a type; call an instance of it")
            return callee, unit
        callee = self.check(callee)
        if not isinstance(callee.type, Record) or callee.type.kind == "STRUCT":
            raise SourceError(node.line, f"{describe(callee.type)} cannot be called")
        return callee, callee.type

    def pin(self, unit: Record, name: str, line: int) -> Variable:
        if unit.is_standard and name.upper() not in unit.variables:
            name = OTHER_PINS.get(name.upper(), name)
        return member(unit, name, line)

    def _in_scope(self, node: t.Expression, type: Type | None, scope: Scope) -> t.Expression:
        outer, self.scope = self.scope, scope
        found = self.typed(node, type)
        self.scope = outer
        return found

    def _variable(self, name: str) -> Variable | None:
        return self.scope.get(name.upper()) or self.declared.global_named(name.upper())

    def _is_instance(self, name: str) -> bool:
        variable = self._variable(name)
        return bool(variable and variable.section != "RESULT" and isinstance(variable.type, Record))

    def _literal(self, node: t.Literal) -> t.Expression:
        prefix = prefix_of(node.text)
        if not prefix or prefix in ELEMENTARY:
            return read_literal(node.line, node.text)
        return self._value(self.declared.named(prefix, node.line)[0], node.text.split("#")[1], node)

    def _value(self, type: Type, name: str, node: t.Expression) -> t.Expression:
        for each, number in type.values.items() if isinstance(type, Enumeration) else ():
            if each.upper() == name.strip().upper():
                return t.Literal(node.line, each, number, type=type)
        raise SourceError(node.line, f"{describe(type)} has no value {name}")

    def _name(self, node: t.Name, hint: Type | None) -> t.Expression:
        if node.name[0] == "%":
            return name_of(self.declared.at(node.line, node.name.upper()), node.line)
        if variable := self._variable(node.name):
            return name_of(variable, node.line)
        having = self.declared.enumerations(node.name.upper())
        if not having:
            hint_text = suggestion(node.name, self.scope) or "; declare it"
            raise SourceError(node.line, f"{node.name} is not declared{hint_text}")
        if len(having) > 1 and hint not in having:
            why = f"several types have the value {node.name}; write {having[0].name}#{node.name}"
            raise SourceError(node.line, why)
        return self._value(hint if hint and hint in having else having[0], node.name, node)

    def _member(self, node: t.Member) -> t.Expression:
        if isinstance(node.base, t.Name) and not self._variable(node.base.name):
            if isinstance(self.declared.definition(node.base.name), t.Declaration):
                return self._value(self.declared.named(node.base.name, 0)[0], node.name, node)
            if listed := self.declared.global_named(node.name.upper()):
                return name_of(listed, node.line)  # behind the name of its list, as in GVL.x
        base = self._followed(self.check(node.base))
        if isinstance(base.type, Record):
            return member_of(base, self.pin(base.type, node.name, node.line))
        if base.type is UNKNOWN:
            return t.Member(node.line, base, node.name, Variable(node.name, UNKNOWN))
        is_whole = isinstance(base.type, Elementary) and base.type.is_whole
        if is_whole and (named := self._variable(node.name)) and named.is_constant:
            bit = self.declared.number(t.Name(node.line, node.name), self.scope)
            node = replace(node, name=str(bit))
        if is_whole and node.name.isdigit() and int(node.name) < getattr(base.type, "bits", 0):
            self.operands.liberties.append((node.line, "a bit of a word"))
            return t.Member(node.line, base, node.name, type=BOOL)
        raise SourceError(node.line, f"{describe(base.type)} has no {node.name}")

    def _followed(self, node: t.Expression) -> t.Expression:
        """A reference is used without ^."""
        if isinstance(node.type, Pointer) and node.type.keyword == "REFERENCE":
            return t.Target(node.line, node, type=node.type.target)
        return node

    def _index(self, node: t.Index) -> t.Expression:
        base = self._followed(self.check(node.base))
        indices = [self.operands.whole(self.check(index)) for index in node.indices]
        type = base.type
        if isinstance(type, Array) and len(type.bounds) == len(indices):
            return t.Index(node.line, base, indices, type=type.element)
        if isinstance(type, Elementary) and type.family is Family.TEXT and len(indices) == 1:
            code = ELEMENTARY["BYTE" if type.bits == 8 else "WORD"]
            return t.Index(node.line, base, indices, type=code)
        if type is UNKNOWN or isinstance(type, Pointer):
            return t.Index(node.line, base, indices)
        raise SourceError(node.line, f"{describe(type)} cannot be indexed so")

    def _argument(self, argument: t.Argument, pin: Variable, unit: Record) -> t.Argument:
        line = argument.value.line
        if not unit.is_foreign and argument.is_output != (pin.section == "VAR_OUTPUT"):
            wanted = "output" if argument.is_output else "input"
            raise SourceError(line, f"{pin.name} is no {wanted} of {unit.name}")
        if argument.is_output or pin.section == "VAR_IN_OUT":
            value = self.place(argument.value)
            is_direct = unit.kind == "FUNCTION" or not argument.is_output
            if (
                is_direct
                and value.type != pin.type
                and Family.UNKNOWN not in map(family, (value.type, pin.type))
            ):
                raise SourceError(
                    line, f"{describe(value.type)} where {describe(pin.type)} belongs"
                )
        else:
            value = self.typed(argument.value, None if pin.type is UNKNOWN else pin.type)
        return t.Argument(pin.name, value, argument.is_output, argument.is_negated, pin)

    def _standard(self, node: t.Call, hint: Type | None) -> t.Expression:
        assert isinstance(node.callee, t.Name)
        word = node.callee.name.upper()
        name = standard_name(word) or ""
        pins = [pin for pin, _ in parameters(name, _MOST_OPERANDS)]
        given: dict[int, t.Expression] = {}
        for at, argument in enumerate(node.arguments):
            key = argument.name.upper() or (pins[at : at + 1] or [f"input {at + 1}"])[0]
            if key not in pins or argument.is_output:
                raise SourceError(node.line, f"{word} has no {key}")
            given[pins.index(key)] = self.check(argument.value, hint)
        count = len(parameters(name, max(given, default=0) + 1))
        if 0 < len(given) < count and not any(argument.name for argument in node.arguments):
            raise SourceError(node.line, f"{word} needs {count} inputs")
        if count and not given and hint:  # a box in a ladder whose pins are all open
            given[count - 1] = zero(hint, node.line)
        return self.operands.standard(node.line, word, [given.get(at) for at in range(count)])
