"""Runs the rigs of a whole configuration under a console."""

import asyncio
import os
import signal
import threading
from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Final

from plc_supervisor.settings.resolved import Cell
from plc_supervisor.sim import console
from plc_supervisor.sim.gateway import separate
from plc_supervisor.sim.process import SimError
from plc_supervisor.sim.record import Record
from plc_supervisor.sim.rig import Rig, devices, require_loopback, require_served

_REPORT_S: Final = 0.25


def _say(text: str) -> None:
    print(text, flush=True)


def _read_lines(lines: asyncio.Queue[str]) -> None:
    """Feed `lines` from standard input, which may be a terminal, a pipe, a file or closed."""
    loop = asyncio.get_running_loop()
    # In the background of a shell, reading the terminal must fail, not stop the process.
    signal.signal(signal.SIGTTIN, signal.SIG_IGN)

    def read() -> None:
        with suppress(OSError, RuntimeError), open(os.dup(0), "rb", buffering=0) as stream:
            for line in stream:
                loop.call_soon_threadsafe(lines.put_nowait, line.decode(errors="replace"))

    threading.Thread(target=read, daemon=True).start()


async def simulate(
    cells: Sequence[Cell],
    *,
    cold: bool,
    any_address: bool,
    with_gate: bool = True,
    config: Path | None = None,
) -> None:
    """Run until the console says `quit` or the task is cancelled."""
    for cell in cells:
        require_served(cell)
        if not any_address:
            require_loopback(cell)
    separated, gateways = separate(cells)
    async with AsyncExitStack() as stack:
        for gateway in gateways:
            await stack.enter_async_context(gateway)
        rigs = [
            await stack.enter_async_context(
                Rig(cell, cold=cold, any_address=any_address, with_gate=with_gate, config=config)
            )
            for cell in separated
        ]
        for cell in cells:
            places = ", ".join(f"{device.name} at {device.url}" for device in devices(cell))
            _say(f"{cell.name}: {cell.params.mode} mode, {cell.params.fence} fence; {places}")
            if cell.gate:
                modules = ", ".join(module.url for module in cell.gate)
                gate = "the gate runs here" if with_gate else "start `plcsup gate` too"
                _say(f"{cell.name}: remote I/O at {modules}; {gate}")
        _say("ready: start `plcsup run` on the same file. Type `help` for the faults.")
        await _converse(rigs)


async def _converse(rigs: Sequence[Rig]) -> None:  # noqa: C901
    lines: asyncio.Queue[str] = asyncio.Queue()
    _read_lines(lines)
    seen: dict[Rig, Record] = {}
    while True:
        for rig in rigs:
            record = await rig.record()
            first = [f"{record.driver or 'no PLC'} drives"]
            for text in console.news(seen[rig], record) if rig in seen else first:
                _say(f"{rig.cell.name}: {text}")
            seen[rig] = record
        try:
            async with asyncio.timeout(_REPORT_S):
                words = (await lines.get()).split()
        except TimeoutError:
            continue
        if words == ["quit"]:
            return
        if words == ["help"]:
            _say(console.usage())
        elif words == ["status"]:
            for rig in rigs:
                _say(f"{rig.cell.name}: " + "\n".join(console.summary(await rig.record())))
        elif words:
            try:
                await console.obey(rigs, words)
                _say(f"done: {' '.join(words)}")
            except SimError as error:
                _say(f"error: {error}")
