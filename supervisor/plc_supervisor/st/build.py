"""Short ways to write statements that stand for none of the source's."""

from functools import reduce

from plc_supervisor.st import tree as t
from plc_supervisor.st.lexer import Token

Term = t.Expression | str
"""A text is a literal, or a name with its members."""


def term(value: Term, line: int = 0) -> t.Expression:
    if not isinstance(value, str):
        return value
    if value[0].isdigit() or "#" in value or value in ("TRUE", "FALSE"):
        return t.Literal(line, value)
    first, *members = value.split(".")
    node: t.Expression = t.Name(line, first)
    for member in members:
        node = t.Member(line, node, member)
    return node


def join(sign: str, *values: Term) -> t.Expression:
    return reduce(lambda a, b: t.Binary(a.line or b.line, sign, a, b), map(term, values))


def negate(value: Term) -> t.Expression:
    return t.Unary(0, "NOT", term(value))


def assign(target: Term, value: Term, line: int = 0) -> t.Statement:
    return t.Assign(line, term(target), term(value))


def when(condition: Term, *body: t.Statement, otherwise: t.Statement | None = None) -> t.Statement:
    return t.If(0, [(term(condition), list(body))], [otherwise] if otherwise else [])


def declare(name: str, type: str, line: int = 0) -> t.Declaration:
    return t.Declaration(Token("NAME", name, line), t.Spec("named", line, type))
