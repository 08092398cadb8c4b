"""A tag's unit as OPC UA states one: by its UNECE common code, where it has one."""

from typing import Final

from asyncua import ua

_UNECE: Final = "http://www.opcfoundation.org/UA/units/un/cefact"
_CODES: Final = {
    "%": "P1", "s": "SEC", "ms": "C26", "min": "MIN", "h": "HUR", "mm": "MMT", "m": "MTR",
    "l": "LTR", "L": "LTR", "m3": "MTQ", "m³": "MTQ", "l/min": "L2", "m3/h": "MQH", "m³/h": "MQH",
    "g": "GRM", "kg": "KGM", "°C": "CEL", "degC": "CEL", "°F": "FAH", "K": "KEL", "Pa": "PAL",
    "kPa": "KPA", "bar": "BAR", "mbar": "MBR", "V": "VLT", "A": "AMP", "mA": "4K", "W": "WTT",
    "kW": "KWT", "kWh": "KWH", "Hz": "HTZ", "m/s": "MTS",
}  # fmt: skip


def engineering_units(unit: str) -> ua.EUInformation:
    code, text = _CODES.get(unit), ua.LocalizedText(unit)
    number = int.from_bytes(code.encode()) if code else -1
    return ua.EUInformation(ua.String(_UNECE), ua.Int32(number), text, text)
