"""One cell's gate: its ports, its selector registers, and the changeover carried out."""

import asyncio
import errno
import ipaddress
from collections.abc import Callable
from functools import partial
from time import monotonic
from typing import Final

from pymodbus.constants import ExcCodes

from plc_protocols.link import Address, Area
from plc_protocols.modbus import cause_of
from plc_supervisor.gate import pdu, view
from plc_supervisor.gate.recent import POLLING_S, Master
from plc_supervisor.gate.server import Port
from plc_supervisor.gate.station import Station, Tell, longest_drain_s
from plc_supervisor.gate.store import SaveError
from plc_supervisor.gate.switch import Step, Switch
from plc_supervisor.settings.gate import VIEW
from plc_supervisor.settings.resolved import Cell, Listen

_TICK_S: Final = 0.001  # during a changeover
_REFUSED_S: Final = 1.0  # how long a refused read is shown, beyond the master's period
_ANY_LOCAL: Final = ("127.0.0.1", "::1")  # what every process on this machine connects from


class GateError(Exception):
    """The gate cannot start. The message is for the user."""


class Relay:
    def __init__(
        self,
        cell: Cell,
        saved: str | None,
        save: Callable[[str], None],
        tell: Tell,
        last_write_at: float,
    ) -> None:
        """`last_write_at` is the latest time at which an earlier gate may have sent a write."""
        if cell.selector is None:
            raise GateError(f"cell {cell.name} has no selector")
        self._cell, self._selector, self._save, self._tell = cell, cell.selector, save, tell
        self._names = [plc.name for plc in cell.plcs]
        place = self._names.index(saved) if saved in self._names else None
        self._switch = Switch(place, view.reading_s(cell))
        self._stations = [Station(each, self._switch, tell, last_write_at) for each in cell.gate]
        self._drained_at = last_write_at + max(map(longest_drain_s, cell.gate))
        self._told = asyncio.Event()
        self._save_failed = False
        device = cell.selector.device
        self._control = Port(Listen(device.host, device.port), self._answer, lambda _: True)
        self._ports = [
            Port(at, partial(station.answer, plc), partial(self._accepts, station, plc))
            for module, station in zip(cell.gate, self._stations, strict=True)
            for plc, at in enumerate(module.listen)
        ]

    async def open(self) -> None:
        """Raises GateError."""
        for port in self._ports:
            await self._listen(port)
        if self._switch.saved is None:
            # Any selection would wait this long, and a supervisor would take that for a jam.
            wait_s = max(0.0, self._drained_at - monotonic())
            self._tell(f"has no saved selection; it takes one in {wait_s:.1f} s", True)
            await asyncio.sleep(wait_s)
        await self._listen(self._control)
        self._tell(self._standing(), False)

    async def close(self) -> None:
        for port in (self._control, *self._ports):
            port.close()
        for station in self._stations:
            await station.line.close()

    def select(self, plc: int) -> None:
        self._switch.select(plc, monotonic())
        self._told.set()

    async def run(self) -> None:
        """Carry out each changeover, for ever."""
        switch = self._switch
        while True:
            await self._told.wait()
            began_at, before = monotonic(), switch.feedback
            while True:
                now = monotonic()
                may_land = any(station.writes.any_may_land(now) for station in self._stations)
                plc = switch.advance(may_land, self._has_fresh_inputs(now), now)
                if plc is not None:
                    await self._put_on_disk(plc)
                elif switch.step is Step.AT_REST:
                    break
                else:
                    await asyncio.sleep(_TICK_S)
            self._told.clear()
            if switch.feedback != before:
                stale = ", which had not read all its inputs" if switch.went_on_stale else ""
                took = f"the changeover took {1000 * (monotonic() - began_at):.0f} ms"
                self._tell(f"{self._standing()}{stale}; {took}", bool(stale))

    def _standing(self) -> str:
        plc = self._switch.feedback
        return "connects no PLC" if plc is None else f"connects {self._names[plc]}"

    def _has_fresh_inputs(self, now: float) -> bool:
        plc = self._switch.saved
        return plc is None or all(
            station.masters[plc].has_fresh_inputs(station.silent, now) for station in self._stations
        )

    async def _put_on_disk(self, plc: int) -> None:
        try:
            await asyncio.to_thread(self._save, self._names[plc])
        except SaveError as error:
            self._tell(f"cannot change over to {self._names[plc]}: {error}", True)
            self._save_failed = True
            self._switch.on_disk(
                self._switch.saved if error.unchanged else None, False, monotonic()
            )
        else:
            self._save_failed = False
            for station in self._stations:
                station.masters[plc].selected()
            self._switch.on_disk(plc, True, monotonic())

    async def _listen(self, port: Port) -> None:
        try:
            await port.open()
        except (OSError, UnicodeError) as error:
            cure = "give an address of this machine, and a port above 1023"
            if isinstance(error, OSError) and error.errno == errno.EADDRINUSE:
                cure = "is another gate running? `plcsup sim` has one unless it is given --no-gate"
            raise GateError(
                f"the gate of cell {self._cell.name} cannot listen on {port.at}: "
                f"{cause_of(error)}; {cure}"
            ) from None

    def _accepts(self, station: Station, plc: int, peer: str) -> bool:
        """A master's settings copied from one PLC to the other would make two drivers."""
        owners = [
            place
            for place, device in enumerate(self._cell.plcs)
            for path in filter(None, (device, device.second))
            if peer not in _ANY_LOCAL and _is_same(path.host, peer)
        ]
        if not owners or plc in owners:
            return True
        master, now = station.masters[plc], monotonic()
        if now - master.stranger_at > POLLING_S:
            self._tell(f"refused {self._names[owners[0]]} at a port of {self._names[plc]}", True)
        master.stranger_at = now
        return False

    async def _answer(self, _unit: int, request: bytes, has_gone: Callable[[], bool]) -> bytes:
        """The selector's port."""
        if request[0] in (3, 4) and (read := pdu.read_in(0, request)):
            first = Address(Area.HOLDING if read.code == 3 else Area.INPUT, read.start)
            words = self._words_from(first)[: read.items]
            if len(words) < read.items:
                return pdu.exception(request, ExcCodes.ILLEGAL_ADDRESS)
            return pdu.with_data(request, view.pack(words))
        if request[0] not in (6, 16):
            return pdu.exception(request, ExcCodes.ILLEGAL_FUNCTION)
        is_one = request[0] == 6 or request[3:6] == b"\0\1\2"
        if not is_one or int.from_bytes(request[1:3]) != self._selector.select.offset:
            return pdu.exception(request, ExcCodes.ILLEGAL_ADDRESS)
        if (plc := int.from_bytes(request[-2:])) >= len(self._names) or has_gone():
            return pdu.exception(request, ExcCodes.ILLEGAL_VALUE)
        self.select(plc)
        return pdu.as_done(request)

    def _words_from(self, first: Address) -> list[int]:
        switch, selector = self._switch, self._selector
        shown = {selector.select: switch.wanted, selector.feedback: switch.feedback}
        if first in shown:
            return [_or_none(shown[at]) for at in (first, first.plus(1)) if at in shown]
        blocks = {view.module_at(place): each for place, each in enumerate(self._stations)}
        start = max((at for at in (VIEW.start, *blocks) if at <= first.offset), default=None)
        if start is None or first.area is not Area.INPUT:
            return []
        words = _module_view(blocks[start]).words() if start in blocks else list(self._head())
        return words[first.offset - start :]

    def _head(self) -> view.Head:
        switch = self._switch
        return view.Head(
            view.MAGIC,
            view.fingerprint(self._cell),
            _or_none(switch.feedback),
            switch.step,
            self._save_failed,
            switch.went_on_stale,
        )


def _is_same(host: str, peer: str) -> bool:
    try:
        return ipaddress.ip_address(host) == ipaddress.ip_address(peer)
    except ValueError:
        return False


def _or_none(value: int | None) -> int:
    return view.NONE if value is None else value


def _module_view(station: Station) -> view.ModuleView:
    now = monotonic()
    silent = (unit for unit, at in station.silent.items() if now - at < POLLING_S)
    masters = tuple(_master_view(master, now) for master in station.masters)
    return view.ModuleView(min(silent, default=view.NONE), masters)


def _master_view(master: Master, now: float) -> view.MasterView:
    return view.MasterView(
        round(min(1000 * (now - master.heard_at), view.NONE)),
        round(1000 * master.period_s),
        master.passed & 0xFFFF,
        master.dropped & 0xFFFF,
        now - master.refused_at < master.period_s + _REFUSED_S,
        now - master.stranger_at < POLLING_S,
    )
