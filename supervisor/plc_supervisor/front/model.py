"""The operator model: all that an operator can see and do, whichever server they come through.

A server says who the user is and passes plain data on. Checks, limits and the journal are here.
"""

import asyncio
import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Final

from plc_protocols.datatypes import Value
from plc_supervisor.availability.margin import spare_failures
from plc_supervisor.core.report import Detail, Image, Order, Outcome, Verb
from plc_supervisor.engine.messages import DaemonAlarm, Hello, Snapshot
from plc_supervisor.front.client import Json
from plc_supervisor.front.describe import describe_alarm, describe_cell, describe_tag
from plc_supervisor.front.downlink import Downlink
from plc_supervisor.front.limits import RateLimit
from plc_supervisor.front.recorder import Recorder
from plc_supervisor.front.restore import plan_restore
from plc_supervisor.journal.reader import MAX_EVENTS, Reader
from plc_supervisor.journal.records import Record, iso
from plc_supervisor.journal.schema import JournalError
from plc_supervisor.settings.resolved import Cell
from plc_supervisor.settings.values import assign_values, parse_assignment

STALE_S: Final = 1.0
COMMANDS_PER_S: Final = 50
MAX_IN_FLIGHT: Final = 32
ANSWER_S: Final = 50.0
UNKNOWN: Final = "unknown"
"""The state of a cell, or the outcome of a command, when the engine does not say."""


class RequestError(Exception):
    """A request that was not passed on. `code` is bad_request, busy or failed."""

    def __init__(self, message: str, code: str = "bad_request") -> None:
        super().__init__(message)
        self.code = code


class _RefusedError(Exception):
    pass


@dataclass(frozen=True, slots=True)
class Command:
    """To confirm one, repeat it with `confirmed` and its result's `plc`, `off` and `token`."""

    verb: Verb
    cell: str | None = None
    plc: str | None = None
    tag: str | None = None
    value: str | None = None
    previous: bool = False
    confirmed: bool = False
    off: tuple[str, ...] = ()
    token: str | None = None
    values: tuple[Value, ...] | None = None  # typed; `value` then only shows them in the journal


Listener = Callable[[Record | None], None]
"""Called with each event, and with None whenever status or tag values may have changed."""


