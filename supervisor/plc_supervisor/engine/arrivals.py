"""Takes in the cells that a reload brings, while the engine's loop goes on supervising."""

import gc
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
_LARGE_BYTES: Final = 256 * 1024
_OPCUA_DRIVER: Final = "plc_supervisor.engine.ports.opcua"


class _Paced(io.BytesIO):
    """Pickle reads a frame of 64 KiB at a time. Between two, the loop gets the interpreter."""

    def read(self, size: int | None = -1, /) -> bytes:
        time.sleep(_PAUSE_S)
        return super().read(size)


def pack(arrivals: Arrivals) -> bytes:
    return pickle.dumps(arrivals, pickle.HIGHEST_PROTOCOL)


def unpack(packed: bytes) -> Arrivals:
    """Call it in a thread. Collecting over so many new objects would stall the loop."""
    gc.disable()
    try:
        arrivals: Arrivals = pickle.load(_Paced(packed))
        if len(packed) > _LARGE_BYTES:
            gc.freeze()  # at a price: cycles that are alive now are never freed
    finally:
        gc.enable()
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
