"""One cell's part of the address space, and what it shows of the engine's reports."""

from collections.abc import Awaitable, Callable, Sequence
from datetime import UTC, datetime
from typing import Final

from asyncua import ua

from plc_supervisor.core.report import Alarm, CellView, Image
from plc_supervisor.core.states import State
from plc_supervisor.front.describe import describe_cell
from plc_supervisor.front.model import STALE_S, Model
from plc_supervisor.front.opcua import fields
from plc_supervisor.front.opcua.availability import AVAILABILITY, AvailabilityNode
from plc_supervisor.front.opcua.commands import Desk
from plc_supervisor.front.opcua.conditions import FAILOVER, Condition, Conditions
from plc_supervisor.front.opcua.fields import CellFacts, Group
from plc_supervisor.front.opcua.methods import Methods, declare_methods
from plc_supervisor.front.opcua.space import Space
from plc_supervisor.front.opcua.tags import Tags
from plc_supervisor.front.opcua.variable import GOOD, SILENT, WAITING, Variable, moment, status
from plc_supervisor.front.opcua.voters import CHANNEL, VOTER, VoterNode
from plc_supervisor.journal.records import Record
from plc_supervisor.settings.resolved import Cell, Tag

_UNSURE: Final = (State.SWITCHOVER, State.FAILOVER, State.STARTING, State.BLOCKED)


class CellTypes:
    def __init__(self, space: Space) -> None:
        self.methods: dict[ua.NodeId, Methods] = {}
        self.plc, self.handover = space.add_type("PlcType"), space.add_type("HandoverType")
        self.cell = space.add_type("CellType")
        Group(space, self.plc, fields.PLC)
        Group(space, self.handover, fields.HANDOVER)
        Group(space, self.cell, fields.CELL)
        self.voter, self.channel = space.add_type("VoterType"), space.add_type("ChannelType")
        self.availability = space.add_type("AvailabilityType")
        Group(space, self.voter, VOTER)
        space.add_object(self.voter, "Channels")
        Group(space, self.channel, CHANNEL)
        Group(space, self.availability, AVAILABILITY)
        Group(space, space.add_object(self.cell, "Availability", self.availability), AVAILABILITY)
        _add_last_command(space, self.cell)
        for name in ("LastFailover", "LastHandover"):
            Group(space, space.add_object(self.cell, name, self.handover), fields.HANDOVER)
        for name in ("Plcs", "Tags", "Voters", "Alarms"):
            space.add_object(self.cell, name)
        declare_methods(space, self.cell, self.methods)
        for each in (
            self.plc,
            self.handover,
            self.voter,
            self.channel,
            self.availability,
            self.cell,
        ):
            space.make_mandatory(each)


def _add_last_command(space: Space, parent: ua.NodeId) -> Variable:
    return space.add_variable(
        parent,
        "LastCommand",
        ua.VariantType.String,
        description="The latest call or write through this server: user, outcome and reason",
        history=fields.HISTORY,
    )


