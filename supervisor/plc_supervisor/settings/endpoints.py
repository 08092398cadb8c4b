"""How a device's URL is written."""

import re
from typing import Final

from plc_protocols.rtu_frames import Wire
from plc_supervisor.settings.errors import quoted, suggest
from plc_supervisor.settings.notation import HOST, Endpoint, host_and_port

_PORTS: Final = {"modbus": 502, "opc.tcp": 4840}
_OPTIONS: Final = r"(?:\?[!-~]{0,100})?"
_NETWORK: Final = rf"(modbus|opc\.tcp)://{HOST}(?::([0-9]{{1,9}}))?(/[!-~]{{0,200}})?"
_SERIAL: Final = rf"modbus-rtu://(/[!->@-~]{{1,250}}){_OPTIONS}"
_CONVERTER: Final = rf"modbus-rtu\+tcp://{HOST}:([0-9]{{1,9}})/?{_OPTIONS}"
URL: Final = rf"^(?:{_NETWORK}|{_SERIAL}|{_CONVERTER})$"

_BAUDS: Final = range(300, 4_000_001)
_WIRE_VALUES: Final = {
    "baud": (r"[0-9]{1,7}", f"a number from {_BAUDS[0]} to {_BAUDS[-1]}"),
    "parity": (r"[NEOneo]", "N, E or O"),
    "stop": (r"[12]", "1 or 2"),
}


def parse_endpoint(value: object) -> Endpoint:
    text = value if isinstance(value, str) else ""
    if match := re.fullmatch(_SERIAL, text):
        wire_of(text)
        return Endpoint(text, match[1], 0)
    if match := re.fullmatch(_CONVERTER, text):
        wire_of(text)
        return Endpoint(text, *host_and_port(match[1], int(match[2])))
    match = re.fullmatch(_NETWORK, text)
    if match is None or (match[1] == "modbus" and match[4] not in (None, "/")):
        raise ValueError(
            f'{quoted(value)} is not a device URL; write "modbus://HOST:PORT", '
            '"opc.tcp://HOST:PORT", "modbus-rtu:///dev/ttyUSB0?baud=19200" or '
            '"modbus-rtu+tcp://HOST:PORT"'
        )
    return Endpoint(text, *host_and_port(match[2], int(match[3] or _PORTS[match[1]])))


def wire_of(url: str) -> Wire | None:
    """The line settings in a Modbus RTU URL, or None for another protocol. Raises ValueError."""
    if not url.startswith("modbus-rtu"):
        return None
    given: dict[str, str] = {}
    for option in filter(None, url.partition("?")[2].split("&")):
        key, _, value = option.partition("=")
        if key not in _WIRE_VALUES:
            raise ValueError(f"{quoted(key)} is not a line setting{suggest(key, _WIRE_VALUES)}")
        if key in given:
            raise ValueError(f"{key} is given twice; keep one")
        pattern, expected = _WIRE_VALUES[key]
        if not re.fullmatch(pattern, value) or (key == "baud" and int(value) not in _BAUDS):
            raise ValueError(f"{key} is {quoted(value)}; make it {expected}")
        given[key] = value.upper()
    usual = Wire(baud=0) if url.startswith("modbus-rtu+tcp") else Wire()
    return Wire(
        int(given.get("baud", usual.baud)),
        given.get("parity", usual.parity),
        int(given.get("stop", usual.stop)),
    )
