"""Reads a program's text into a tree."""

from collections.abc import Callable, Container
from dataclasses import replace
from functools import cache, reduce
from importlib.resources import files
from itertools import pairwise
from typing import Any, Final, cast

import lark

from plc_supervisor.st import tree as t
from plc_supervisor.st.errors import MAX_OPERATORS, SourceError
from plc_supervisor.st.lexer import OWN, SPELLING, Token, tokens

_LEVELS: Final = ("OR OR_ELSE", "XOR", "AND AND_THEN", "= <>", "< > <= >=", "+ -", "* / MOD", "**")
PRECEDENCE: Final = {sign: k for k, level in enumerate(_LEVELS) for sign in level.split()}
ASSOCIATIVE: Final = frozenset(" ".join(_LEVELS[:3]).split())

_OBJECTS: Final = "methods, properties and interfaces are not read; use plain function blocks"
_LISTS: Final = "this looks like Instruction List; convert the block to Structured Text"
_UNREAD: Final = {
    **dict.fromkeys(("METHOD", "PROPERTY", "INTERFACE", "IMPLEMENTS"), _OBJECTS),
    **dict.fromkeys(("LD", "LDN", "CAL"), _LISTS),
    "ACTION": "an ACTION outside its block is not read; export the project as PLCopen XML",
    "EXTENDS": "EXTENDS is not read; declare here what the base has",
    "JMP": "jumps are not read; use IF or a loop",
    "UNION": "a UNION is not read; use a STRUCT and conversions",
    "NAMESPACE": "a NAMESPACE is not read; remove it",
    "VAR_STAT": "VAR_STAT is not read; make these variables global",
    "VAR_ACCESS": "VAR_ACCESS is not read; remove it",
    "VAR_CONFIG": "VAR_CONFIG is not read; give addresses and values where they are declared",
}
# A variable may be called so wherever the keyword cannot stand.
_SOFT: Final = frozenset(
    ("_ON", "_WITH", "_TASK", "_RESOURCE", "_FROM", "_BY", "_TYPE", "OPERATOR", "EDGE", "QUALIFIER")
)
_MEANING: Final = {"NAME": "a name", "LITERAL": "a value", "SECTION": "VAR", "$END": "the end"}
_RULES: Final[dict[str, Callable[..., Any]]] = {}


def parse(text: str, *, is_ours: bool = False) -> t.Source:
    """In a text of ours, the names that start with rb_ are kept apart from any source's."""
    found = tokens(text)
    if is_ours:
        found = [
            each._replace(text=OWN + each.text[3:]) if each.key.startswith("RB_") else each
            for each in found
        ]
    parser = _grammar().parse_interactive("")
    end = Token("$END", "", found[-1].line if found else 1)
    source, choices = None, cast(Callable[[], Container[str]], parser.choices)
    for at, token in enumerate([*found, end]):
        if token.type in _SOFT and token.text.isidentifier() and token.type not in choices():
            token = token._replace(type="NAME")
        try:
            source = parser.feed_token(cast(lark.Token, token))
        except lark.UnexpectedToken as error:
            raise _explain(token, found[max(at - 2, 0) : at], error.expected) from None
    assert isinstance(source, t.Source)
    source.words = {token.key for token in found}
    return source


def _explain(token: Token, before: list[Token], expected: set[str]) -> SourceError:
    for each in [token, *reversed(before)]:
        if each.key in _UNREAD:
            return SourceError(each.line, _UNREAD[each.key])
    if token.type == "PRAGMA":
        why = "embedded C is read only among a block's statements"
        return SourceError(token.line, f"{why}; move or remove {token.text.split()[0][:30]}")
    if token.text == "*" and [each.type for each in before] == ["_ARRAY", "_LEFT"]:
        return SourceError(token.line, "ARRAY[*] is not read; give its bounds")
    shown = f"{token.text[:40]!r}" if token.text else "the end of the file"
    if "_SEMI" in expected and before and before[-1].line < token.line and "NAME" not in expected:
        return SourceError(before[-1].line, f"a ; is missing before {shown}")
    ends = {kind for kind in expected if kind.startswith("_END_")}
    wanted = sorted(_MEANING.get(k) or SPELLING.get(k) or k.lstrip("_") for k in expected)
    hint = f"; expected {' or '.join(wanted)}" if len(wanted) <= 4 else ""
    if not hint and ends and (token.type.startswith("_END_") or not token.text):
        hint = "; something before it is not closed"
    return SourceError(token.line, f"syntax error at {shown}{hint}")


class _NoLexer(lark.lexer.Lexer):
    def __init__(self, *_: object) -> None:
        pass

    def lex(self, *_: object) -> Any:
        return iter(())


