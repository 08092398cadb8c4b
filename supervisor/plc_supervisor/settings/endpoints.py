"""How a device's URL is written."""

import re
from typing import Final

from plc_supervisor.settings.errors import quoted
from plc_supervisor.settings.notation import HOST, Endpoint, host_and_port

_PORTS: Final = {"modbus": 502, "opc.tcp": 4840}
URL: Final = rf"^(modbus|opc\.tcp)://{HOST}(?::([0-9]{{1,9}}))?(/[!-~]{{0,200}})?$"


def parse_endpoint(value: object) -> Endpoint:
    match = re.fullmatch(URL, value) if isinstance(value, str) else None
    if match is None or (match[1] == "modbus" and match[4] not in (None, "/")):
        raise ValueError(
            f'{quoted(value)} is not a device URL; write "modbus://HOST:PORT" or '
            '"opc.tcp://HOST:PORT"'
        )
    return Endpoint(match.group(), *host_and_port(match[2], int(match[3] or _PORTS[match[1]])))
