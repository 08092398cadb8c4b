"""The nodes of a program. The parser makes them; the checker fills in types and variables."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from plc_supervisor.st.lexer import Token
from plc_supervisor.st.types import UNKNOWN, Record, Type, Variable


@dataclass(slots=True)
class Expression:
    line: int
    type: Type = field(default=UNKNOWN, kw_only=True)
    height: int = field(default=0, kw_only=True)


@dataclass(slots=True)
class Literal(Expression):
    text: str
    value: int | float | str = 0


@dataclass(slots=True)
class Name(Expression):
    name: str
    variable: Variable | None = None


@dataclass(slots=True)
class Member(Expression):
    base: Expression
    name: str  # digits for a bit
    variable: Variable | None = None


@dataclass(slots=True)
class Index(Expression):
    base: Expression
    indices: list[Expression]


@dataclass(slots=True)
class Target(Expression):
    """What a pointer points at."""

    base: Expression


@dataclass(slots=True)
class Unary(Expression):
    operator: str
    operand: Expression


@dataclass(slots=True)
class Binary(Expression):
    operator: str
    left: Expression
    right: Expression


@dataclass(slots=True)
class Argument:
    name: str  # empty if it is given by position
    value: Expression
    is_output: bool = False
    is_negated: bool = False
    variable: Variable | None = None


@dataclass(slots=True)
class Call(Expression):
    """Of a function of the source's, or an instance; before checking, of anything."""

    callee: Expression
    arguments: list[Argument]
    unit: Record | None = None


@dataclass(slots=True)
class Standard(Expression):
    """A call of a standard function. A conversion is named TO."""

    name: str
    operands: list[Expression]
    spelling: str = ""  # as the source has it


@dataclass(slots=True)
class Statement:
    line: int
    """0 for a statement that stands for none of the source's."""


@dataclass(slots=True)
class Assign(Statement):
    target: Expression
    value: Expression


@dataclass(slots=True)
class Invoke(Statement):
    call: Expression


@dataclass(slots=True)
class If(Statement):
    branches: list[tuple[Expression, list[Statement]]]
    otherwise: list[Statement] = field(default_factory=list)


class Span(NamedTuple):
    low: Expression
    high: Expression


@dataclass(slots=True)
class Case(Statement):
    selector: Expression
    choices: list[tuple[list[Span], list[Statement]]]
    otherwise: list[Statement]


@dataclass(slots=True)
class For(Statement):
    counter: Expression
    first: Expression
    last: Expression
    step: Expression | None
    body: list[Statement]


@dataclass(slots=True)
class Loop(Statement):
    """WHILE, or REPEAT if the condition ends it."""

    condition: Expression
    body: list[Statement]
    is_until: bool


@dataclass(slots=True)
class Jump(Statement):
    keyword: str


@dataclass(slots=True)
class Pragma(Statement):
    text: str


class Elements(NamedTuple):
    runs: list[tuple[int, Initial | None]]  # each value, and how often


class Fields(NamedTuple):
    values: dict[str, Initial]


Initial = Expression | Elements | Fields


@dataclass(slots=True)
class Spec:
    """A type as it is written."""

    kind: str  # named, sized, subrange, array, pointer, enumeration or structure
    line: int
    name: str = ""
    spans: list[Span] = field(default_factory=list)
    inner: Spec | None = None
    values: list[tuple[Token, Expression | None]] = field(default_factory=list)
    members: list[Declaration] = field(default_factory=list)


@dataclass(slots=True)
class Declaration:
    name: Token
    spec: Spec
    initial: Initial | None = None
    address: str = ""
    edge: str = ""
    section: str = "VAR"
    qualifiers: tuple[str, ...] = ()


class Step(NamedTuple):
    name: Token
    is_initial: bool
    associations: list[Statement]


class Transition(NamedTuple):
    priority: Initial | None
    before: list[Token]
    after: list[Token]
    condition: Expression


class Action(NamedTuple):
    name: Token
    body: list[Statement]


@dataclass(slots=True)
class Unit:
    kind: str
    name: Token
    result: Spec | None
    declarations: list[Declaration]
    body: list[Statement]
    chart: list[Step | Transition | Action]


class Task(NamedTuple):
    name: Token
    arguments: list[Argument]


class Instance(NamedTuple):
    name: Token
    task: Token | None
    program: Token
    arguments: list[Argument]
    qualifiers: tuple[str, ...] = ()


@dataclass(slots=True)
class Source:
    types: list[Declaration] = field(default_factory=list)
    units: list[Unit] = field(default_factory=list)
    globals: list[Declaration] = field(default_factory=list)
    resources: list[list[Task | Instance]] = field(default_factory=list)
    configurations: list[Token] = field(default_factory=list)
    words: set[str] = field(default_factory=set)  # every name in the text, in capitals


def walk(*roots: object) -> Iterator[Expression | Statement]:
    """Every statement and expression within the roots, in no fixed order."""
    waiting = list(roots)
    while waiting:
        item = waiting.pop()
        if isinstance(item, list | tuple):
            waiting += item
        elif isinstance(item, Expression | Statement | Argument):
            waiting += (getattr(item, name) for name in item.__match_args__)
            if not isinstance(item, Argument):
                yield item