class _Builder:
    def __getattr__(self, name: str) -> Callable[[list[Any]], Any]:
        if name not in _RULES:
            raise AttributeError(name)
        build = _RULES[name]
        return lambda children: build(*children)


@cache
def _grammar() -> lark.Lark:
    text = (files("plc_supervisor.st") / "grammar.lark").read_text("utf-8")
    return lark.Lark(text, parser="lalr", lexer=_NoLexer, transformer=_Builder())


def _rule(build: Callable[..., Any]) -> None:
    _RULES[build.__name__.strip("_")] = build


def _over(node: t.Expression, *parts: t.Expression) -> t.Expression:
    node.height = 1 + max((part.height for part in parts), default=0)
    if node.height > MAX_OPERATORS:
        why = f"the expression chains more than {MAX_OPERATORS} operators; split it"
        raise SourceError(node.line, why)
    return node


def _binary(sign: str, left: t.Expression, right: t.Expression) -> t.Expression:
    return _over(t.Binary(left.line, sign, left, right), left, right)


def _balanced(sign: str, parts: list[t.Expression]) -> t.Expression:
    """A rung may have hundreds of contacts."""
    if len(parts) <= 8:
        return reduce(lambda left, right: _binary(sign, left, right), parts)
    half = len(parts) // 2
    return _binary(sign, _balanced(sign, parts[:half]), _balanced(sign, parts[half:]))


def _combine(operands: list[t.Expression], signs: list[str]) -> t.Expression:
    if not signs:
        return operands[0]
    lowest = min(PRECEDENCE[sign] for sign in signs)
    cuts = [at for at, sign in enumerate(signs) if PRECEDENCE[sign] == lowest]
    edges = zip([-1, *cuts], [*cuts, len(signs)], strict=True)
    parts = [_combine(operands[a + 1 : b + 1], signs[a + 1 : b]) for a, b in edges]
    if len(kinds := {signs[at] for at in cuts}) == 1 and kinds <= ASSOCIATIVE:
        return _balanced(signs[cuts[0]], parts)
    result = parts[0]
    for at, part in zip(cuts, parts[1:], strict=True):
        result = _binary(signs[at], result, part)
    return result


@_rule
def _expression(*parts: Any) -> t.Expression:
    return _combine(list(parts[::2]), ["AND" if s.text == "&" else s.key for s in parts[1::2]])


@_rule
def _unary(sign: Token, operand: t.Expression) -> t.Expression:
    if sign.text == "+":
        return operand
    if sign.text == "-" and isinstance(operand, t.Literal) and operand.text[0].isdigit():
        return t.Literal(sign.line, f"-{operand.text}")
    return _over(t.Unary(sign.line, sign.key, operand), operand)


@_rule
def _call(callee: t.Expression, arguments: list[t.Argument]) -> t.Expression:
    return _over(t.Call(callee.line, callee, arguments), *(each.value for each in arguments))


@_rule
def _assignment(*parts: t.Expression) -> t.Statement:
    """In a := b := c, each takes the value of the one to its right."""
    steps: list[t.Statement] = [t.Assign(a.line, a, b) for b, a in pairwise(reversed(parts))]
    return t.If(0, [(t.Literal(0, "TRUE"), steps)]) if steps[1:] else steps[0]


@_rule
def _latch(target: t.Expression, sign: Token, test: t.Expression) -> t.Statement:
    value = t.Literal(sign.line, str(sign.key == "S").upper())
    return t.If(target.line, [(test, [t.Assign(0, target, value)])])


@_rule
def _if(*parts: Any) -> t.If:
    branches = list(zip(parts[:-1:2], parts[1::2], strict=True))
    return t.If(parts[0].line, branches, parts[-1] or [])


@_rule
def _case(selector: t.Expression, items: list[Any], otherwise: list[t.Statement] | None) -> t.Case:
    choices: list[tuple[list[t.Span], list[t.Statement]]] = []
    for item in items:
        if isinstance(item, list):
            choices.append((item, []))
        elif choices:
            choices[-1][1].append(item)
        else:
            raise SourceError(item.line, "this statement in a CASE has no label; add one")
    return t.Case(selector.line, selector, choices, otherwise or [])


@_rule
def _qualified(library: Token, name: Token) -> t.Spec:
    is_standard = library.key in ("STANDARD", "TC2_STANDARD")
    return t.Spec("named", name.line, name.text if is_standard else f"{library.text}.{name.text}")


@_rule
def _repeated(count: Token, value: t.Initial | None) -> tuple[int, t.Initial | None]:
    if not count.text.isdigit():
        raise SourceError(count.line, f"{count.text} is no count of array elements")
    return int(count.text), value


@_rule
def _declaration(names: list[Token], *parts: Any) -> list[t.Declaration]:
    at, spec, edge, initial = parts
    address, edge = at.key if at else "", edge.key if edge else ""
    return [t.Declaration(name, spec, initial, address, edge) for name in names]


