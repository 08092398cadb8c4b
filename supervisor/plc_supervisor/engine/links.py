"""Chooses the Modbus link that a device's URL names."""

from plc_protocols.link import Link
from plc_protocols.modbus import ModbusLink
from plc_supervisor.settings.resolved import Device


def open_link(device: Device) -> Link:
    return ModbusLink(device.host, device.port, device.unit)
