"""Brings operands to the types that operators and standard functions need.

It takes what CODESYS takes. Wherever that is more than IEC 61131-3 allows, it inserts the
conversion that a strict compiler needs, and notes the liberty.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Final

from plc_supervisor.st import tree as t
from plc_supervisor.st.errors import SourceError
from plc_supervisor.st.literals import zero
from plc_supervisor.st.types import (
    ANY_INT,
    ANY_REAL,
    BOOL,
    DINT,
    ELEMENTARY,
    LINT,
    LREAL,
    TIME,
    UNKNOWN,
    Elementary,
    Enumeration,
    Family,
    Pointer,
    Type,
    describe,
    family,
)

COMPARISONS: Final = {"EQ": "=", "NE": "<>", "GT": ">", "GE": ">=", "LT": "<", "LE": "<="}
LOGIC: Final = {name: name for name in ("AND", "OR", "XOR", "AND_THEN", "OR_ELSE")}
ARITHMETIC: Final = {"ADD": "+", "SUB": "-", "MUL": "*", "DIV": "/", "MOD": "MOD", "EXPT": "**"}
OPERATORS: Final = COMPARISONS | LOGIC | ARITHMETIC

# Each parameter and then the result. All that are * share a type, which for ? is real, for & a
# string of bits and for " a text. # is any whole number. ... repeats the one before.
_SIGNATURES: Final = {
    **dict.fromkeys(("ABS", "MOVE"), "IN* *"),
    **dict.fromkeys(("SQRT", "LN", "LOG", "EXP", "SIN", "COS", "TAN"), "IN? *"),
    **dict.fromkeys(("ASIN", "ACOS", "ATAN"), "IN? *"),
    **dict.fromkeys(("SHL", "SHR", "ROL", "ROR"), "IN& N# *"),
    **dict.fromkeys(("LEFT", "RIGHT"), 'IN" L# *'),
    **dict.fromkeys(("MID", "DELETE"), 'IN" L# P# *'),
    **dict.fromkeys(("MIN", "MAX", *OPERATORS), "IN1* IN2* ... *"),
    **dict.fromkeys(("SUB", "DIV", "MOD", "EXPT", "NE"), "IN1* IN2* *"),
    "NOT": "IN* *",
    "TO": "IN* *",
    "TRUNC": "IN? #",
    "SEL": "G:BOOL IN0* IN1* *",
    "MUX": "K# IN0* IN1* ... *",
    "LIMIT": "MN* IN* MX* *",
    "LEN": 'IN" #',
    "FIND": 'IN1" IN2" #',
    "CONCAT": 'IN1" IN2" ... *',
    "INSERT": 'IN1" IN2" P# *',
    "REPLACE": 'IN1" IN2" L# P# *',
    "CONCAT_DATE_TOD": "IN1:DATE IN2:TOD :DT",
    "TIME": ":TIME",
    "SIZEOF": "IN* #",
    "ADR": "IN* *",
    "REF": "IN* *",
    "$TICKS": "IN:TIME :LINT",
    "$SPAN": "IN:LINT :TIME",
}
_TYPE: Final = "|".join(sorted(ELEMENTARY, key=len, reverse=True))
_CONVERSION: Final = re.compile(f"(?:(?:({_TYPE})|ANY)_)?(BCD_)?TO_(BCD_)?({_TYPE})")
_TWIN: Final = re.compile(f"([A-Z]+?)(?:(?:_(?:{_TYPE}))+|TIME)")
_WHOLE: Final = {(x.family, x.bits): x for x in ELEMENTARY.values() if x.is_whole}


def standard_name(word: str) -> str | None:
    """The standard function that a word names. ADD_INT and MULTIME are ADD and MUL."""
    if word in _SIGNATURES:
        return None if word == "TO" else word
    if _CONVERSION.fullmatch(word):
        return "TO"
    twin = _TWIN.fullmatch(word)
    return twin[1] if twin and twin[1] in _SIGNATURES and twin[1] not in ("TO", "TIME") else None


def parameters(name: str, count: int) -> list[tuple[str, str]]:
    """The name and kind of each, for a call with at least `count` operands."""
    found: list[tuple[str, str]] = []
    for word in _SIGNATURES[name].split()[:-1]:
        if word == "...":
            last, kind = found[-1]
            found += [(f"IN{int(last[2:]) + k + 1}", kind) for k in range(count - len(found))]
        else:
            at = word.index(":") if ":" in word else len(word) - 1
            found.append((word[:at], word[at:]))
    return found


def is_open(type: Type) -> bool:
    return type is ANY_INT or type is ANY_REAL


def _parts(node: t.Expression) -> list[t.Expression]:
    if isinstance(node, t.Binary):
        return [node.left, node.right]
    if isinstance(node, t.Unary):
        return [node.operand]
    return node.operands if isinstance(node, t.Standard) else []


def _open_literals(node: t.Expression) -> Iterator[int | float]:
    if isinstance(node, t.Literal) and not isinstance(node.value, str):
        yield node.value
    for part in _parts(node):
        if is_open(part.type):
            yield from _open_literals(part)


def _fits(node: t.Expression, type: Elementary) -> bool:
    return all(type.low <= value <= type.high for value in _open_literals(node))


def settle(node: t.Expression, type: Type | None = None) -> t.Expression:
    """Gives an expression of plain numbers its type, or one that holds them."""
    if not is_open(node.type):
        return node
    if type is None:
        holding = (x for x in (DINT, LINT) if _fits(node, x))
        type = LREAL if node.type is ANY_REAL else next(holding, ELEMENTARY["ULINT"])
    for part in _parts(node):
        settle(part, type)
    node.type = type
    return node


class Operands:
    def __init__(self) -> None:
        self.liberties: list[tuple[int, str]] = []

    def coerce(self, node: t.Expression, type: Type) -> t.Expression:  # noqa: C901
        have, want = family(node.type), family(type)
        if is_open(type) and is_open(node.type) and (type is ANY_INT or node.type is ANY_REAL):
            return node
        if node.type is ANY_REAL and want is Family.REAL:
            return settle(node, type)
        if node.type is ANY_INT and isinstance(type, Elementary):
            if (type.is_whole or want is Family.BOOL) and _fits(node, type):
                return settle(node, type)
            if want is Family.REAL and isinstance(node, t.Literal):
                self._note(node, f"a whole number where {type.name} belongs")
                return t.Literal(node.line, f"{node.value}.0", float(node.value), type=type)
            if type.is_whole:
                self._note(node, f"a number is out of range of {type.name}")
        settle(node)
        if node.type == type or Family.UNKNOWN in (have, want):
            return node
        if Pointer in (node.type.__class__, type.__class__):
            return node
        complaint = f"{describe(node.type)} where {describe(type)} belongs"
        if not (_is_countable(node.type) and _is_countable(type)) and (
            have is not want or have not in (Family.TIME, Family.DATE)
        ):
            raise SourceError(node.line, f"{complaint}; convert it")
        self._note(node, complaint)
        if isinstance(type, Enumeration):
            type.takes_numbers = True
        return _widened(node, LREAL if type is ANY_REAL else type)

    def whole(self, node: t.Expression) -> t.Expression:
        type = settle(node).type
        return node if family(type) in (Family.SIGNED, Family.UNSIGNED) else self.coerce(node, DINT)

    def unary(self, sign: str, node: t.Expression) -> tuple[t.Expression, Type]:
        if sign == "-" and family(node.type) is Family.TIME:
            return node, node.type
        type = self._for_logic(sign, node) if sign == "NOT" else self._for_sums(sign, node)
        return self.coerce(node, type), type

    def operator(self, sign: str, parts: list[t.Expression]) -> tuple[list[t.Expression], Type]:
        if sign in ARITHMETIC.values():
            if any(family(part.type) in (Family.TIME, Family.DATE) for part in parts):
                return self._timed(sign, parts)
            if sign == "**":
                real = self._real(parts[0])
                return [self.coerce(parts[0], real), settle(parts[1])], real
        type = self.common(parts)
        sample = replace(parts[0], type=type)
        if sign in LOGIC:
            type = self._for_logic(sign, sample)
        elif sign in ARITHMETIC.values():
            type = self._for_sums(sign, sample)
        elif not isinstance(type, Elementary | Enumeration | Pointer):
            raise SourceError(sample.line, f"{sign} cannot compare {describe(type)}")
        elif is_open(type):
            type = self.common([settle(part) for part in parts])
        result = BOOL if sign in COMPARISONS.values() else type
        return [self.coerce(part, type) for part in parts], result

    def standard(self, line: int, spelling: str, given: list[t.Expression | None]) -> t.Standard:
        """A pin that the call leaves out is None."""
        name = standard_name(spelling) or ""
        kinds = [kind for _, kind in parameters(name, len(given))]
        shared = [x for x, kind in zip(given, kinds, strict=True) if x and kind in '*?&"']
        if name == "TO":
            return self._conversion(line, spelling, given[0])
        if name in ("ADR", "REF", "SIZEOF") and shared:
            type: Type = DINT if name == "SIZEOF" else Pointer(shared[0].type, "POINTER")
            return t.Standard(line, name, [settle(shared[0])], spelling, type=type)
        if name in OPERATORS or name == "NOT":
            parts = [x or zero(shared[0].type if shared else BOOL, line) for x in given]
            if name == "NOT":
                parts[0], type = self.unary(name, parts[0])
            else:
                parts, type = self.operator(OPERATORS[name], parts)
            return t.Standard(line, name, parts, spelling, type=type)
        type = self._shared_type(line, name, kinds, shared)
        result = _SIGNATURES[name].split()[-1]
        if result != "*" and is_open(type):
            type = LREAL
        parts = []
        for part, kind in zip(given, kinds, strict=True):
            want = ELEMENTARY.get(kind[1:], DINT if kind == "#" else type)
            part = part or zero(want, line)
            parts.append(self.whole(part) if kind == "#" else self.coerce(part, want))
        type = ELEMENTARY.get(result[1:], ANY_INT if result == "#" else type)
        return t.Standard(line, name, parts, spelling, type=type)

    def common(self, parts: list[t.Expression]) -> Type:
        fixed = [part.type for part in parts if not is_open(part.type)]
        if UNKNOWN in fixed:
            return UNKNOWN
        has_real = any(part.type is ANY_REAL for part in parts)
        if not fixed:
            return ANY_REAL if has_real else ANY_INT
        first = fixed[0]
        if isinstance(first, Elementary) and first.subrange:
            first = ELEMENTARY[first.name]  # only an assignment keeps to the range
        if isinstance(first, Elementary) and (first.is_whole or first.family is Family.BOOL):
            loose = (part for part in parts if part.type is ANY_INT and not _fits(part, first))
            fixed += [settle(part).type for part in loose]
        if has_real and not any(family(type) is Family.REAL for type in fixed):
            fixed.append(ELEMENTARY["REAL"])
        if all(type == first for type in fixed) and (len(fixed) == len(parts) or family(first)):
            return first
        if not all(map(_is_countable, fixed)):
            return first
        numbers = [x if isinstance(x, Elementary) else DINT for x in fixed]
        if reals := [x for x in numbers if x.family is Family.REAL]:
            return max(reals, key=lambda x: x.bits)
        if not any(x.family is Family.SIGNED for x in numbers):
            return max(numbers, key=lambda x: x.bits)
        bits = max(x.bits * (1 if x.family is Family.SIGNED else 2) for x in numbers)
        return _WHOLE[Family.SIGNED, min(bits, 64)]

    def _shared_type(
        self, line: int, name: str, kinds: list[str], parts: list[t.Expression]
    ) -> Type:
        if not parts:
            if any(kind in '*?&"' for kind in kinds):
                raise SourceError(line, f"{name} has nothing to work on; give its inputs")
            return UNKNOWN
        sample = replace(parts[0], type=self.common(parts))
        if "?" in kinds:
            return self._real(sample)
        if "&" in kinds:
            return self._for_logic(name, sample)
        if name == "ABS":
            return self._for_sums(name, sample)
        is_ordered = name not in ("MIN", "MAX", "LIMIT") or _is_simple(sample.type)
        if not is_ordered or ('"' in kinds and family(sample.type) not in _TEXTS):
            raise SourceError(line, f"{name} does not take {describe(sample.type)}")
        return sample.type

    def _conversion(self, line: int, spelling: str, node: t.Expression | None) -> t.Standard:
        match = _CONVERSION.fullmatch(spelling)
        assert match
        source, target = ELEMENTARY.get(match[1]), ELEMENTARY[match[4]]
        node = node or zero(source or DINT, line)
        node = self.coerce(node, source) if source else settle(node)
        if not _is_simple(node.type):
            raise SourceError(line, f"{spelling} does not take {describe(node.type)}")
        name = "FROM_BCD" if match[2] else "TO_BCD" if match[3] else "TO"
        return t.Standard(line, name, [node], spelling, type=target)

    def _timed(self, sign: str, parts: list[t.Expression]) -> tuple[list[t.Expression], Type]:
        if sign == "*" and family(parts[0].type) is not Family.TIME:
            self._note(parts[0], "a number times a duration")
            parts = parts[::-1]
        first, rest = parts[0], parts[1:]
        if family(first.type) is Family.TIME and sign in "*/":
            if all(_is_countable(settle(part).type) for part in rest):
                return parts, first.type
        elif family(first.type) is Family.DATE and sign == "-" and rest[0].type == first.type:
            return parts, TIME
        elif sign in "+-" and family(first.type) in (Family.TIME, Family.DATE, Family.UNKNOWN):
            span = first.type if family(first.type) is Family.TIME else TIME
            return [first, *(self.coerce(part, span) for part in rest)], first.type
        types = " and ".join(describe(part.type) for part in parts)
        raise SourceError(first.line, f"{sign} does not take {types}; convert one")

    def _real(self, node: t.Expression) -> Type:
        if family(node.type) in (Family.REAL, Family.UNKNOWN):
            return node.type
        return ANY_REAL if node.type is ANY_INT and isinstance(node, t.Literal) else LREAL

    def _for_logic(self, sign: str, node: t.Expression) -> Type:
        type = node.type
        if type is ANY_INT or family(type) in (Family.BOOL, Family.BITS, Family.UNKNOWN):
            return type
        return self._instead(sign, node, Family.BITS)

    def _for_sums(self, sign: str, node: t.Expression) -> Type:
        kind = family(node.type)
        if kind in (Family.SIGNED, Family.UNSIGNED, Family.UNKNOWN):
            return node.type
        if (kind is Family.REAL and sign != "MOD") or isinstance(node.type, Pointer):
            return node.type
        if isinstance(node.type, Enumeration):
            return DINT
        return self._instead(sign, node, Family.UNSIGNED)

    def _instead(self, sign: str, node: t.Expression, kind: Family) -> Type:
        complaint = f"{sign} on {describe(node.type)}"
        if not (isinstance(node.type, Elementary) and node.type.is_whole):
            raise SourceError(node.line, f"{complaint} has no meaning; convert the value")
        self._note(node, complaint)
        return _WHOLE[kind, node.type.bits]

    def _note(self, node: t.Expression, what: str) -> None:
        self.liberties.append((node.line, what))


_TEXTS: Final = (Family.TEXT, Family.UNKNOWN)


def _is_simple(type: Type) -> bool:
    return isinstance(type, Elementary | Enumeration)


def _is_countable(type: Type) -> bool:
    if isinstance(type, Elementary):
        return type.is_number or type.family in (Family.BOOL, Family.UNKNOWN)
    return isinstance(type, Enumeration)


def _widened(node: t.Expression, type: Type) -> t.Expression:
    """A sum of short numbers is worked out in the long type that receives it, as CODESYS does."""
    have = node.type
    if (
        isinstance(node, t.Binary)
        and node.operator in "+-*/"
        and isinstance(have, Elementary)
        and isinstance(type, Elementary)
        and have.is_whole
        and type.family in (Family.SIGNED, Family.UNSIGNED)
        and have.bits < min(32, type.bits)
    ):
        left, right = _widened(node.left, type), _widened(node.right, type)
        return replace(node, left=left, right=right, type=type)
    return t.Standard(node.line, "TO", [node], type=type)