@_rule
def _section(kind: Token, qualifiers: tuple[str, ...], *lists: Any) -> list[t.Declaration]:
    return [replace(d, section=kind.key, qualifiers=qualifiers) for d in _joined(*lists)]


@_rule
def _unit(
    kind: Token, name: Token, result: t.Spec | None, declared: list[t.Declaration], body: list[Any]
) -> t.Unit:
    statements = [item for item in body if isinstance(item, t.Statement)]
    chart = [item for item in body if not isinstance(item, t.Statement)]
    name = name._replace(attributes=kind.attributes)
    return t.Unit(kind.key, name, result, declared, statements, chart)


def _source(*parts: Any) -> t.Source:
    """A file, a configuration or a resource."""
    whole, scheduled = t.Source(), []
    for part in parts:
        if isinstance(part, t.Source):
            whole.types += part.types
            whole.globals += part.globals
            whole.resources += part.resources
            whole.configurations += part.configurations
        elif isinstance(part, t.Unit):
            whole.units.append(part)
        elif isinstance(part, t.Task | t.Instance):
            scheduled.append(part)
        elif isinstance(part, Token):
            whole.configurations.append(part)
        else:
            whole.globals += part
    whole.resources += [scheduled] if scheduled else []
    return whole


def _joined(*lists: list[t.Declaration]) -> list[t.Declaration]:
    return [each for part in lists for each in part]


def _listed(*items: Any) -> list[Any]:
    return [item for item in items if item is not None]


_RULES.update(
    dict.fromkeys(("statements", "body", "choices", "names", "steps", "arguments"), _listed),
    start=_source,
    configuration=_source,
    resource=lambda name, kind, *parts: _source(*parts),
    task=t.Task,
    instance=lambda _, qualifiers, name, task, program, arguments: t.Instance(
        name, task, program, arguments or [], qualifiers
    ),
    types=lambda *definitions: t.Source(types=list(definitions)),
    definition=t.Declaration,
    named=lambda name: t.Spec("named", name.line, name.text),
    sized=lambda name, size: t.Spec("sized", name.line, name.text, [t.Span(size, size)]),
    subrange=lambda name, span: t.Spec("subrange", name.line, name.text, [span]),
    array=lambda *parts: t.Spec("array", parts[-1].line, "", list(parts[:-1]), parts[-1]),
    pointer=lambda word, inner: t.Spec("pointer", word.line, word.key, inner=inner),
    enumeration=lambda *parts: t.Spec(
        "enumeration", parts[0][0].line, parts[-1].text if parts[-1] else "", values=[*parts[:-1]]
    ),
    structure=lambda *lists: t.Spec("structure", 0, members=_joined(*lists)),
    value=lambda name, number: (name, number),
    span=t.Span,
    elements=lambda *runs: t.Elements(list(runs)),
    element=lambda value: (1, value),
    fields=lambda *pairs: t.Fields(dict(pairs)),
    field=lambda name, value: (name.text, value),
    qualifiers=lambda *words: tuple(word.key for word in words),
    unnamed=lambda at, spec, initial: [t.Declaration(at, spec, initial, at.key)],
    sections=_joined,
    block=lambda kind, name, declared, body: _RULES["unit"](kind, name, None, declared, body),
    step=lambda kind, name, body: t.Step(name, kind.key == "INITIAL_STEP", body),
    transition=lambda _, field, *rest: t.Transition(field and field[1], *rest),
    action=t.Action,
    invocation=lambda call: t.Invoke(call.line, call),
    labels=lambda *each: [x if isinstance(x, t.Span) else t.Span(x, x) for x in each],
    repeat=lambda body, until: t.Loop(until.line, until, body, is_until=True),
    jump=lambda word: t.Jump(word.line, word.key),
    pragma=lambda word: t.Pragma(word.line, word.text),
    literal=lambda word: t.Literal(word.line, word.text),
    name=lambda word: t.Name(word.line, word.text),
    member=lambda base, name: _over(t.Member(base.line, base, name.text), base),
    index=lambda base, *indices: _over(t.Index(base.line, base, list(indices)), base, *indices),
    target=lambda base: _over(t.Target(base.line, base), base),
    argument=lambda value: t.Argument("", value),
    given=lambda name, value: value and t.Argument(name.text, value),
    taken=lambda name, _, place: place and t.Argument(name.text, place, is_output=True),
    negated=lambda _, name, __, place: t.Argument(name.text, place, True, is_negated=True),
)
_RULES["for"] = lambda counter, *rest: t.For(counter.line, counter, *rest)
_RULES["while"] = lambda condition, body: t.Loop(condition.line, condition, body, is_until=False)
