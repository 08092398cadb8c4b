"""The engine process: every cell's runner, and the channel to the front."""

import asyncio
import gc
import os
import signal
import socket
import time
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Final

from plc_supervisor.core.report import Memory
from plc_supervisor.engine.channel import DaemonAlarm, Hello, Snapshot, Submit
from plc_supervisor.engine.host import CellHost, MakeRunner, where
from plc_supervisor.engine.keeper import STOP_SIGNALS, FrontKeeper
from plc_supervisor.engine.uplink import Reply, Uplink
from plc_supervisor.settings.resolved import Settings

_SHUTDOWN_S: Final = 10.0  # for the runners, and again for the front


@dataclass(frozen=True, slots=True)
class Ending:
    problems: tuple[str, ...]  # empty after a clean stop
    unjournalled: int  # events that never reached the journal


class Daemon:
    def __init__(
        self,
        settings: Settings,
        memories: Mapping[str, Memory],
        alarms: Sequence[DaemonAlarm],
        make_runner: MakeRunner,
        front_command: Sequence[str],
    ) -> None:
        self._settings, self._alarms, self._front_command = settings, alarms, front_command
        hello = Hello(settings, uuid.uuid4().hex, os.getpid(), time.time())
        self._uplink = Uplink(hello, self._snapshot, self._submit)
        self._hosts = {
            cell.name: CellHost(cell, memories.get(cell.name, Memory()), make_runner, self._uplink)
            for cell in settings.cells
        }

    async def run(self) -> Ending:
        """Supervise until SIGTERM or SIGINT."""
        loop, stop = asyncio.get_running_loop(), asyncio.Event()
        loop.set_exception_handler(self._on_stray_error)
        for number in STOP_SIGNALS:
            loop.add_signal_handler(number, stop.set)
        loop.add_signal_handler(
            signal.SIGHUP, self._note, "ignored", "SIGHUP changes nothing; SIGTERM stops the daemon"
        )
        self._note("started", f"supervising {', '.join(self._hosts)}", pid=os.getpid())
        for alarm in self._alarms:
            self._uplink.post("alarm", alarm.reason, {"alarm": alarm.alarm, "active": True})

        keeper = self._keep_front(loop)
        sending = asyncio.create_task(self._uplink.run(keeper.replace))
        cells = {name: asyncio.create_task(host.run()) for name, host in self._hosts.items()}
        for task in (sending, *cells.values()):
            task.add_done_callback(lambda _: stop.set())
        gc.freeze()  # a full collection of all that is loaded by now would outlast a lease
        await stop.wait()

        problems = await self._stop_cells(cells)
        if sending.done():
            problems.append(f"the channel to the front failed: {sending.exception()!r}")
        self._note("stopped", "; ".join(problems) or "stopped on request", clean=not problems)
        await self._stop_front(keeper)
        sending.cancel()
        return Ending(tuple(problems), self._uplink.unjournalled)

    def _keep_front(self, loop: asyncio.AbstractEventLoop) -> FrontKeeper:
        def started(link: socket.socket) -> None:
            asyncio.run_coroutine_threadsafe(self._uplink.attach(link), loop)

        def ended(how: str) -> None:
            loop.call_soon_threadsafe(self._note, "front_restarted", f"the front {how}")

        keeper = FrontKeeper(self._front_command, started, ended)
        keeper.start()
        return keeper

    async def _stop_cells(self, cells: dict[str, asyncio.Task[bool]]) -> list[str]:
        stops = {name: asyncio.create_task(host.shutdown()) for name, host in self._hosts.items()}
        _, late = await asyncio.wait([*cells.values(), *stops.values()], timeout=_SHUTDOWN_S)
        for task in late:
            task.cancel()
        return [
            f"cell {name} was not shut down in order"
            for name, cell in cells.items()
            if any(t in late or t.cancelled() or t.exception() for t in (cell, stops[name]))
            or not cell.result()
        ]

    async def _stop_front(self, keeper: FrontKeeper) -> None:
        keeper.stop()
        self._uplink.leave()
        deadline = time.monotonic() + _SHUTDOWN_S
        while keeper.alive and time.monotonic() < deadline:
            await asyncio.sleep(0.01)
        keeper.kill()
        await asyncio.sleep(0.01)  # the last acknowledgement may still be in the socket
        self._uplink.close()

    def _snapshot(self) -> Snapshot:
        hosts = self._hosts.values()
        alarms = (*self._alarms, *(alarm for host in hosts if (alarm := host.alarm)))
        cells = tuple(host.snapshot() for host in hosts)
        return Snapshot(time.monotonic(), time.time(), cells, alarms, len(asyncio.all_tasks()))

    def _submit(self, submit: Submit, reply: Reply) -> None:
        self._hosts[submit.cell].submit(submit.order, submit.expires_at, reply)

    def _note(self, what: str, reason: str, **details: str | int) -> None:
        self._uplink.post("daemon", reason, {"what": what, **details})

    def _on_stray_error(self, _: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        """The loop's own handler would write to stderr, which can block."""
        if error := context.get("exception"):
            self._note("error", f"{context['message']}: {error!r}", where=where(error))
        else:
            self._note("error", context["message"])
