"""The gate's process: a relay for each cell, until it is told to stop."""

import asyncio
import gc
import os
import signal
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from time import monotonic

from plc_supervisor.engine.notify import Notifier
from plc_supervisor.gate import store
from plc_supervisor.gate.relay import Relay
from plc_supervisor.settings.resolved import Cell


async def serve(
    cells: Sequence[Cell], data_dir: Path, tell: Callable[[str, str, bool], None]
) -> None:
    """`tell` takes a cell's name before a log line. Raises GateError."""
    relays = []
    for cell in cells:
        folder = store.folder_of(data_dir, cell.name)
        save = partial(store.save, folder)
        relays.append(Relay(cell, store.load(folder), save, partial(tell, cell.name), monotonic()))
    notifier = Notifier(os.environ)
    work = asyncio.ensure_future(_work(relays, notifier))
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, work.cancel)
    try:
        await asyncio.wait([work])
        if not work.cancelled():
            work.result()
    finally:
        notifier.close()
        for relay in relays:
            await relay.close()


async def _work(relays: Sequence[Relay], notifier: Notifier) -> None:
    gc.freeze()

    async def open_all() -> None:
        await asyncio.gather(*(relay.open() for relay in relays))
        notifier.ready("serving")

    await asyncio.gather(open_all(), notifier.feed_watchdog(), *(relay.run() for relay in relays))
