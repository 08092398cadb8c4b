"""Takes in the cells that a reload brings, while the engine's loop goes on supervising."""

import io
import pickle
import sys
import time
from collections.abc import Iterable
from typing import Final

from plc_supervisor.core.report import Memory
from plc_supervisor.settings.resolved import Cell

Arrivals = list[tuple[Cell, Memory]]

_PAUSE_S: Final = 0.003
_OPCUA_DRIVER: Final = "plc_supervisor.engine.opcua_ports"


class _Paced(io.BytesIO):
    """Pickle reads a frame of 64 KiB at a time. Between two, the loop gets the interpreter."""

    def read(self, size: int | None = -1, /) -> bytes:
        time.sleep(_PAUSE_S)
        return super().read(size)


def pack(arrivals: Arrivals) -> bytes:
    return pickle.dumps(arrivals, pickle.HIGHEST_PROTOCOL)


def unpack(packed: bytes) -> Arrivals:
    """Call it in a thread."""
    arrivals: Arrivals = pickle.load(_Paced(packed))
    return arrivals


def missing_driver(cells: Iterable[Cell]) -> str:
    """Why one of these cells cannot start, or "". Importing asyncua would outlast a lease."""
    if _OPCUA_DRIVER in sys.modules:
        return ""
    for cell in cells:
        selectors = [cell.selector.device] if cell.selector else []
        if any(device.opcua for device in (*cell.plcs, *cell.io_devices, *selectors)):
            return f"cell {cell.name} has the daemon's first OPC UA device, which needs a restart"
    return ""
