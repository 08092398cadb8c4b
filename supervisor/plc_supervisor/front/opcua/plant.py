"""The whole address space, kept in step with the model."""

import asyncio
import time
from collections import deque
from contextlib import suppress
from datetime import UTC, datetime
from typing import Final

from asyncua import ua
from asyncua.server.server import Server
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from plc_supervisor.front.model import Model
from plc_supervisor.front.opcua.cell import CellNode, CellTypes
from plc_supervisor.front.opcua.conditions import Condition, Conditions
from plc_supervisor.front.opcua.events import MAX_EVENTS, Event, Events
from plc_supervisor.front.opcua.history import History
from plc_supervisor.front.opcua.redundancy import Redundancy, merit
from plc_supervisor.front.opcua.space import OBJECTS, SERVER, Space, standard
from plc_supervisor.front.opcua.tags import MAX_TAGS, choose_tags
from plc_supervisor.front.opcua.variable import moment, status
from plc_supervisor.front.opcua.writes import write_tag
from plc_supervisor.journal.records import Record
from plc_supervisor.settings.resolved import Etcd

_LOOK_S: Final = 0.5
_MAX_REST_S: Final = 0.5
_NOTICE: Final = 100  # the severity of an event that is no alarm


class Plant:
    """To add a top-level object, make it in `build` and update it in `_show`."""

    def __init__(self, server: Server, index: int, model: Model, etcd: Etcd | None) -> None:
        self._model, self._nodes = model, server.iserver.aspace
        space = self._space = Space(server, index)
        self._redundancy = Redundancy(server, space, etcd)
        self._events = Events(server)
        self._conditions = Conditions(space, self._events, model)
        server.iserver.history_manager = History(server, space, self._events)
        space.make_notifier(SERVER)
        # A colon is in no cell's name. A cell named Cells has the first claim on that id.
        key = "Daemon:Cells" if "Cells" in model.cells else None
        self._folder, self._types = space.add_root("Cells", key=key), CellTypes(space)
        self._alarm_folder = space.add_object(OBJECTS, "Alarms", key="Daemon:Alarms")
        self._cells: dict[str, CellNode] = {}
        self._alarms: dict[tuple[str | None, str], Condition] = {}
        self._ahead: deque[Record] = deque(maxlen=MAX_EVENTS)  # of the latest snapshot
        self._records: deque[Record] = deque(maxlen=MAX_EVENTS)
        self._snapshot = model.snapshot
        self._changed, self._showing = asyncio.Event(), asyncio.Lock()
        self._passes = 0

    async def build(self) -> None:
        cells = list(self._model.cells.values())
        chosen = choose_tags(cells)
        total = sum(map(len, chosen.values()))
        for cell in cells:
            node = CellNode(
                self._space, self._types, self._folder, cell, self._model, self.catch_up
            )
            await node.build(self._conditions, chosen[cell.name], total)
            self._cells[cell.name] = node
            if left_out := len(cell.tags) - len(chosen[cell.name]):
                reason = f"OPC UA serves {MAX_TAGS} tags; {left_out} of this cell's are left out"
                warning = Record(
                    time.time(), cell.name, "daemon", reason, None, {"what": "warning"}
                )
                self._model.record(warning)
        await self.catch_up()

    def hear(self, record: Record | None) -> None:
        """The engine's events wait for the snapshot that follows them, so the two never differ."""
        if record is not None:
            (self._records if record.seq is None else self._ahead).append(record)
        elif self._model.snapshot is not self._snapshot:
            self._snapshot = self._model.snapshot
            self._records.extend(self._ahead)
            self._ahead.clear()
        self._changed.set()

    async def follow(self) -> None:
        """Under load this skips images and rests as long as it worked; it never falls behind."""
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_LOOK_S):
                    await self._changed.wait()
            self._changed.clear()
            began = time.monotonic()
            await self.catch_up()
            await asyncio.sleep(min(time.monotonic() - began, _MAX_REST_S))

    async def catch_up(self) -> None:
        """Return once the nodes show what the model holds now. Those who wait share one pass."""
        asked = self._passes
        async with self._showing:
            if self._passes == asked:
                self._passes += 1
                # A client that goes away must not leave a pass half done.
                showing = asyncio.create_task(self._show())
                try:
                    await asyncio.shield(showing)
                except asyncio.CancelledError:
                    await showing
                    raise

    async def write(self, write: ua.WriteValue) -> ua.StatusCode:
        for name, node in self._cells.items():
            tag = node.tags.by_node.get(write.NodeId)
            if tag and write.AttributeId == AttributeIds.Value:
                return await write_tag(node.desk, name, tag, write)
        return status("BadNotWritable" if write.NodeId in self._nodes else "BadNodeIdUnknown")

    async def _show(self) -> None:
        model, snapshot, records = self._model, self._model.snapshot, tuple(self._records)
        self._records.clear()
        images = {name: model.image(name) for name in self._cells}
        # The alarm, unlike `is_stale` alone, is not raised by a stall of the front itself.
        is_silent = model.is_stale and any(a.alarm == "engine_stale" for a in model.alarms)
        for record in records:
            await self._announce(record)
        await self._show_daemon_alarms()
        to_wall_s = snapshot.time - snapshot.at
        live = [each.view for each in snapshot.cells if each.running and not is_silent]
        for name, node in self._cells.items():
            await node.availability.show(model.availability(name))
        for view in live:
            await self._cells[view.name].show(view, images[view.name], to_wall_s)
        for view in live:
            await self._cells[view.name].show_tags(view, images[view.name], to_wall_s)
        for name in self._cells.keys() - {view.name for view in live}:
            await self._cells[name].show_silence()
        # Last, so that a client that follows the level finds the values already there.
        merits = dict.fromkeys(self._cells, 0.0)
        for view in live:
            stale_s = self._cells[view.name].stale_s
            merits[view.name] = merit(view, images[view.name], stale_s, self._redundancy.node)
        await self._redundancy.show(list(merits.values()), live)

    async def _announce(self, record: Record) -> None:
        node = self._cells.get(record.cell or "")
        if node:
            await node.take(record)
        if node and record.kind not in ("alarm", "command", "daemon"):
            text = " ".join(filter(None, (record.kind, record.plc))) + f": {record.reason}"
            kind = standard(ObjectIds.SystemEventType)
            await self._events.send(Event([kind], node.node_id, moment(record.time), text, _NOTICE))

    async def _show_daemon_alarms(self) -> None:
        """Each of these gets its node when it first becomes active."""
        active = {(alarm.cell, alarm.alarm): alarm for alarm in self._model.alarms}
        for cell, name in active.keys() - self._alarms.keys():
            folder, source = self._alarm_folder, SERVER
            if cell in self._cells:
                folder, source = self._space.node_id(f"{cell}.Alarms"), self._cells[cell].node_id
            self._alarms[cell, name] = await self._conditions.add(folder, source, cell, name)
        for key, condition in self._alarms.items():
            if alarm := active.get(key):
                await condition.update({None: alarm.reason}, moment(alarm.since))
            else:
                await condition.update({}, datetime.now(UTC))