class Model:
    def __init__(self, hello: Hello, downlink: Downlink, recorder: Recorder) -> None:
        self.cells = {cell.name: cell for cell in hello.settings.cells}
        self._hello, self._downlink, self._recorder = hello, downlink, recorder
        self._reader = Reader(hello.settings.data_dir)
        self._snapshot = Snapshot(0.0, 0.0, (), ())
        self._images: dict[str, Image] = {}
        self._alarms: dict[str, DaemonAlarm] = {}
        self._availability: dict[str, Json | None] = {}
        self.spare_failures: Callable[[Json], int | None] = spare_failures  # of a cell's status
        self.is_reloading = False
        self._listeners: list[Listener] = []
        self._rate, self._notice_rate = RateLimit(COMMANDS_PER_S), RateLimit(0.5)
        self._refusal_rate = RateLimit(COMMANDS_PER_S)

    # What the front tells the model.

    def take(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._images |= {cell.view.name: cell.image for cell in snapshot.cells if cell.image}
        self._recorder.take(snapshot)
        self._notify(None)

    def record(self, record: Record) -> None:
        self._recorder.record(record)
        self._notify(record)

    def set_availability(self, cell: str, figures: Json | None) -> None:
        self._availability[cell] = figures

    def set_alarms(self, reasons: dict[str, str]) -> None:
        """Name every alarm of the front that is active. Changes become events."""
        now, before = time.time(), self._alarms
        if self.is_stale:
            reasons = reasons | {"engine_stale": "the engine has stopped reporting"}
        self._alarms = {
            name: DaemonAlarm(name, reason, before[name].since if name in before else now)
            for name, reason in reasons.items()
        }
        for name in sorted(before.keys() ^ reasons.keys()):
            active = name in reasons
            reason = reasons[name] if active else f"over: {before[name].reason}"
            self.record(Record(now, None, "alarm", reason, None, {"alarm": name, "active": active}))
            self._notify(None)

    # What operators see.

    @property
    def is_stale(self) -> bool:
        return time.monotonic() - self._snapshot.at > STALE_S

    @property
    def snapshot(self) -> Snapshot:
        """The engine's latest report. For images, use `image`."""
        return self._snapshot

    @property
    def alarms(self) -> tuple[DaemonAlarm, ...]:
        """The active alarms of the engine and the front. Those of a cell are in its view."""
        return (*self._snapshot.alarms, *self._alarms.values())

    def listen(self, listener: Listener) -> Callable[[], None]:
        """Add a listener, which must not block. Returns the function that removes it."""
        self._listeners.append(listener)
        return lambda: self._listeners.remove(listener)

    def cell(self, name: str | None) -> Cell:
        if name is None and len(self.cells) == 1:
            return next(iter(self.cells.values()))
        if name is None or name not in self.cells:
            problem = "name a cell" if name is None else f"there is no cell {name!r}"
            raise RequestError(f"{problem}; the daemon has {', '.join(self.cells)}")
        return self.cells[name]

    def status(self, cell: str | None = None, *, tags: bool = False) -> Json:
        snapshot, stale = self._snapshot, self.is_stale
        age_s = time.monotonic() - snapshot.at
        wanted = self.cells if cell is None else (self.cell(cell).name,)
        cells = []
        for view in (each.view for each in snapshot.cells if each.view.name in wanted):
            plain = describe_cell(self.cells[view.name], view, snapshot.time - snapshot.at)
            if stale:
                reason = f"the engine has been silent for {age_s:.1f} s; it last said {view.state}"
                plain |= {"state": UNKNOWN, "reason": reason, "reason_code": "engine_silent"}
            plain["spare_failures"] = None if stale else self.spare_failures(plain)
            plain["availability"] = self.availability(view.name)
            cells.append(plain | self.tags(view.name) if tags else plain)
        return {
            "cells": cells,
            "alarms": [describe_alarm(a) for a in self.alarms],
            "stale": stale,
            "age_s": round(age_s, 3),
            "time": iso(time.time()),
            "started": iso(self._hello.started),
            "pid": self._hello.pid,
            "front_pid": os.getpid(),
            "tasks": {"engine": snapshot.tasks, "front": len(asyncio.all_tasks())},
        }

    def availability(self, cell: str) -> Json | None:
        """The figures of the last 30 days, as last computed; None while they are not known."""
        return self._availability.get(cell)

    def image(self, cell: str) -> Image | None:
        """The primary's latest image. Its `taken_at` is on the clock of `time.monotonic`."""
        return self._images.get(cell)

    def tags(self, cell: str | None) -> Json:
        """The values in the primary's latest image; None for each until there is one."""
        found = self.cell(cell)
        image = self._images.get(found.name)
        return {
            "tags": [describe_tag(tag, image.data if image else None) for tag in found.tags],
            "tags_age_s": round(time.monotonic() - image.taken_at, 3) if image else None,
        }

    async def flush(self) -> None:
        """Wait, for a bounded time, until `history` has every event so far."""
        await self._recorder.flush()

    async def history(
        self, cell: str | None = None, *, limit: int = 50, since: float | None = None
    ) -> list[Json]:
        if not 1 <= limit <= MAX_EVENTS:
            raise RequestError(f"the limit must be 1 to {MAX_EVENTS}")
        name = None if cell is None else self.cell(cell).name
        try:
            records = await asyncio.to_thread(self._reader.events, name, limit=limit, since=since)
        except JournalError as error:
            raise RequestError(str(error), "failed") from error
        return [record.plain() for record in records]

    # What operators do.

    async def command(self, command: Command, user: str) -> Json:
        """Carry out a command. One that is turned down is journalled like any other."""
        if self._downlink.in_flight >= MAX_IN_FLIGHT or not self._rate.allow():
            message = f"over {COMMANDS_PER_S} commands a second, or {MAX_IN_FLIGHT} at once"
            if self._notice_rate.allow():
                self._note(command, user, Outcome.REFUSED, message)
            raise RequestError(message, "busy")
        try:
            cell = self.cell(command.cell)
            command = replace(command, cell=cell.name)
            result = await self._carry_out(cell, command, user)
        except RequestError as error:
            self._note(command, user, Outcome.REFUSED, str(error))
            await self._recorder.flush()
            raise
        except _RefusedError as error:
            result = self._note(command, user, Outcome.REFUSED, str(error))
        except (TimeoutError, ConnectionError):
            message = "the engine did not answer; the command may have been carried out"
            result = self._note(command, user, UNKNOWN, message)
        # A result follows the image that shows its effect, so this also saves a new setpoint.
        journalled = await self._recorder.flush()
        return {
            "cell": command.cell,
            "verb": command.verb.value,
            **result,
            "journalled": journalled,
        }

    def refuse(self, command: Command, user: str, reason: str) -> None:
        """Journal a command that a server turned down itself. A flood leaves only a notice."""
        if self._refusal_rate.allow():
            self._note(command, user, Outcome.REFUSED, reason)
        elif self._notice_rate.allow():
            notice = f"{reason}; over {COMMANDS_PER_S} refusals a second are not all journalled"
            self._note(command, user, Outcome.REFUSED, notice)

    async def acknowledge(
        self, cell: str | None, alarm: str, user: str, comment: str, refusal: str = ""
    ) -> None:
        """Journal that a user has acknowledged an alarm, or why that was refused."""
        if refusal and not self._refusal_rate.allow():
            return
        details: dict[str, Detail] = {
            "verb": "acknowledge",
            "user": user,
            "outcome": str(Outcome.REFUSED if refusal else Outcome.DONE),
            "label": alarm,
            "comment": comment,
        }
        reason = refusal or f"{alarm} is acknowledged" + (f": {comment!r}" if comment else "")
        self.record(Record(time.time(), cell, "command", reason, None, details))
        await self._recorder.flush()

    async def _carry_out(self, cell: Cell, command: Command, user: str) -> Json:
        names = [plc.name for plc in cell.plcs]
        for name in (command.plc, *command.off):
            if name is not None and name not in names:
                raise RequestError(f"{cell.name} has no PLC {name!r}; it has {', '.join(names)}")
        order = Order(0, command.verb, user, command.plc, (), "", command.confirmed, command.off)
        order, shown = await self._add_patches(cell, command, order)
        if self.is_reloading:
            raise _RefusedError("the configuration is being reloaded; give the command again")
        if self.is_stale:
            raise _RefusedError("the engine has stopped reporting, so nothing was sent to it")
        result = await asyncio.wait_for(self._downlink.ask(cell.name, order), ANSWER_S)
        return _result(result.outcome, result.message, result.plc, result.off) | shown

    async def _add_patches(self, cell: Cell, command: Command, order: Order) -> tuple[Order, Json]:
        if command.verb is Verb.SET:
            if command.tag is None or command.value is None:
                raise RequestError("set needs a tag and a value")
            try:
                if command.values is None:
                    patch, label = parse_assignment(cell, command.tag, command.value)
                else:
                    patch, label = assign_values(cell, command.tag, command.values)
            except ValueError as error:
                raise RequestError(str(error)) from error
            return replace(order, patches=(patch,), label=label), {}
        if command.verb is Verb.RESTORE:
            try:
                plan = await asyncio.to_thread(plan_restore, self._reader, cell, command.previous)
            except (LookupError, JournalError) as error:
                raise _RefusedError(str(error)) from error
            # A confirmation holds only for the values that the operator saw.
            confirmed = command.confirmed and command.token in (None, plan.shown["token"])
            order = replace(order, patches=plan.patches, label=plan.label, confirmed=confirmed)
            return order, plan.shown
        return order, {}

    def _note(self, command: Command, user: str, outcome: str, message: str) -> Json:
        """Journal a command that the engine will not report, and return its result."""
        details: dict[str, Detail] = {
            "verb": command.verb.value,
            "user": user,
            "outcome": str(outcome),
            "label": "" if command.tag is None else f"{command.tag} = {command.value}",
        }
        cell = command.cell if command.cell in self.cells else None
        self.record(Record(time.time(), cell, "command", message, command.plc, details))
        return _result(outcome, message)

    def _notify(self, record: Record | None) -> None:
        for listener in tuple(self._listeners):
            listener(record)


def _result(outcome: str, message: str, plc: str | None = None, off: tuple[str, ...] = ()) -> Json:
    return {"outcome": str(outcome), "message": message, "plc": plc, "off": list(off)}
