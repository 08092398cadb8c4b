"""The types of values, and the variables that have them.

At run time a duration is nanoseconds, a date or a time of day nanoseconds since 1970 or since
midnight, an enumerated value its number, an array a flat list and a record a dict by `key`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TYPE_CHECKING, Final

if TYPE_CHECKING:
    from plc_supervisor.st.tree import Initial, Statement


class Family(Enum):
    BOOL = auto()
    SIGNED = auto()
    UNSIGNED = auto()
    BITS = auto()
    REAL = auto()
    TIME = auto()
    DATE = auto()
    TEXT = auto()
    UNKNOWN = auto()  # a pin of a block whose definition we lack


@dataclass(frozen=True, slots=True)
class Elementary:
    name: str
    family: Family
    bits: int = 0  # 0 for a literal's type, until its use decides it
    length: int = field(default=0, compare=False)  # of a text
    subrange: tuple[str, int, int] | None = field(default=None, compare=False)

    @property
    def is_whole(self) -> bool:
        return self.family in (Family.SIGNED, Family.UNSIGNED, Family.BITS)

    @property
    def is_number(self) -> bool:
        return self.is_whole or self.family is Family.REAL

    @property
    def low(self) -> int:
        return -(1 << self.bits - 1) if self.family is Family.SIGNED else 0

    @property
    def high(self) -> int:
        return self.low + (1 << self.bits) - 1


@dataclass(eq=False, slots=True)
class Enumeration:
    name: str
    values: dict[str, int]  # by name as declared
    base: Elementary | None  # None unless the source gives the numbers or their type
    first: str = ""  # what a variable starts with
    takes_numbers: bool = False  # the program stores numbers in it, which may name nothing


@dataclass(frozen=True, slots=True)
class Array:
    bounds: tuple[tuple[int, int], ...]
    element: Type
    name: str = field(default="", compare=False)

    @property
    def count(self) -> int:
        return math.prod(high - low + 1 for low, high in self.bounds)


@dataclass(frozen=True, slots=True)
class Pointer:
    target: Type
    keyword: str  # POINTER, REFERENCE or REF_TO


@dataclass(eq=False, slots=True)
class Variable:
    name: str
    type: Type
    section: str = "VAR"
    line: int = 0
    initial: Initial | None = None
    qualifiers: tuple[str, ...] = ()
    address: str = ""
    attributes: tuple[str, ...] = ()
    label: str = ""  # a global's name for people, where that is more than `name`

    @property
    def key(self) -> str:
        return self.name.upper()

    @property
    def is_global(self) -> bool:
        return self.section == "VAR_GLOBAL"

    @property
    def is_constant(self) -> bool:
        """An HMI can write what has an address, and a caller an input, whatever is declared."""
        return "CONSTANT" in self.qualifiers and not self.address and self.section != "VAR_INPUT"

    @property
    def is_retained(self) -> bool:
        return "RETAIN" in self.qualifiers or "PERSISTENT" in self.qualifiers


@dataclass(eq=False, slots=True)
class Record:
    """A structure, or a unit of code with its variables."""

    name: str
    kind: str  # STRUCT, FUNCTION, FUNCTION_BLOCK or PROGRAM
    line: int = 0
    variables: dict[str, Variable] = field(default_factory=dict)  # by key, in declared order
    body: list[Statement] = field(default_factory=list)
    result: Variable | None = None
    is_standard: bool = False
    is_foreign: bool = False  # named by the source, but defined elsewhere
    attributes: tuple[str, ...] = ()
    globals: dict[Variable, None] = field(default_factory=dict)  # those that its body uses


Type = Elementary | Enumeration | Array | Pointer | Record

_SIZES: Final = {"S": 8, "": 16, "D": 32, "L": 64}
_ALL: Final = (
    Elementary("BOOL", Family.BOOL, 1),
    *(Elementary(f"{size}INT", Family.SIGNED, bits) for size, bits in _SIZES.items()),
    *(Elementary(f"U{size}INT", Family.UNSIGNED, bits) for size, bits in _SIZES.items()),
    Elementary("BYTE", Family.BITS, 8),
    *(Elementary(f"{size}WORD", Family.BITS, bits) for size, bits in _SIZES.items() if bits > 8),
    Elementary("REAL", Family.REAL, 32),
    Elementary("LREAL", Family.REAL, 64),
    Elementary("TIME", Family.TIME, 32),
    Elementary("LTIME", Family.TIME, 64),
    *(Elementary(name, Family.DATE, 32) for name in ("DATE", "TOD", "DT")),
    *(Elementary(name, Family.DATE, 64) for name in ("LDATE", "LTOD", "LDT")),
    Elementary("STRING", Family.TEXT, 8),
    Elementary("WSTRING", Family.TEXT, 16),
)
ELEMENTARY: Final = {type.name: type for type in _ALL}
ELEMENTARY.update(
    {f"{long}TIME_OF_DAY": ELEMENTARY[f"{long}TOD"] for long in ("", "L")}
    | {f"{long}DATE_AND_TIME": ELEMENTARY[f"{long}DT"] for long in ("", "L")}
)
BOOL: Final = ELEMENTARY["BOOL"]
INT: Final = ELEMENTARY["INT"]
DINT: Final = ELEMENTARY["DINT"]
LINT: Final = ELEMENTARY["LINT"]
LREAL: Final = ELEMENTARY["LREAL"]
TIME: Final = ELEMENTARY["TIME"]
STRING: Final = ELEMENTARY["STRING"]
ANY_INT: Final = Elementary("a whole number", Family.SIGNED)
ANY_REAL: Final = Elementary("a real number", Family.REAL)
UNKNOWN: Final = Elementary("an unknown type", Family.UNKNOWN)


def family(type: Type) -> Family | None:
    return type.family if isinstance(type, Elementary) else None


def innermost(type: Type) -> Type:
    return innermost(type.element) if isinstance(type, Array) else type


def describe(type: Type) -> str:
    if isinstance(type, Array):
        bounds = ", ".join(f"{low}..{high}" for low, high in type.bounds)
        return f"ARRAY[{bounds}] OF {describe(type.element)}"
    return "a pointer" if isinstance(type, Pointer) else type.name
