"""Runs a program, one scan at a time, under a clock that the caller sets."""

import itertools
import struct
from collections import defaultdict
from collections.abc import Callable, Iterator
from types import CodeType
from typing import Any, Final

from plc_supervisor.st import arithmetic
from plc_supervisor.st import tree as t
from plc_supervisor.st.application import Application
from plc_supervisor.st.errors import SourceError
from plc_supervisor.st.formulas import Formulas
from plc_supervisor.st.library import CLOCK
from plc_supervisor.st.literals import MS, zero
from plc_supervisor.st.translate import Translator
from plc_supervisor.st.types import Array, Elementary, Enumeration, Record, Type, Variable

MAX_ROUNDS: Final = 2_000_000  # of all loops in one scan

_same: Final[Callable[[Any], Any]] = int
# What the functions do that our programs for OpenPLC have in C.
_IN_C: Final[dict[str, Callable[..., Any]]] = {
    "RB_PACK_REAL": lambda x: arithmetic.reinterpret(x, "REAL", "UDINT"),
    "RB_UNPACK_REAL": lambda x: arithmetic.reinterpret(x, "UDINT", "REAL"),
    "RB_PACK_LREAL": lambda x: arithmetic.reinterpret(x, "LREAL", "ULINT"),
    "RB_UNPACK_LREAL": lambda x: arithmetic.reinterpret(x, "ULINT", "LREAL"),
    "RB_TEXT_GET": lambda x, n: ord(x[n]) if n < len(x) else 0,
    "RB_TEXT_PUT": lambda x, n, code: x + chr(code) if code and n == len(x) else x,
    "RB_PACK_TIME": lambda x: arithmetic.quotient(x, MS) % (1 << 32),
    "RB_UNPACK_TIME": lambda x: arithmetic.reinterpret(x, "UDINT", "DINT") * MS,
    "RB_PACK_TOD": lambda x: x // MS % (1 << 32),
    "RB_UNPACK_TOD": lambda x: x * MS,
    **dict.fromkeys(("RB_PACK_DATE", "RB_PACK_DT"), lambda x: x // (1000 * MS) % (1 << 32)),
    **dict.fromkeys(("RB_UNPACK_DATE", "RB_UNPACK_DT"), lambda x: x * 1000 * MS),
    **{f"RB_{way}{of}": _same for way in ("TICKS", "SPAN") for of in ("", "_TOD", "_DT")},
}


class Overrun(SourceError):
    """A scan did not end."""


class Code:
    """A program, translated once for any number of machines."""

    def __init__(self, application: Application, *, counted: bool = False) -> None:
        self.application = application
        units = [*application.units, application.main]
        self.names = {unit: f"u{at}" for at, unit in enumerate(units)}
        self.space: dict[str, Any] = {}
        self.formulas = Formulas(application.is_openplc, self.space, self.names)
        translator = Translator(self.formulas, self.names, counted)
        self.pieces = [_compile(translator.unit(unit), unit) for unit in units]
        self.lines = translator.lines
        """Those that have statements, if they are counted."""


class Machine:
    """A fault that a PLC would not survive, or not always alike, is noted and the scan goes on."""

    def __init__(self, code: Code) -> None:
        self.application, self._code = code.application, code
        self.clock_ms = 0
        self.faults: dict[tuple[int, str], None] = {}
        self.reached: set[int] = set()
        self.rounds: Iterator[None] = iter(())
        self.globals: dict[str, Any] = {}
        self._starts: dict[Variable, Any] = {}
        self._space = {**arithmetic.FUNCTIONS, **vars(arithmetic), **code.space, **self._helpers()}
        for piece in code.pieces:
            exec(piece, self._space)
        in_c = _IN_C | {"RB_CLOCK": lambda _: self.clock_ms % (1 << 32)}
        for unit, name in code.names.items():
            if unit.name.upper() in in_c and any(isinstance(x, t.Pragma) for x in unit.body):
                self._space[name] = in_c[unit.name.upper()]
        self._main = self._space[code.names[self.application.main]]
        self.globals.update({each.key: self._start(each) for each in self.application.globals})
        self.located = {x.address: x for x in self.application.globals if x.address}

    def scan(self) -> None:
        self.rounds = itertools.repeat(None, MAX_ROUNDS)
        try:
            self._main({})
        except (TypeError, AttributeError):
            self._fault(0, "a value came from a pointer or a block that is not simulated")

    def pass_time(self, nanoseconds: int) -> None:
        """For the standard blocks. Other code reads `clock_ms`."""
        self.globals[CLOCK.upper()] += nanoseconds // (1 if self.application.is_openplc else MS)

    def _helpers(self) -> dict[str, Any]:
        return {
            "G": self.globals,
            "machine": self,
            "reach": self.reached.add,
            "fault": self._fault,
            "start": self._start,
            "fresh": self._fresh,
            "copy": copy,
            "follow": self._follow,
            "store": self._store,
            "overrun": _overrun,
            "divide": lambda a, b, line: (
                arithmetic.quotient(a, b) if b else self._fault(line, "division by zero")
            ),
            "choose": lambda type, k, *all: all[k] if 0 <= k < len(all) else self._fresh(type),
            "with_bit": lambda word, bit, on: word & ~(1 << bit) | on << bit,
            "character": lambda text, at: ord(text[at]) if 0 <= at < len(text) else 0,
            "with_character": _with_character,
        }

    def _fault(self, line: int, what: str) -> int:
        self.faults[line, what] = None
        return 0

    def _follow(self, pointer: Any, type: Type, line: int) -> Any:
        if not pointer:
            self._fault(line, "the pointer points at nothing")
            return self._fresh(type)
        home, key, held = pointer
        if held == type:
            return home[key]
        try:
            return arithmetic.reinterpret(home[key], held.name, getattr(type, "name", ""))
        except (KeyError, struct.error):
            raise TypeError from None

    def _store(self, pointer: Any, value: Any, line: int) -> None:
        if not pointer:
            self._fault(line, "the pointer points at nothing")
        elif isinstance(value, type(pointer[0][pointer[1]])):
            pointer[0][pointer[1]] = value

    def _start(self, variable: Variable) -> Any:
        if variable not in self._starts:
            self._starts[variable] = self._fresh(variable.type, variable.initial)
        return copy(self._starts[variable])

    def _fresh(self, type: Type, initial: t.Initial | None = None) -> Any:
        if isinstance(initial, t.Expression):
            return self._evaluate(initial, type)
        if isinstance(type, Array):
            runs = list(initial.runs) if isinstance(initial, t.Elements) else []
            runs.append((type.count - sum(count for count, _ in runs), None))
            values = ((count, self._fresh(type.element, each)) for count, each in runs if count)
            return [copy(value) for count, value in values for _ in range(count)]
        if isinstance(type, Record):
            if type.is_foreign:
                return defaultdict(int)
            given = initial.values if isinstance(initial, t.Fields) else {}
            return {
                key: self._fresh(each.type, given[key]) if key in given else self._start(each)
                for key, each in type.variables.items()
            }
        if isinstance(type, Elementary) and type.subrange:
            return type.subrange[1]
        return zero(type).value if isinstance(type, Elementary | Enumeration) else 0

    def _evaluate(self, node: t.Expression, type: Type) -> Any:
        space: dict[str, Any] = {}
        code = Formulas(self.application.is_openplc, space, {}).stored(node, type)
        if isinstance(node, t.Literal) and code == repr(node.value):
            return node.value
        try:
            return eval(code, self._space, space)
        except KeyError:  # the address of a variable
            return 0


def copy(value: Any) -> Any:
    if isinstance(value, list):
        return [copy(each) for each in value] if isinstance(value[0], list | dict) else value[:]
    if type(value) is dict:
        return {key: copy(each) for key, each in value.items()}
    return value


def _with_character(text: str, at: int, code: int) -> str:
    if not 0 <= at <= len(text):
        return text
    return text[:at] + chr(code) + text[at + 1 :] if code else text[:at]


def _overrun(line: int) -> None:
    raise Overrun(line, f"the loops of one scan ran more than {MAX_ROUNDS:,} times")


def _compile(text: str, unit: Record) -> CodeType:
    try:
        return compile(text, f"<{unit.name}>", "exec")
    except (SyntaxError, RecursionError, MemoryError):
        why = f"{unit.name} is nested too deeply to be simulated; move a part to a block"
        raise SourceError(unit.line, why) from None
