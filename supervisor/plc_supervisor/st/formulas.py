"""Translates checked expressions into Python.

Nothing of the source reaches the Python text but names, which the lexer limits to letters, digits
and underscores, and literals, which go through repr.
"""

import math
from itertools import pairwise
from typing import Any, Final

from plc_supervisor.st import arithmetic
from plc_supervisor.st import tree as t
from plc_supervisor.st.literals import MS
from plc_supervisor.st.operands import ARITHMETIC, COMPARISONS, LOGIC, OPERATORS
from plc_supervisor.st.types import (
    DINT,
    Array,
    Elementary,
    Family,
    Record,
    Type,
    Variable,
    family,
)

_SIGNS: Final = {"=": "==", "<>": "!=", "AND": "&", "OR": "|", "XOR": "^"}
_LAZY: Final = {"AND": "and", "AND_THEN": "and", "OR": "or", "OR_ELSE": "or"}
_LONGEST_CHAIN: Final = 4  # beyond which Python's limit on nested brackets is kept away


class NeedsRecord(Exception):
    """A function's variable is passed by reference, so it cannot be a local of Python's."""


class Formulas:
    def __init__(self, is_openplc: bool, space: dict[str, Any], names: dict[Record, str]) -> None:
        self._is_openplc, self._space, self._names = is_openplc, space, names
        self.has_locals = False

    def constant(self, value: object) -> str:
        name = f"k{len(self._space)}"
        self._space[name] = value
        return name

    def variable(self, variable: Variable) -> str:
        if self.has_locals and not variable.is_global:
            return f"v_{variable.key.replace('$', 'o_')}"
        return f"{'G' if variable.is_global else 's'}[{variable.key!r}]"

    def slot(self, node: t.Expression) -> tuple[str, str]:
        """The container of a place, and its key there."""
        match node:
            case t.Name(variable=Variable() as variable):
                if self.has_locals and not variable.is_global:
                    raise NeedsRecord
                return "G" if variable.is_global else "s", repr(variable.key)
            case t.Member(variable=Variable() as variable):
                return self.value(node.base), repr(variable.key)
            case t.Index(base=t.Expression(type=Array() as array)):
                return self.value(node.base), self._offset(node, array)
        return f"[{self.value(node)}]", "0"

    def stored(self, node: t.Expression, type: Type | None = None) -> str:
        """The value as a variable holds it. Within an expression, short numbers are wider."""
        code, type = self.value(node), type or node.type
        if isinstance(type, Array | Record):
            return f"copy({code})"
        if not isinstance(type, Elementary):
            return code
        if node.type != type:
            return f"fresh({self.constant(type)})"  # from something that we cannot run
        if type.family is Family.TEXT:
            return f"{code}[:{type.length}]" if type.length else code
        if type.name == "REAL" and self._is_double(node):
            code = f"single({code})"
        elif type.is_whole and type.bits < 32 and isinstance(node, t.Binary | t.Unary):
            code = _wrapped(code, type)
        if type.subrange and self._is_openplc:
            return f"min(max({code}, {type.subrange[1]}), {type.subrange[2]})"
        return code

    def value(self, node: t.Expression) -> str:  # noqa: C901
        match node:
            case t.Literal():
                return self._literal(node)
            case t.Name(variable=Variable() as variable):
                return self.variable(variable)
            case t.Member(variable=None):
                return f"({self.value(node.base)} >> {int(node.name)} & 1 == 1)"
            case t.Member() | t.Index(base=t.Expression(type=Array())):
                return "{}[{}]".format(*self.slot(node))
            case t.Index() if family(node.base.type) is Family.TEXT:
                return f"character({self.value(node.base)}, {self.value(node.indices[0])})"
            case t.Target():
                return f"follow({self.value(node.base)}, {self.constant(node.type)}, {node.line})"
            case t.Unary():
                return self._unary(node.operator, self.value(node.operand), node.type)
            case t.Binary():
                return self._chain(node)
            case t.Standard():
                return self._standard(node)
            case t.Call(unit=Record(is_foreign=False) as unit):
                return self._call(node, unit)
        return "0"

    def _literal(self, node: t.Literal) -> str:
        value, type = node.value, node.type
        if family(type) is Family.BOOL:
            return repr(bool(value))
        if (
            isinstance(value, float)
            and getattr(type, "bits", 0) == 32
            and not self._is_double(node)
        ):
            value = arithmetic.single(value)
        if isinstance(value, float) and not math.isfinite(value):
            return self.constant(value)
        return f"({value!r})" if repr(value)[0] == "-" else repr(value)

    def _is_double(self, node: t.Expression) -> bool:
        """matiec writes 0.1 into its C as it stands, which makes the sum around it a double."""
        if isinstance(node, t.Binary):
            return self._is_double(node.left) or self._is_double(node.right)
        if isinstance(node, t.Unary):
            return self._is_double(node.operand)
        return self._is_openplc and isinstance(node, t.Literal) and "#" not in node.text

    def _offset(self, node: t.Index, array: Array) -> str:
        code = ""
        for index, (low, high) in zip(node.indices, array.bounds, strict=True):
            count, at = high - low + 1, self.value(index) + (f" - {low}" if low else "")
            if not (isinstance(index, t.Literal) and low <= int(index.value) <= high):
                fault = f"fault({node.line}, 'index out of range')"
                at = f"(k if 0 <= (k := {at}) < {count} else {fault})"
            code = f"({code}) * {count} + {at}" if code else at
        return code

    def _unary(self, sign: str, code: str, type: Type) -> str:
        if sign == "-":
            return self._fitted(f"(-{code})", type)
        if isinstance(type, Elementary) and type.is_whole:
            return _wrapped(f"~{code}", type)
        return f"(not {code})"

    def _chain(self, node: t.Binary) -> str:
        chain = [node]
        while isinstance(chain[-1].left, t.Binary):
            chain.append(chain[-1].left)
        is_long, steps = len(chain) > _LONGEST_CHAIN, []
        code, is_double = self.value(chain[-1].left), self._is_double(chain[-1].left)
        for link in reversed(chain):
            is_double = is_double or self._is_double(link.right)
            code = self._operate(link, link.operator, code, link.right, is_double)
            if is_long:
                steps.append(f"(c{id(node)} := {code})")
                code = f"c{id(node)}"
        return f"({', '.join(steps)})[-1]" if is_long else code

    def _operate(
        self, node: t.Expression, sign: str, a: str, other: t.Expression, is_double: bool
    ) -> str:
        type = node.type
        b = self.value(other) if isinstance(node, t.Binary) else self.stored(other)
        kind = family(type)
        if sign in LOGIC:
            is_lazy = kind is Family.BOOL and (self._is_openplc or "_" in sign) and sign in _LAZY
            return f"({a} {_LAZY[sign] if is_lazy else _SIGNS[sign.split('_')[0]]} {b})"
        if sign not in ARITHMETIC.values():
            return f"({a} {_SIGNS.get(sign, sign)} {b})"
        is_plain = isinstance(other, t.Literal) and isinstance(other.value, int) and other.value > 0
        if sign == "**":
            code = f"EXPT({a}, {b})"
        elif kind is Family.REAL:
            code = f"ratio({a}, {b})" if sign == "/" else f"({a} {sign} {b})"
        elif sign in "*/" and family(other.type) is Family.REAL:
            code = f"whole({a} * {b})" if sign == "*" else f"whole(ratio({a}, {b}))"
        elif sign in ("/", "MOD") and is_plain and kind is Family.UNSIGNED:
            return f"({a} {'//' if sign == '/' else '%'} {b})"
        elif sign == "MOD":
            return f"remainder({a}, {b})"
        elif sign == "/" and self._is_openplc and isinstance(node, t.Standard):
            code = f"(quotient({a}, d) if (d := {b}) else 0)"
        elif sign == "/":
            code = f"divide({a}, {b}, {node.line})"
        else:
            code = f"({a} {sign} {b})"
        return code if is_double and kind is Family.REAL else self._fitted(code, type)

    def _fitted(self, code: str, type: Type, shortest: int = 32) -> str:
        if not isinstance(type, Elementary):
            return code
        if type.name == "REAL":
            return f"single({code})"
        if type.family in (Family.TIME, Family.DATE) and not self._is_openplc:
            unit = arithmetic.unit_of(type, is_openplc=False)
            return f"({code} // {unit} % {1 << type.bits} * {unit})"
        if type.family is Family.TEXT:
            return f"{code}[:{126 if self._is_openplc else 255}]"
        return _wrapped(code, type) if type.is_whole and type.bits >= shortest else code

    def _standard(self, node: t.Standard) -> str:  # noqa: C901
        name, type = node.name, node.type
        if name in ("ADR", "REF"):
            home, key = self.slot(node.operands[0])
            return f"({home}, {key}, {self.constant(node.operands[0].type)})"
        codes = [self.stored(operand) for operand in node.operands]
        if name in COMPARISONS:
            sign = _SIGNS.get(COMPARISONS[name], COMPARISONS[name])
            return f"({' and '.join(f'{a} {sign} {b}' for a, b in pairwise(codes))})"
        if name in OPERATORS:
            steps = [f"(c{id(node)} := {codes[0]})"]
            for other in node.operands[1:]:
                code = self._operate(node, OPERATORS[name], f"c{id(node)}", other, False)
                steps.append(f"(c{id(node)} := {code})")
            return self._fitted(f"({', '.join(steps)})[-1]", type, 8)
        match name:
            case "NOT":
                return self._unary(name, codes[0], type)
            case "TO":
                return self._convert(codes[0], node.operands[0].type, type)
            case "MUX":
                return f"choose({self.constant(type)}, {', '.join(codes)})"
            case "TIME":
                return f"(machine.clock_ms % {1 << 32} * {MS})"
            case "SIZEOF":
                return f"fault({node.line}, 'SIZEOF is not worked out')"
            case "$TICKS" | "$SPAN" if self._is_openplc:
                return codes[0]
            case "$TICKS":
                return f"({codes[0]} // {MS})"
            case "$SPAN":
                return self._fitted(f"{codes[0]} * {MS}", type)
        if name in arithmetic.BIT_FUNCTIONS:
            codes.append(str(getattr(type, "bits", 0) or 32))
        return self._fitted(f"{name}({', '.join(codes)})", type, 8)

    def _convert(self, code: str, source: Type, target: Type) -> str:
        source, target = (x if isinstance(x, Elementary) else DINT for x in (source, target))
        if source.is_whole and target.is_whole:
            is_within = target.low <= source.low and source.high <= target.high
            return code if is_within else _wrapped(code, target)
        return f"{self.constant(arithmetic.conversion(source, target, self._is_openplc))}({code})"

    def _call(self, node: t.Call, unit: Record) -> str:
        given = {argument.variable: argument.value for argument in node.arguments}
        codes = []
        for pin in pins(unit):
            if pin.section != "VAR_INPUT" and pin in given:
                codes.append("({}, {})".format(*self.slot(given[pin])))
            elif pin in given:
                codes.append(self.stored(given[pin], pin.type))
            else:
                code = f"start({self.constant(pin)})"
                codes.append(code if pin.section == "VAR_INPUT" else f"([{code}], 0)")
        return f"{self._names[unit]}({', '.join(codes)})"


def pins(unit: Record) -> list[Variable]:
    sections = ("VAR_INPUT", "VAR_IN_OUT", "VAR_OUTPUT")
    return [each for each in unit.variables.values() if each.section in sections]


def _wrapped(code: str, type: Elementary) -> str:
    mask = (1 << type.bits) - 1
    if type.low:
        return f"(({code} + {-type.low} & {mask}) - {-type.low})"
    return f"({code} & {mask})"