class CellNode:
    def __init__(
        self,
        space: Space,
        types: CellTypes,
        folder: ua.NodeId,
        cell: Cell,
        model: Model,
        catch_up: Callable[[], Awaitable[None]],
    ) -> None:
        self.cell, self.tags, self._space = cell, Tags(), space
        self._model = model
        node = self.node_id = space.add_object(folder, cell.name, types.cell)
        space.make_notifier(node)
        self._own = Group(space, node, fields.CELL)
        self._last_command = _add_last_command(space, node)
        self.desk = Desk(model, self._last_command, catch_up)
        types.methods[node] = Methods(space, node, cell.name, self.desk)
        self._last_failover, self._last_handover = (
            Group(space, space.add_object(node, name, types.handover), fields.HANDOVER)
            for name in ("LastFailover", "LastHandover")
        )
        plcs = space.add_object(node, "Plcs")
        self._plcs = {
            plc.name: Group(space, space.add_object(plcs, plc.name, types.plc), fields.PLC)
            for plc in cell.plcs
        }
        voters = space.add_object(node, "Voters")
        self._voters = {
            voter.name: VoterNode(space, voters, voter, (types.voter, types.channel))
            for voter in cell.params.voters
        }
        self.availability = AvailabilityNode(space, node, cell, types.availability)
        self._conditions: dict[str, Condition] = {}
        self._handed_over_at: float | None = None
        self._failover: Record | None = None
        self.stale_s = STALE_S + cell.params.max_lag_s

    async def build(self, conditions: Conditions, tags: Sequence[Tag], total: int) -> None:
        space, node, now = self._space, self.node_id, datetime.now(UTC)
        folder = space.add_object(node, "Alarms")
        for alarm in (*map(str, Alarm), FAILOVER):
            self._conditions[alarm] = await conditions.add(folder, node, self.cell.name, alarm)
        await self.tags.build(space, space.add_object(node, "Tags"), tags, total)
        await self._last_command.show("", now)
        await self._last_failover.show(None, now)
        await self._last_handover.show(None, now)

    async def take(self, record: Record) -> None:
        """Events show what came and went between two views."""
        at, details = moment(record.time), record.details
        if record.kind == "role" and details.get("how") == FAILOVER:
            await self._show_failover(record)
        elif record.kind == "alarm" and (alarm := self._conditions.get(str(details.get("alarm")))):
            causes = {plc: why for plc, why in alarm.causes.items() if plc != record.plc}
            if details.get("active"):
                causes[record.plc] = record.reason
            await alarm.update(causes, at)

    async def show(self, view: CellView, image: Image | None, to_wall_s: float) -> None:
        at = moment(view.at + to_wall_s)
        age_s = None if image is None else max(0.0, view.at - image.taken_at)
        spare = self._model.spare_failures(describe_cell(self.cell, view, to_wall_s))
        await self._own.show(CellFacts(self.cell, view, age_s, spare), at)
        votes = {voter.name: voter for voter in view.voters}
        for name, voter in self._voters.items():
            await voter.show(votes.get(name), at)
        for plc in view.plcs:
            await self._plcs[plc.name].show(plc, at)
        if (event := view.last_handover) and event.at != self._handed_over_at:
            is_first, self._handed_over_at = self._handed_over_at is None, event.at
            when = event.at + to_wall_s
            record = Record(when, event.cell, event.kind, event.reason, event.plc, event.details)
            await self._last_handover.show(record, moment(when))
            if is_first and not self._failover and event.details.get("how") == FAILOVER:
                await self._show_failover(record)  # it came before this server was listening
        for alarm in Alarm:
            active = [each for each in view.alarms if each.alarm is alarm]
            since = moment(max(each.since for each in active) + to_wall_s) if active else at
            await self._conditions[alarm].update({a.plc: a.reason for a in active}, since)

    async def show_tags(self, view: CellView, image: Image | None, to_wall_s: float) -> None:
        at = moment(view.at + to_wall_s)
        if image is None:
            await self.tags.show(b"", at, WAITING)
        elif view.state in _UNSURE or view.at - image.taken_at > self.stale_s:
            await self.tags.show(image.data, at, status("UncertainLastUsableValue"))
        else:
            await self.tags.show(image.data, moment(image.taken_at + to_wall_s), GOOD)

    async def show_silence(self) -> None:
        now = datetime.now(UTC)
        await self._own.show(None, now, is_silent=True)
        for group in self._plcs.values():
            await group.show(None, now, is_silent=True)
        for voter in self._voters.values():
            await voter.show(None, now, is_silent=True)
        await self.tags.show(b"", now, SILENT)

    async def _show_failover(self, record: Record) -> None:
        self._failover, at = record, moment(record.time)
        await self._last_failover.show(record, at)
        text = f"{record.plc} took over from {record.details.get('previous')}: {record.reason}"
        await self._conditions[FAILOVER].update({None: text}, at, is_new=True)
