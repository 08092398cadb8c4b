"""The one place where a device's protocol is chosen."""

from collections.abc import Iterable
from importlib import import_module

from plc_supervisor.engine.ports import modbus
from plc_supervisor.engine.ports.base import Access
from plc_supervisor.engine.ports.two_paths import TwoPaths
from plc_supervisor.settings.resolved import Cell, Device, Selector


def load_drivers(cells: Iterable[Cell]) -> None:
    """Import what these cells need. asyncua costs time and memory, so others go without it."""
    for cell in cells:
        devices = *cell.plcs, *cell.io_devices
        if any(d.opcua for d in devices) or (cell.selector and cell.selector.device.opcua):
            import_module("plc_supervisor.engine.ports.opcua")


def open_ports(cell: Cell) -> list[Access]:
    """A port for each PLC, the selector and each I/O device. Each connects when first used."""
    ports: list[Access] = []
    for place, plc in enumerate(cell.plcs):
        own = cell.in_plc(plc.name)
        device = own.plcs[place]
        if second := device.second:
            one, other = _open_paths(own, device, second)
            ports.append(TwoPaths((device.url, one), (second.url, other)))
        else:
            ports.append(open_port(own, device))
    if cell.selector:
        ports.append(open_selector(cell.selector))
    return ports + [_open_io(cell, device) for device in cell.io_devices]


def open_port(cell: Cell, device: Device) -> Access:
    """One path to one PLC."""
    return _open_paths(cell, device)[0]


def _open_paths(cell: Cell, *paths: Device) -> list[Access]:
    if opcua := paths[0].opcua:
        from plc_supervisor.engine.ports.opcua import open_paths

        return open_paths(cell, opcua, *paths)
    return [modbus.open_plc(cell, path) for path in paths]


def open_selector(selector: Selector) -> Access:
    if opcua := selector.device.opcua:
        from plc_supervisor.engine.ports.opcua import SelectorPort

        return SelectorPort(selector.device, opcua)
    return modbus.SelectorPort(selector)


def _open_io(cell: Cell, device: Device) -> Access:
    if opcua := device.opcua:
        from plc_supervisor.engine.ports.opcua import IoPort

        return IoPort(device, opcua)
    return modbus.IoPort(device, cell.sources)
