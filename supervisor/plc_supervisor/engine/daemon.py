"""The engine process: every cell's runner, and the channel to the front."""

import asyncio
import gc
import os
import signal
import socket
import time
import uuid
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, Final

from plc_supervisor.core.report import Memory
from plc_supervisor.engine.arrivals import missing_driver, unpack
from plc_supervisor.engine.front_process import STOP_SIGNALS, FrontProcess
from plc_supervisor.engine.host import CellHost, MakeRunner, where
from plc_supervisor.engine.messages import (
    Change,
    DaemonAlarm,
    Hello,
    Reload,
    Reloaded,
    Snapshot,
    Submit,
)
from plc_supervisor.engine.notify import Notifier
from plc_supervisor.engine.uplink import ReloadReply, Reply, Uplink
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
        self._make_runner, self._alarms, self._front_command = make_runner, alarms, front_command
        hello = Hello(settings, uuid.uuid4().hex, os.getpid(), time.time())
        self._uplink = Uplink(hello, self._snapshot, self._submit, self._on_reload)
        self._notifier = Notifier(os.environ)
        self._stop = asyncio.Event()
        self._running: dict[str, asyncio.Task[bool]] = {}
        self._reloading: asyncio.Task[None] | None = None
        self._reload_alarm: DaemonAlarm | None = None
        self._unpacker = ThreadPoolExecutor(1, "unpacker")
        self._hosts = {
            cell.name: CellHost(cell, memories.get(cell.name, Memory()), make_runner, self._uplink)
            for cell in settings.cells
        }

    async def run(self) -> Ending:
        """Supervise until SIGTERM or SIGINT."""
        loop, stop = asyncio.get_running_loop(), self._stop
        loop.set_exception_handler(self._on_unhandled_error)
        for number in STOP_SIGNALS:
            loop.add_signal_handler(number, stop.set)
        loop.add_signal_handler(signal.SIGHUP, self._on_hangup)
        self._note("started", self._status(), pid=os.getpid())
        for alarm in self._alarms:
            self._uplink.post("alarm", alarm.reason, {"alarm": alarm.alarm, "active": True})

        front = self._keep_front(loop)
        sending = asyncio.create_task(self._uplink.run(front.replace))
        sending.add_done_callback(self._on_end)
        self._start_cells()
        feeding = asyncio.create_task(self._notifier.feed_watchdog())
        gc.freeze()  # a full collection of all that is loaded by now would outlast a lease
        await asyncio.sleep(0)  # every cell's host takes its first turn
        self._notifier.ready(self._status())
        await stop.wait()

        if self._reloading is not None:
            await asyncio.wait([self._reloading])
        self._notifier.stopping()
        problems = await self._stop_cells(list(self._hosts))
        if sending.done():
            problems.append(f"the channel to the front failed: {sending.exception()!r}")
        self._note("stopped", "; ".join(problems) or "stopped on request", clean=not problems)
        await self._stop_front(front)
        sending.cancel()
        feeding.cancel()
        self._notifier.close()
        self._unpacker.shutdown(wait=False)
        return Ending(tuple(problems), self._uplink.unjournalled)

    def _keep_front(self, loop: asyncio.AbstractEventLoop) -> FrontProcess:
        def started(link: socket.socket) -> None:
            asyncio.run_coroutine_threadsafe(self._uplink.attach(link), loop)

        def ended(how: str) -> None:
            loop.call_soon_threadsafe(self._note, "front_restarted", f"the front {how}")

        front = FrontProcess(self._front_command, started, ended)
        front.start()
        return front

    def _status(self) -> str:
        return f"supervising {', '.join(self._hosts)}"

    def _on_end(self, _: object) -> None:
        self._stop.set()

    def _on_hangup(self) -> None:
        if not self._stop.is_set():
            self._notifier.reloading()
            self._uplink.hang_up()

    def _on_reload(self, request: Reload, reply: ReloadReply) -> None:
        if self._stop.is_set():
            reply(Reloaded("refused", "the daemon is stopping"))
        elif self._reloading is not None and not self._reloading.done():
            reply(Reloaded("refused", "another reload is under way; try again"))
        else:
            self._reloading = asyncio.create_task(self._reload(request, reply))

    async def _reload(self, request: Reload, reply: ReloadReply) -> None:
        if not request.hangups:
            self._notifier.reloading()
        if request.refusal is not None:
            answer = request.refusal
        elif request.change is None:
            answer = Reloaded("done", "the configuration is unchanged")
        elif time.monotonic() > request.expires_at:
            answer = Reloaded("refused", "the reload reached the engine too late; try again")
        else:
            answer = await self._apply(request.change)
        # Nothing is awaited from here on: the old front must not be shown the new cells.
        if answer.outcome != "done":
            answer = replace(answer, message=f"the old configuration stays: {answer.message}")
        self._report_reload(request.user, answer)
        reply(answer)
        if request.change is not None and answer.renews_front:
            self._uplink.renew(request.change.hello)
        failed = "; the last reload failed" if self._reload_alarm else ""
        self._notifier.ready(self._status() + failed)

    async def _apply(self, change: Change) -> Reloaded:
        loop, old = asyncio.get_running_loop(), self._hosts
        try:
            arrivals = await loop.run_in_executor(self._unpacker, unpack, change.arrivals)
        except Exception as error:  # noqa: BLE001 - as after an upgrade under a running engine
            return Reloaded("refused", f"the engine needs a restart to read it: {error!r}")
        if refusal := missing_driver(cell for cell, _ in arrivals):
            return Reloaded("refused", refusal)
        added = tuple(cell.name for cell, _ in arrivals if cell.name not in old)
        changed = tuple(cell.name for cell, _ in arrivals if cell.name in old)
        removed = tuple(name for name in old if name not in change.names)
        # All stop before any starts, since a PLC may have moved from one cell to another.
        problems = await self._stop_cells([*changed, *removed])
        for name in (*changed, *removed):
            reason = f"supervision ended: a reload {'changed' if name in changed else 'removed'} it"
            self._uplink.post("daemon", reason, {"what": "stopped"}, cell=name)
        hosts = dict(old)
        for cell, recalled in arrivals:
            memory = old[cell.name].bequeath(cell, recalled) if cell.name in old else recalled
            hosts[cell.name] = CellHost(cell, memory, self._make_runner, self._uplink)
        self._hosts = {name: hosts[name] for name in change.names}
        self._start_cells()
        groups = {"added": added, "changed": changed, "removed": removed}
        parts = [f"{what} {', '.join(names)}" for what, names in groups.items() if names]
        summary = "; ".join([*parts, *problems]) or "no cell changed"
        message = f"the new configuration is in force: {summary}"
        return Reloaded("done", message, added, changed, removed, renews_front=True)

    def _report_reload(self, user: str, answer: Reloaded) -> None:
        before, failed = self._reload_alarm, answer.outcome != "done"
        what = "reload_failed" if failed else "reloaded"
        self._note(what, answer.message, user=user, outcome=answer.outcome)
        since = before.since if before else time.time()
        self._reload_alarm = DaemonAlarm("reload_failed", answer.message, since) if failed else None
        if failed != (before is not None):
            reason = answer.message if failed else "reload_failed has cleared"
            self._uplink.post("alarm", reason, {"alarm": "reload_failed", "active": failed})

    def _start_cells(self) -> None:
        for name, host in self._hosts.items():
            if name not in self._running:
                self._running[name] = asyncio.create_task(host.run())
                self._running[name].add_done_callback(self._on_end)

    async def _stop_cells(self, names: Sequence[str]) -> list[str]:
        if not names:
            return []
        cells = {name: self._running.pop(name) for name in names}
        for cell in cells.values():
            cell.remove_done_callback(self._on_end)
        stops = {name: asyncio.create_task(self._hosts[name].shutdown()) for name in names}
        _, late = await asyncio.wait([*cells.values(), *stops.values()], timeout=_SHUTDOWN_S)
        for task in late:
            task.cancel()
        return [
            f"cell {name} was not shut down in order"
            for name, cell in cells.items()
            if any(t in late or t.cancelled() or t.exception() for t in (cell, stops[name]))
            or not cell.result()
        ]

    async def _stop_front(self, front: FrontProcess) -> None:
        front.stop()
        self._uplink.leave()
        deadline = time.monotonic() + _SHUTDOWN_S
        while front.alive and time.monotonic() < deadline:
            await asyncio.sleep(0.01)
        front.kill()
        await asyncio.sleep(0.01)  # the last acknowledgement may still be in the socket
        self._uplink.close()

    def _snapshot(self) -> Snapshot:
        hosts = self._hosts.values()
        passing = (self._reload_alarm, *(host.alarm for host in hosts))
        alarms = (*self._alarms, *(alarm for alarm in passing if alarm))
        cells = tuple(host.snapshot() for host in hosts)
        return Snapshot(time.monotonic(), time.time(), cells, alarms, len(asyncio.all_tasks()))

    def _submit(self, submit: Submit, reply: Reply) -> None:
        self._hosts[submit.cell].submit(submit.order, submit.expires_at, reply)

    def _note(self, what: str, reason: str, **details: str | int) -> None:
        self._uplink.post("daemon", reason, {"what": what, **details})

    def _on_unhandled_error(self, _: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        """The loop's own handler would write to stderr, which can block."""
        if error := context.get("exception"):
            self._note("error", f"{context['message']}: {error!r}", where=where(error))
        else:
            self._note("error", context["message"])
