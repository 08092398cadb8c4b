"""Resolves types, variables and constants. Only what the tasks can reach is looked at."""

import difflib
import operator
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Final, TypeVar

from plc_supervisor.st import tree as t
from plc_supervisor.st.charts import timed_steps, without_chart
from plc_supervisor.st.errors import MAX_NESTING, MAX_VALUES, SourceError
from plc_supervisor.st.lexer import OWN, Token
from plc_supervisor.st.library import PREFIX, library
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
    innermost,
)

_Entry = TypeVar("_Entry")
Scope = dict[str, Variable]
Typed = tuple[Type, t.Initial | None]

OPENPLC_TEXT: Final = 126
_FOLDS: Final[dict[str, Callable[[int, int], int]]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "OR": operator.or_,
    "AND": operator.and_,
    "MIN": min,
    "MAX": max,
    "SHL": lambda a, b: a << b % 64,
    "/": lambda a, b: abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1),
}


def suggestion(name: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(name.upper(), [x for x in known if x[0] != OWN], n=1)
    return f"; did you mean {close[0]}?" if close else ""


def normal_address(address: str, is_openplc: bool) -> str:
    """%I0.01 and %IX0.1 are one place, but OpenPLC connects only the second to a terminal."""
    address = re.sub(r"(?<!\d)0+(?=\d)", "", address)
    return address if is_openplc else re.sub(r"(?<=%.)(?=\d)", "X", address)


class Declarations:
    """A located variable becomes a global, so that all who name its address share it."""

    def __init__(
        self,
        source: t.Source,
        is_openplc: bool,
        foreign: frozenset[str],
        check: Callable[[t.Expression, Type | None, Scope], t.Expression],
    ) -> None:
        self._is_openplc, self._foreign, self._check = is_openplc, foreign, check
        self._uses_eno = "ENO" in source.words
        self._timed = timed_steps(source)
        standard = library(is_openplc)
        self._definitions: dict[str, t.Declaration | t.Unit] = {}
        defined: list[t.Declaration | t.Unit] = [*standard.types, *standard.units]
        for each in defined + source.types + source.units:
            _add(self._definitions, each.name, each)
        self._waiting: dict[str, t.Declaration] = {}
        for declared in source.globals:
            _add(self._waiting, declared.name, declared)
        self._resolved: dict[str, Typed] = {}
        self._open: list[str] = []
        self._by_address: Scope = {}
        self._named_globals: Scope = {}
        self._sizes: dict[Record, int] = {}
        self.globals: list[Variable] = []
        self.types: list[Type] = []
        """Each comes after those that it is made of."""
        self.scopes: dict[Record, Scope] = {}
        self.bodies: dict[Record, list[t.Statement]] = {}

    def definition(self, name: str) -> t.Declaration | t.Unit | None:
        key = name.upper()
        if key in self._foreign and key not in self._definitions:
            return None
        return self._definitions.get(key) or self._definitions.get(PREFIX + key)

    def all_globals(self) -> None:
        for key in self._waiting:
            self.global_named(key)

    def global_named(self, key: str) -> Variable | None:
        if key not in self._named_globals and (declared := self._waiting.get(key)):
            with self._opened(f"variable {key}", declared.name):
                self._named_globals[key] = self._global(declared, {}, "")
        return self._named_globals.get(key)

    def at(self, line: int, address: str) -> Variable:
        """The variable for an address that a statement names."""
        address = normal_address(address, self._is_openplc)
        if address.endswith("*"):
            raise SourceError(line, f"{address} is no place; complete the address")
        size = {"B": "BYTE", "W": "WORD", "D": "DWORD", "L": "LWORD"}.get(address[2], "BOOL")
        declared = t.Declaration(Token("", address, line), t.Spec("named", line, size))
        found = self._by_address.get(address)
        return found or self._global(replace(declared, address=address), {}, "")

    def enumerations(self, value: str) -> list[Enumeration]:
        """Those that have a value of that name."""
        for name, each in self._definitions.items():
            if isinstance(each, t.Declaration) and any(v.key == value for v, _ in each.spec.values):
                self.named(name, each.name.line)
        found = (type for type in self.types if isinstance(type, Enumeration))
        return [type for type in found if value in map(str.upper, type.values)]

    def named(self, name: str, line: int, kind: str = "FUNCTION_BLOCK", label: str = "") -> Typed:
        """A name that nothing defines is taken for a vendor's block or function."""
        found = self.definition(name)
        key = found.name.key if found else {"BIT": "BOOL"}.get(name.upper(), name.upper())
        if key in ELEMENTARY and not found:
            return self._sized(ELEMENTARY[key], 0), None
        if key not in self._resolved:
            with self._opened(key, Token("", name, line)):
                if isinstance(found, t.Unit):
                    self._resolved[key] = self._unit(found, label), None
                elif found:
                    self._resolved[key] = self._definition(found)
                else:
                    self._resolved[key] = Record(name, kind, line, is_foreign=True), None
        return self._resolved[key]

    def eno(self, record: Record) -> Variable:
        on = t.Literal(0, "TRUE", True, type=BOOL)
        return record.variables.setdefault("ENO", Variable("ENO", BOOL, "VAR_OUTPUT", 0, on))

    def number(self, node: t.Expression, scope: Scope, type: Type | None = None) -> int:
        return _fold(self._constant(self._check(node, type, scope)))

    def size(self, type: Type) -> int:
        """The number of elementary values."""
        if isinstance(type, Array):
            return type.count * self.size(type.element)
        return self._sizes.get(type, 1) if isinstance(type, Record) else 1

    @contextmanager
    def _opened(self, key: str, name: Token) -> Iterator[None]:
        if key in self._open:
            raise SourceError(name.line, f"{name.text} is defined by itself; break the circle")
        if len(self._open) >= MAX_NESTING:
            raise SourceError(name.line, f"definitions are nested more than {MAX_NESTING} deep")
        self._open.append(key)
        yield
        self._open.pop()

    def _definition(self, declared: t.Declaration) -> Typed:
        name = declared.name
        if not declared.spec.values:
            return self._typed(declared, {}, name.text)
        type, _ = self._resolved[name.key] = self._type(declared.spec, {}, name.text)
        first = declared.initial and self._initial(declared.initial, type, {}, name.line)
        if isinstance(first, t.Literal) and isinstance(type, Enumeration):
            type.first = first.text if first.text in type.values else type.first
        return type, None

    def _typed(self, declared: t.Declaration, scope: Scope, name: str = "") -> Typed:
        type, default = self._type(declared.spec, scope, name)
        if declared.initial is None:
            return type, default
        initial = self._initial(declared.initial, type, scope, declared.name.line)
        if isinstance(default, t.Fields) and isinstance(initial, t.Fields):
            initial = t.Fields(default.values | initial.values)
        return type, initial

    def _type(self, spec: t.Spec, scope: Scope, name: str = "") -> Typed:
        if spec.kind == "named":
            return self.named(spec.name, spec.line)
        if spec.kind == "pointer":
            assert spec.inner
            is_linked = spec.inner.name.upper() in self._open
            return Pointer(
                UNKNOWN if is_linked else self._type(spec.inner, scope)[0], spec.name
            ), None
        spans = tuple((self.number(a, scope), self.number(b, scope)) for a, b in spec.spans)
        if any(low > high for low, high in spans):
            raise SourceError(spec.line, "the range is empty; give the lower bound first")
        initial: t.Initial | None = None
        type: Type
        if spec.inner:
            with self._opened(f"array {len(self._open)}", Token("", "ARRAY", spec.line)):
                element, each = self._type(spec.inner, scope, self._fresh(spec.inner))
            type = Array(spans, element, name)
            self._check_size(type, spec.line)
            initial = each and t.Elements([(type.count, each)])
        elif spec.kind == "structure":
            type = Record(name, "STRUCT", is_standard=name[0] == OWN)
            self._declare(type, spec.members, "")
        elif spec.values:
            type = self._enumeration(spec, scope, name or self._fresh(spec))
        else:
            base = ELEMENTARY.get(spec.name.upper(), BOOL)
            if spec.kind == "sized" and base.family is Family.TEXT and 0 < spans[0][0] <= 32_000:
                return self._sized(base, spans[0][0]), None
            if spec.kind == "sized" or not base.is_whole:
                raise SourceError(spec.line, f"{spec.name} cannot have this size or range")
            type = replace(base, subrange=(name or self._fresh(spec), *spans[0]))
        if name or not isinstance(type, Array):
            self.types.append(type)
        return type, initial

    def _fresh(self, spec: t.Spec) -> str:
        return f"{OWN}type_{len(self.types)}_{len(self._open)}" if spec.kind != "named" else ""

    def _sized(self, type: Elementary, length: int) -> Elementary:
        if type.family is not Family.TEXT:
            return type
        return replace(type, length=OPENPLC_TEXT if self._is_openplc else length or 80)

    def _enumeration(self, spec: t.Spec, scope: Scope, name: str) -> Enumeration:
        values: dict[str, int] = {}
        number = -1
        for word, given in spec.values:
            given = None if self._is_openplc else given  # which has no numbers for them
            number = values[word.text] = self.number(given, scope) if given else number + 1
        is_numbered = not self._is_openplc and (spec.name or any(x for _, x in spec.values))
        base = ELEMENTARY.get(spec.name.upper() or "INT", BOOL)
        if not base.is_whole or not all(base.low <= x <= base.high for x in values.values()):
            raise SourceError(spec.line, f"the values do not fit {spec.name or 'INT'}")
        return Enumeration(name, values, base if is_numbered else None, next(iter(values)))

    def _unit(self, unit: t.Unit, label: str) -> Record:
        unit = without_chart(unit, self._is_openplc, self._timed)
        record = Record(unit.name.text, unit.kind, unit.name.line, attributes=unit.name.attributes)
        record.is_standard = unit.name.text[0] == OWN
        scope = self._declare(record, unit.declarations, label or unit.name.text)
        if unit.result:
            type, initial = self._type(unit.result, scope)
            record.result = Variable(record.name, type, "RESULT", record.line, initial)
            _add(scope, unit.name, record.result)
        if self._uses_eno and (unit.kind == "FUNCTION_BLOCK" or _names(unit.body, "ENO")):
            scope["ENO"] = self.eno(record)
        self.bodies[record] = unit.body
        self.types.append(record)
        return record

    def _declare(self, record: Record, declarations: list[t.Declaration], label: str) -> Scope:
        scope = self.scopes[record] = {}
        # A constant may be declared after the array that it sizes.
        for declared in sorted(declarations, key=lambda each: "CONSTANT" not in each.qualifiers):
            name = declared.name
            if declared.edge:
                raise SourceError(name.line, f"{declared.edge} is not read; use a trigger block")
            if declared.section == "VAR_EXTERNAL":
                variable = self.global_named(name.key)
                if variable is None:
                    why = f"{name.text} is external, but no VAR_GLOBAL declares it; add it there"
                    raise SourceError(name.line, why)
            elif declared.address and record.kind != "PROGRAM":
                why = f"{name.text} has an address inside a {record.kind}; pass it through a pin"
                raise SourceError(name.line, why)
            elif declared.address or declared.section == "VAR_GLOBAL":
                variable = self._global(declared, scope, label)
            else:
                variable = self._variable(declared, scope)
            _add(scope, name, variable)
        own = (scope[declared.name.key] for declared in declarations)
        record.variables = {each.key: each for each in own if not each.is_global}
        self._sizes[record] = sum(self.size(each.type) for each in record.variables.values())
        self._check_size(record, record.line)
        return scope

    def _variable(self, declared: t.Declaration, scope: Scope) -> Variable:
        name, (type, initial) = declared.name, self._typed(declared, scope)
        inner = innermost(type)
        if isinstance(inner, Record) and inner.kind == "FUNCTION":
            raise SourceError(name.line, f"{inner.name} is a function, not a type")
        details = declared.qualifiers, declared.address, name.attributes
        return Variable(name.text, type, declared.section, name.line, initial, *details)

    def _global(self, declared: t.Declaration, scope: Scope, label: str) -> Variable:
        variable = self._variable(replace(declared, section="VAR_GLOBAL"), scope)
        address = variable.address = normal_address(variable.address, self._is_openplc)
        if variable.name[0] == "%":
            variable.name = OWN + address[1:].replace(".", "_").replace("*", str(len(self.globals)))
            variable.label = variable.name[1:]
        elif label:
            variable.label = f"{label}.{variable.name}"
        if (first := self._by_address.get(address)) is None:
            self.globals.append(variable)
            if address and not address.endswith("*"):
                self._by_address[address] = variable
            return variable
        if first.type != variable.type:
            why = (
                f"{address} is {describe(variable.type)} here, but {describe(first.type)} in "
                f"line {first.line}; give both one type"
            )
            raise SourceError(variable.line, why)
        first.initial = variable.initial  # the runtime applies each in turn
        return first

    def _initial(self, initial: t.Initial, type: Type, scope: Scope, line: int) -> t.Initial:
        if isinstance(initial, t.Expression):
            if isinstance(type, Record) and type.is_foreign:
                type = UNKNOWN
            return self._constant(self._check(initial, type, scope))
        if isinstance(initial, t.Elements) and isinstance(type, Array):
            if sum(count for count, _ in initial.runs) > type.count:
                raise SourceError(line, f"there are more than {type.count} initial values")
            runs = initial.runs
            return t.Elements(
                [(n, x and self._initial(x, type.element, scope, line)) for n, x in runs]
            )
        if isinstance(initial, t.Fields) and isinstance(type, Record):
            fields = ((member(type, name, line), x) for name, x in initial.values.items())
            return t.Fields({f.key: self._initial(x, f.type, scope, line) for f, x in fields})
        raise SourceError(line, f"the initial value does not suit {describe(type)}")

    def _constant(self, node: t.Expression) -> t.Expression:
        """Some compilers take only literals in a declaration."""
        for part in t.walk(node):
            is_name = isinstance(part, t.Name) and not (part.variable and part.variable.is_constant)
            if (is_name and not isinstance(node.type, Pointer)) or isinstance(part, t.Call):
                raise SourceError(node.line, "only constants can stand here; use a literal")
        if isinstance(node, t.Name) and node.variable:
            value = node.variable.initial
            return replace(value, line=node.line) if isinstance(value, t.Expression) else node
        is_whole = isinstance(node.type, Elementary) and node.type.is_whole
        if is_whole and not isinstance(node, t.Literal):
            return t.Literal(node.line, str(_fold(node)), _fold(node), type=node.type)
        return node

    def _check_size(self, type: Type, line: int) -> None:
        if self.size(type) > MAX_VALUES:
            raise SourceError(line, f"{describe(type)} holds more than {MAX_VALUES:,} values")


def member(record: Record, name: str, line: int) -> Variable:
    if record.is_foreign:
        return record.variables.setdefault(name.upper(), Variable(name, UNKNOWN, "VAR_INPUT", line))
    if name.upper() not in record.variables:
        shown = record.name.upper().removeprefix(PREFIX) if record.is_standard else record.name
        hint = suggestion(name, record.variables)
        if record.is_standard and not hint:
            hint = f"; if yours is another {shown}, add its source or give --leave-out {shown}"
        raise SourceError(line, f"{shown} has no {name}{hint}")
    return record.variables[name.upper()]


def _names(body: list[t.Statement], key: str) -> bool:
    return any(isinstance(node, t.Name) and node.name.upper() == key for node in t.walk(body))


def _add(table: dict[str, _Entry], name: Token, value: _Entry) -> None:
    if name.key in table and name.text[0] != "%":
        raise SourceError(name.line, f"{name.text} is declared twice; rename one")
    table[name.key] = value


def _fold(node: t.Initial | None) -> int:
    match node:
        case t.Literal(value=int(value)):
            return value
        case t.Name(variable=Variable(initial=initial)):
            return 0 if initial is None else _fold(initial)
        case t.Unary(operator="-"):
            return -_fold(node.operand)
        case t.Standard(name="TO", type=Elementary(is_whole=True)):
            return _fold(node.operands[0])
        case t.Binary(operator=sign, left=a, right=b) | t.Standard(name=sign, operands=[a, b]):
            left, right = _fold(a), _fold(b)
            if sign in _FOLDS and (right or sign != "/") and max(abs(left), abs(right)) < 1 << 64:
                return _FOLDS[sign](left, right)
    raise SourceError(getattr(node, "line", 0), "this is no whole constant; write the number")
