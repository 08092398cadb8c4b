"""What each simulator process is told when it starts. The integers are inherited descriptors."""

from typing import Final, NamedTuple

from plc_protocols.link import Address
from plc_supervisor.settings.resolved import Cell, Selector

PROGRAM: Final = 0x7A01


class PlcSpec(NamedTuple):
    cell: Cell
    place: int  # in the cell's list of PLCs
    program: int
    enabled: bool  # direct mode: start with the enable bit on, as in a plant that already runs
    to_plant: int
    from_plant: int
    battery: int
    traced: tuple[str, ...] = ()  # what the plant records, if this PLC has other tags than its cell
    inputs: tuple[tuple[Address, int], ...] = ()


class SelectorSpec(NamedTuple):
    selector: Selector
    positions: int
    travel_s: float
    to_plant: int


class RemoteIoSpec(NamedTuple):
    cell: Cell
    to_plant: int
    with_gate: bool


class IoSpec(NamedTuple):
    cell: Cell
    place: int  # in the cell's list of I/O devices
    from_plant: int


class PlantSpec(NamedTuple):
    cell: Cell
    inbox: int
    to_plcs: tuple[int, ...]
    to_io: tuple[int, ...] = ()
