"""Ties the block's windows, and the interlock wires, to the PLC's located variables."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Final

from plc_protocols.link import Address, Area
from plc_supervisor.codegen.addresses import windows
from plc_supervisor.settings.resolved import Adopted, Cell, Dialect
from plc_supervisor.st import locations
from plc_supervisor.st.application import Application
from plc_supervisor.st.declarations import normal_address
from plc_supervisor.st.errors import SourceError
from plc_supervisor.st.writer import indent

_TYPES: Final = {1: "UINT", 2: "UDINT", 4: "ULINT"}


def free_wires(application: Application) -> tuple[str, str]:
    """The first input and the first output that the program does not use."""
    used = {variable.address for variable in application.globals}

    def first(side: str) -> str:
        bits = (f"%{side}X{bit // 8}.{bit % 8}" for bit in range(len(used) + 1))
        return next(bit for bit in bits if bit not in used)

    return first("I"), first("Q")


class Windows:
    """OpenPLC has no located arrays, so there each %MW, %MD or %ML is a variable of its own.
    Elsewhere the user maps the block's four arrays to the PLC's server."""

    def __init__(self, cell: Cell, program: Adopted) -> None:
        self._cell, self._program = cell, program
        self._wires = {f"rb_wire_in_{at}": wire for at, wire in enumerate(program.wire_in)}
        self._wires |= {"rb_wire_out": program.wire_out} if program.wire_out else {}
        # For each window and location: the window's word at each of the location's registers.
        self._words: dict[str, dict[str, dict[int, int]]] = defaultdict(lambda: defaultdict(dict))
        self._outside: list[str] = []
        assert cell.windows
        for name, _, size in windows(cell) if program.dialect is Dialect.OPENPLC else ():
            for word in range(size):
                address = cell.windows.at(name, word, cell.params.page_words)
                if address.area is not Area.HOLDING or address.offset not in locations.MEMORY:
                    self._outside.append(name)
                    break
                location, first = locations.memory_at(address.offset)
                self._words[name][location][address.offset - first] = word

    def faults(self, application: Application) -> Iterator[SourceError]:
        for name in self._outside:
            why = f"the {name} window is not within holding:1024 to 8191; remove [cell.block]"
            yield SourceError(0, why)
        ours = {normal_address(wire, False): "an interlock wire" for wire in self._wires.values()}
        for name, places in self._words.items():
            if shared := ours.keys() & places:
                yield SourceError(0, f"two windows share {min(shared)}; remove [cell.block]")
            ours |= dict.fromkeys(places, f"the {name} window")
        served = {_served(location): what for location, what in ours.items()}
        for variable in application.globals:
            if variable.address and (what := served.get(_served(variable.address))):
                why = f"{variable.address} is needed for {what}; move one of them"
                yield SourceError(variable.line, why)
        peers, program = len(self._cell.plcs) - 1, self._program
        sides = "".join(wire[1] for wire in self._wires.values())
        if self._cell.params.wire_timeout_s and not (
            program.wire_out and sides == "I" * peers + "Q"
        ):
            why = 'wire_in = ["%IX0.7"], an input for each other PLC, and wire_out = "%QX0.7"'
            yield SourceError(0, f"the cell has interlock wires; in [cell.program] give {why}")

    def declarations(self) -> list[str]:
        lines = [f"{name} AT {wire} : BOOL;" for name, wire in self._wires.items()]
        for location in (each for places in self._words.values() for each in places):
            type = _TYPES[locations.words_at(location)]
            lines.append(f"{_variable(location)} AT {location} : {type};")
        return lines

    def read(self) -> Iterator[str]:
        for at in range(len(self._program.wire_in) if self._cell.params.wire_timeout_s else 0):
            yield f"rb_wire[{at}] := rb_wire_in_{at};"
        yield from self._read("command")
        if self._words:
            yield "rb_u := RB_JOIN(rb_command[20], rb_command[21]);"
            yield "IF rb_u <> 0 AND rb_u <> rb_apply_id THEN"
            yield from [*indent(self._read("inbox")), "END_IF;"]

    def write(self) -> Iterator[str]:
        if self._program.wire_out:
            yield "rb_wire_out := rb_passive;"
        yield from self._write("status")
        if self._words:
            yield "IF rb_frozen_id <> rb_shown_id THEN"
            yield from indent(["rb_shown_id := rb_frozen_id;", *self._write("outbox")])
            yield "END_IF;"

    def _read(self, name: str) -> Iterator[str]:
        for location, words in self._words.get(name, {}).items():
            parts = [_variable(location)]
            for suffix in ("64", "")[2 - locations.words_at(location) // 2 :]:
                parts = [f"RB_{half}{suffix}({x})" for x in parts for half in ("HIGH", "LOW")]
            yield from (f"rb_{name}[{word}] := {parts[at]};" for at, word in words.items())

    def _write(self, name: str) -> Iterator[str]:
        for location, words in self._words.get(name, {}).items():
            size = locations.words_at(location)
            parts = [f"rb_{name}[{words[at]}]" if at in words else "0" for at in range(size)]
            for suffix in ("", "64")[: size // 2]:
                pairs = zip(parts[::2], parts[1::2], strict=True)
                parts = [f"RB_JOIN{suffix}({high}, {low})" for high, low in pairs]
            yield f"{_variable(location)} := {parts[0]};"


def _variable(location: str) -> str:
    return f"rb_at_{location[1:].lower()}"


def _served(location: str) -> Address | str:
    return locations.served_at(location) or location
