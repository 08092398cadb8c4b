"""Keeps each cell's availability figures current, with a bounded share of the front's time."""

import asyncio
import math
import time
from typing import Any, Final

from plc_supervisor.front.client import Json
from plc_supervisor.front.model import Model
from plc_supervisor.journal.records import Record
from plc_supervisor.settings.resolved import Cell, Settings

WINDOW_S: Final = 30 * 86_400.0
_FIRST_S: Final = 5.0  # the servers start first, and the journal gets something to count
_EVERY_S: Final = 10.0
_REST: Final = 9  # times as long as the work took


async def keep_figures(settings: Settings, model: Model) -> None:
    """A cell whose figures cannot be computed has none, and one warning in the journal."""
    await asyncio.sleep(_FIRST_S)
    failing: set[str] = set()
    while True:
        worked_s = 0.0
        for cell in settings.cells:
            figures = None
            try:
                figures, took_s = await asyncio.to_thread(_compute, settings, cell)
                worked_s += took_s
                failing.discard(cell.name)
            except Exception as error:  # noqa: BLE001 - the journal and the commands must go on
                if cell.name not in failing:
                    failing.add(cell.name)
                    why, now = f"availability is unknown: {error}", time.time()
                    model.record(Record(now, cell.name, "daemon", why, None, {"what": "warning"}))
            model.set_availability(cell.name, figures)
        await asyncio.sleep(max(_EVERY_S, _REST * worked_s))


def _compute(settings: Settings, cell: Cell) -> tuple[Json, float]:
    """The figures, and the CPU time that they took."""
    from plc_supervisor.availability import summarise

    began, until = time.thread_time(), time.time()
    summary = summarise([settings.data_dir], cell, until - WINDOW_S, until)
    del summary["timeline"]  # only a report draws it
    return _finite(summary), time.thread_time() - began


def _finite(value: Any) -> Any:
    """JSON has no infinity, so a bound that does not exist is None."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
