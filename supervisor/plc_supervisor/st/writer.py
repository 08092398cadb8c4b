"""Writes a checked program out again, so that code outside a block can reach all its state.

A program becomes a function block. No compiler lets outside code set a block's outputs, and some
hide its internals too, so those are declared as inputs, which all let it read and write.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby, islice, pairwise
from typing import Final

from plc_supervisor.st import tree as t
from plc_supervisor.st.application import Application
from plc_supervisor.st.errors import SourceError
from plc_supervisor.st.lexer import OWN
from plc_supervisor.st.library import CLOCK
from plc_supervisor.st.literals import zero
from plc_supervisor.st.operands import COMPARISONS, OPERATORS
from plc_supervisor.st.parser import ASSOCIATIVE, PRECEDENCE
from plc_supervisor.st.types import (
    BOOL,
    Array,
    Elementary,
    Enumeration,
    Family,
    Pointer,
    Record,
    Type,
    Variable,
    family,
)

NOTHING: Final = "IF FALSE THEN RETURN; END_IF;"  # matiec has no empty statement
_CHANGED: Final = "_rb"  # ends a name of the source's that could not stay as it was
_ATOM: Final = 99
_OPENPLC_LACKS: Final = frozenset(("WSTRING", "LTIME", "LDATE", "LDT", "LTOD"))
_PAIRED: Final = ("CONCAT", "MIN", "MAX")


def indent(lines: Iterable[str], levels: int = 1) -> list[str]:
    return ["  " * levels + line for line in lines]


class Writer:
    def __init__(self, application: Application, is_reserved: Callable[[str], bool]) -> None:
        self._application, self._is_reserved = application, is_reserved
        self._is_openplc = application.is_openplc
        self._types = {self.type(each).upper() for each in application.types}
        self._is_in_function = False
        self._before: list[str] | None = None  # lines that may still go before this statement
        self._locals: list[str] = []  # declarations that those lines need

    def name(self, variable: Variable) -> str:
        name = self._word(variable.name)
        return name + _CHANGED * (name.upper() in self._types and variable.section != "RESULT")

    def type(self, type: Type, line: int = 0) -> str:
        match type:
            case Record(is_foreign=True):
                return type.name
            case Record(kind="PROGRAM"):
                return f"RB_PROGRAM_{self._word(type.name).lstrip('_')}"
            case Pointer():
                is_standard = self._is_openplc or type.keyword == "REF_TO"
                keyword = "REF_TO" if is_standard else f"{type.keyword} TO"
                return f"{keyword} {self.type(type.target)}"
            case Array(name=""):
                bounds = ", ".join(f"{low}..{high}" for low, high in type.bounds)
                return f"ARRAY[{bounds}] OF {self.type(type.element, line)}"
            case Elementary(subrange=(name, _, _)):
                return self._word(name)
            case Elementary():
                if self._is_openplc and type.name in _OPENPLC_LACKS:
                    raise SourceError(line, f"OpenPLC v3 lacks {type.name}; use {type.name[1:]}")
                return type.name + f"({type.length})" * bool(type.length and not self._is_openplc)
        return self._word(type.name)

    def definitions(self) -> Iterator[str]:
        for type in self._application.types:
            if isinstance(type, Record) and type.kind != "STRUCT":
                yield "\n".join(self._unit(type))
            else:
                head, *rest = self._definition(type)
                yield "\n".join(
                    ["TYPE", f"  {self.type(type)} : {head}", *indent(rest), "END_TYPE"]
                )

    def sections(self, variables: Iterable[Variable], kind: Callable[[Variable], str]) -> list[str]:
        def header(variable: Variable) -> tuple[str, bool]:
            can_retain = variable.is_global and not self._is_openplc
            kept = [word for word in variable.qualifiers if word != "CONSTANT" and can_retain]
            words = ["CONSTANT"] if variable.is_constant else kept
            return " ".join([kind(variable), *words]), bool(variable.address)

        lines = []
        for (title, _), group in groupby(variables, header):
            lines += [title, *indent(x for each in group for x in self._declare(each)), "END_VAR"]
        return lines

    def externals(self, variables: Iterable[Variable]) -> list[str]:
        lines = []
        for is_constant, group in groupby(variables, lambda each: each.is_constant):
            declared = (f"{self.name(each)} : {self.type(each.type)};" for each in group)
            lines += ["VAR_EXTERNAL" + " CONSTANT" * is_constant, *indent(declared), "END_VAR"]
        return lines if self._is_openplc else []

    def block(self, body: list[t.Statement]) -> list[str]:
        return indent([line for each in body for line in self._prepared(each)] or [NOTHING])

    def value(self, node: t.Expression) -> str:
        return self._ranked(node)[0]

    def _word(self, name: str) -> str:
        if name[0] == OWN:
            return ("RB_" if name[1].isupper() else "rb_") + re.sub("_+", "_", name[1:]).strip("_")
        key = name.upper()
        if "__" in name or name[-1] == "_":
            return name.replace("_", "_0") + _CHANGED
        is_ours = key.startswith("RB_") or key.endswith(_CHANGED.upper())
        return name + _CHANGED * (is_ours or self._is_reserved(key))

    def _definition(self, type: Type) -> list[str]:
        if isinstance(type, Record):
            members = (line for each in type.variables.values() for line in self._declare(each))
            return ["STRUCT", *indent(members), "END_STRUCT;"]
        if isinstance(type, Array):
            return [f"{self.type(Array(type.bounds, type.element))};"]
        if isinstance(type, Elementary) and type.subrange:
            return [f"{type.name} ({type.subrange[1]}..{type.subrange[2]});"]
        assert isinstance(type, Enumeration)
        base = None if self._is_openplc else type.base
        values = (self._word(x) + f" := {n}" * bool(base) for x, n in type.values.items())
        of = f" {base.name}" if base and base.name != "INT" else ""
        first = "" if type.first == next(iter(type.values)) else f" := {self._word(type.first)}"
        return [f"({', '.join(values)}){of}{first};"]

    def _declare(self, variable: Variable) -> list[str]:
        at = f" AT {variable.address}" if variable.address else ""
        start = variable.initial and self._initial(variable.initial, variable.type)
        type = self.type(variable.type, variable.line) + (f" := {start}" if start else "")
        return [*self._attributes(variable), f"{self.name(variable)}{at} : {type};"]

    def _attributes(self, owner: Variable | Record) -> tuple[str, ...]:
        return () if self._is_openplc else owner.attributes

    def _initial(self, initial: t.Initial, type: Type) -> str:
        if isinstance(initial, t.Expression):
            return self.value(initial)
        if isinstance(initial, t.Elements):
            assert isinstance(type, Array)
            runs = [(n, self._initial(x, type.element) if x else "") for n, x in initial.runs]
            if not self._is_openplc:  # STruC++ has no repeat counts
                runs = [each for n, x in runs for each in ([(1, x)] * n if x else [(n, x)])]
            return f"[{', '.join(x if n == 1 and x else f'{n}({x})' for n, x in runs)}]"
        assert isinstance(type, Record)
        fields = ((type.variables[key], value) for key, value in initial.values.items())
        pairs = (f"{self._pin(type, x)} := {self._initial(value, x.type)}" for x, value in fields)
        return f"({', '.join(pairs)})"

    def _pin(self, owner: Type | None, variable: Variable) -> str:
        is_ours = isinstance(owner, Record) and not owner.is_foreign
        return self.name(variable) if is_ours else variable.name

    def _unit(self, unit: Record) -> list[str]:
        self._is_in_function = is_function = unit.kind == "FUNCTION"
        opened = ("VAR_OUTPUT",) if self._is_openplc else ("VAR_OUTPUT", "VAR")

        def kind(variable: Variable) -> str:
            is_opened = variable.section in opened and not (is_function or variable.is_constant)
            return "VAR_INPUT" if is_opened else variable.section

        declared = self.sections(unit.variables.values(), kind)
        declared += self.externals(x for x in unit.globals if not (is_function and x.is_constant))
        keyword = "FUNCTION" if is_function else "FUNCTION_BLOCK"
        result = f" : {self.type(unit.result.type, unit.line)}" if unit.result else ""
        lines = [*self._attributes(unit), f"{keyword} {self.type(unit)}{result}"]
        self._locals = [] if declared else ["rb_unused : BOOL;"]
        body = self.block(unit.body)
        declared += ["VAR", *indent(self._locals), "END_VAR"] * bool(self._locals)
        lines += indent(declared) + body
        self._is_in_function = False
        return [*lines, f"END_{keyword}"]

    def _prepared(self, node: t.Statement) -> list[str]:
        """Only what a statement evaluates first, and once, can be moved ahead of it."""
        outer, before, lines = self._before, list[str](), self._statement(node)
        self._before = None if isinstance(node, t.Loop) else before
        first = list(islice(lines, 1))
        self._before = None
        rest = list(lines)
        self._before = outer
        return before + first + rest

    def _statement(self, node: t.Statement) -> Iterator[str]:  # noqa: C901
        value, block = self.value, self.block
        match node:
            case t.Assign(target=t.Member(variable=None) as bit) if self._is_openplc:
                word, mask = self._as_bits(bit.base), f"LWORD#16#{1 << int(bit.name):X}"
                changed = f"SEL({value(node.value)}, {word} AND NOT {mask}, {word} OR {mask})"
                yield f"{value(bit.base)} := {_converted(changed, 'LWORD', _name(bit.base))};"
            case t.Assign():
                yield f"{value(node.target)} := {value(node.value)};"
            case t.Invoke(call=t.Call(callee=t.Name(variable=Variable(is_global=True))) as call):
                yield from self._call_of_global(call)
            case t.Invoke():
                text = value(node.call)
                yield f"{text};" if text.endswith(")") else NOTHING  # the call has moved ahead
            case t.If():
                for at, (test, body) in enumerate(node.branches):
                    yield from [f"{'ELSIF' if at else 'IF'} {value(test)} THEN", *block(body)]
                yield from ["ELSE", *block(node.otherwise)] * bool(node.otherwise)
                yield "END_IF;"
            case t.Case(choices=[]):
                yield from block(node.otherwise)
            case t.Case():
                yield f"CASE {value(node.selector)} OF"
                for spans, body in node.choices:
                    labels = ("..".join(dict.fromkeys(map(value, span))) for span in spans)
                    yield from indent([f"{', '.join(labels)}:", *block(body)])
                yield from ["ELSE", *block(node.otherwise)] * bool(node.otherwise)
                yield "END_CASE;"
            case t.For():
                by = f" BY {value(node.step)}" if node.step else ""
                span = f"{value(node.first)} TO {value(node.last)}{by}"
                yield f"FOR {value(node.counter)} := {span} DO"
                yield from [*block(node.body), "END_FOR;"]
            case t.Loop(is_until=True):
                yield from ["REPEAT", *block(node.body), f"UNTIL {value(node.condition)}"]
                yield "END_REPEAT;"
            case t.Loop():
                yield from [f"WHILE {value(node.condition)} DO", *block(node.body), "END_WHILE;"]
            case t.Jump():
                yield f"{node.keyword};"
            case t.Pragma():
                yield node.text

    def _ranked(self, node: t.Expression) -> tuple[str, int]:
        """The text, and the precedence of its outermost operator."""
        match node:
            case t.Binary(operator="**") if not self._is_openplc:
                return f"EXPT({self.value(node.left)}, {self.value(node.right)})", _ATOM
            case t.Binary():
                return self._infix(node.operator, [node.left, node.right])
            case t.Unary():
                sign = "NOT " if node.operator == "NOT" else "-"
                return sign + self._within(node.operand, _ATOM), _ATOM - 1
            case t.Standard():
                return self._standard(node)
            case t.Literal():
                return self._literal(node), _ATOM - (node.text[0] == "-")
            case t.Call():
                return self._call(node), _ATOM
        return self._place(node), _ATOM

    def _within(self, node: t.Expression, least: int) -> str:
        text, rank = self._ranked(node)
        return text if rank >= least else f"({text})"

    def _infix(self, sign: str, parts: list[t.Expression]) -> tuple[str, int]:
        rank = PRECEDENCE[sign]
        is_chained = sign in COMPARISONS.values() or sign == "**"
        texts = [self._within(parts[0], rank + is_chained)]
        before = self._before
        self._before = None if sign in ("AND", "OR") else before  # which may skip their right side
        texts += [self._within(part, rank + (sign not in ASSOCIATIVE)) for part in parts[1:]]
        self._before = before
        return f" {sign.split('_')[0] if self._is_openplc else sign} ".join(texts), rank

    def _literal(self, node: t.Literal) -> str:
        if isinstance(node.type, Enumeration):
            return (
                f"{self.type(node.type)}{'#' if self._is_openplc else '.'}{self._word(node.text)}"
            )
        return ("TRUE" if node.value else "FALSE") if node.type is BOOL else node.text

    def _place(self, node: t.Expression) -> str:
        match node:
            case t.Name(variable=Variable() as variable):
                if self._is_openplc and self._is_in_function and variable.is_global:
                    return self._inlined(variable, node.line)
                return self.name(variable)
            case t.Member(variable=Variable() as variable):
                return f"{self.value(node.base)}.{self._pin(node.base.type, variable)}"
            case t.Member() if self._is_openplc:
                return f"(({self._as_bits(node.base)} AND LWORD#16#{1 << int(node.name):X}) <> 0)"
            case t.Member():
                return f"{self.value(node.base)}.{node.name}"
            case t.Index():
                if self._is_openplc and family(node.base.type) is Family.TEXT:
                    raise SourceError(node.line, "OpenPLC v3 cannot index a text; use MID")
                return f"{self.value(node.base)}[{', '.join(map(self.value, node.indices))}]"
        assert isinstance(node, t.Target)
        is_reference = getattr(node.base.type, "keyword", "") == "REFERENCE"
        return self.value(node.base) + "^" * (not is_reference)

    def _inlined(self, variable: Variable, line: int) -> str:
        if not variable.is_constant or isinstance(variable.type, Array | Record):
            why = f"on OpenPLC v3 a function cannot use the global {variable.name}; pass it in"
            raise SourceError(line, why)
        start = variable.initial or zero(variable.type)
        return f"({self._initial(start, variable.type)})"

    def _as_bits(self, node: t.Expression) -> str:
        return _converted(self.value(node), _name(node), "LWORD")

    def _call(self, node: t.Call) -> str:
        assert node.unit
        is_function, arguments, copies = node.unit.kind == "FUNCTION", [], []
        for argument in node.arguments:
            assert argument.variable
            pin, value = self._pin(node.unit, argument.variable), self.value(argument.value)
            if self._is_openplc and is_function and _writes_global(argument):
                copies.append((self._local(argument.value.type), value))
                value = copies[-1][0]
            sign = " => " if argument.is_output else " := " * bool(pin)
            arguments.append(f"{'NOT ' * argument.is_negated}{pin}{sign}{value}")
        callee = self.type(node.unit) if is_function else self.value(node.callee)
        call = f"{callee}({', '.join(arguments)})"
        return self._through(copies, call, node) if copies else call

    def _through(self, copies: list[tuple[str, str]], call: str, node: t.Call) -> str:
        """matiec makes faulty C of a function that writes a global, so it writes a local copy."""
        if self._before is None:
            why = "here a function cannot write a located or global variable on OpenPLC v3"
            raise SourceError(node.line, f"{why}; call it in a statement of its own")
        result = self._local(node.type)
        self._before += [f"{local} := {place};" for local, place in copies]
        self._before.append(f"{result} := {call};")
        self._before += [f"{place} := {local};" for local, place in copies]
        return result

    def _local(self, type: Type) -> str:
        name = f"rb_passed_{len(self._locals)}"
        self._locals.append(f"{name} : {self.type(type)};")
        return name

    def _call_of_global(self, node: t.Call) -> Iterator[str]:
        """matiec makes faulty C of the arguments to a global instance."""
        if not self._is_openplc or not node.unit or node.unit.is_foreign:
            yield f"{self._call(node)};"
            return
        block = self.value(node.callee)
        pins = [(x.variable, self.value(x.value)) for x in node.arguments if x.variable]
        yield from (f"{block}.{self.name(pin)} := {value};" for pin, value in pins)
        yield f"{block}();"
        shared = ((pin, value) for pin, value in pins if pin.section == "VAR_IN_OUT")
        yield from (f"{value} := {block}.{self.name(pin)};" for pin, value in shared)

    def _standard(self, node: t.Standard) -> tuple[str, int]:  # noqa: C901
        name, parts = node.name, node.operands
        texts = [self.value(part) for part in parts]
        if name == "TO":
            return self._conversion(node)
        if name == "TIME":
            if self._is_openplc:
                raise SourceError(node.line, "OpenPLC v3 has no TIME(); use a timer's ET")
            return f"rb_span({self._word(CLOCK)})", _ATOM  # the PLC's own would jump in a failover
        if name == "ADR" and self._is_openplc:
            name = "REF"
        elif name[0] == OWN:
            name = self._word(name)
        elif self._is_openplc or "BCD" in name:
            name = node.spelling
        elif name == "NOT":
            return self._ranked(t.Unary(node.line, name, parts[0]))
        elif name in COMPARISONS:
            tests = [self._infix(OPERATORS[name], list(pair)) for pair in pairwise(parts)]
            return tests[0] if len(tests) == 1 else (" AND ".join(x for x, _ in tests), 0)
        elif name in OPERATORS and name != "EXPT":
            return self._infix(OPERATORS[name], parts)
        elif name == "MOVE":
            return self._ranked(parts[0])
        elif name == "CONCAT_DATE_TOD":
            return f"DATE_TO_DT({texts[0]}) + TOD_TO_TIME({texts[1]})", PRECEDENCE["+"]
        while name in _PAIRED and len(texts) > 2 and not self._is_openplc:
            texts[:2] = [f"{name}({texts[0]}, {texts[1]})"]
        return f"{name}({', '.join(texts)})", _ATOM

    def _conversion(self, node: t.Standard) -> tuple[str, int]:
        """One that the source leaves to the compiler is spelled out only for OpenPLC."""
        operand = node.operands[0]
        if not node.spelling and not self._is_openplc:
            return self._ranked(operand)
        if self._is_openplc and Enumeration in (type(operand.type), type(node.type)):
            raise SourceError(
                node.line, "OpenPLC v3 has no number for an enumerated value; use CASE"
            )
        is_whole = "_TO_" in node.spelling and not node.spelling.startswith("ANY_")
        if node.spelling and (is_whole if self._is_openplc else not _name(operand)):
            return f"{node.spelling}({self.value(operand)})", _ATOM
        if _name(operand) == _name(node):
            return self._ranked(operand)
        return _converted(self.value(operand), _name(operand), _name(node)), _ATOM


def _writes_global(argument: t.Argument) -> bool:
    root = argument.value
    while isinstance(root, t.Member | t.Index):
        root = root.base
    is_global = isinstance(root, t.Name) and root.variable and root.variable.is_global
    return bool(is_global and argument.variable and argument.variable.section != "VAR_INPUT")


def _name(node: t.Expression) -> str:
    is_known = isinstance(node.type, Elementary) and node.type.bits
    return getattr(node.type, "name", "") if is_known else ""


def _converted(text: str, source: str, target: str) -> str:
    return text if source == target else f"{source}_TO_{target}({text})"
