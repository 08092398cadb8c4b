"""One module or serial line behind the gate: answers each PLC's requests to it."""

import asyncio
from collections.abc import Callable
from time import monotonic

from plc_protocols.link import LinkError
from plc_supervisor.gate import pdu
from plc_supervisor.gate.lines import Line, SerialLine, TcpLine
from plc_supervisor.gate.recent import Master, Replies, Writes
from plc_supervisor.gate.switch import Switch
from plc_supervisor.settings.endpoints import wire_of
from plc_supervisor.settings.resolved import Module

Tell = Callable[[str, bool], None]
"""Takes a line for the log, and whether it is a warning."""


def longest_drain_s(module: Module) -> float:
    """How long after it was sent a write can hold up a changeover."""
    wire = wire_of(module.url)
    on_wire_s = wire.exchange_s(pdu.MAX_BYTES) if wire else 0.0
    return module.request_timeout_s + on_wire_s + module.write_lifetime_s


class Station:
    def __init__(self, module: Module, switch: Switch, tell: Tell, last_write_at: float) -> None:
        self.masters = [Master() for _ in module.listen]
        self.silent: dict[int, float] = {}  # units whose last request failed, and when
        self.writes = Writes(module.write_lifetime_s, last_write_at + longest_drain_s(module))
        wire = wire_of(module.url)
        self.line: Line = (
            SerialLine(module, wire, self.writes) if wire else TcpLine(module, self.writes)
        )
        self._url, self._switch, self._tell = module.url, switch, tell
        self._replies = Replies(module.max_age_s)
        self._turn = asyncio.Lock()

    async def answer(
        self, plc: int, unit: int, request: bytes, has_gone: Callable[[], bool]
    ) -> bytes:
        master, may_write = self.masters[plc], pdu.may_write(request)
        master.heard_at = monotonic()

        def admit() -> bool:
            return self._switch.passes(plc, may_write) and not has_gone()

        reply = None
        if admit():  # a standby does not queue
            async with self._turn:
                reply = await self._relay(master, unit, request, admit) if admit() else None
        return reply or self._stand_in(master, unit, request)

    async def _relay(
        self, master: Master, unit: int, request: bytes, admit: Callable[[], bool]
    ) -> bytes | None:
        asked_at, trouble = monotonic(), ""
        try:
            reply = await self.line.relay(unit, request, admit)
        except LinkError as error:
            reply, trouble = pdu.exception(request, pdu.NO_ANSWER), str(error)
        if reply is None:
            return None
        if not trouble and pdu.exception_in(reply) in (pdu.NO_PATH, pdu.NO_ANSWER):
            trouble = f"cannot be reached (exception {reply[1]})"
        self._note_health(unit, trouble)
        master.passed += not trouble
        if read := pdu.read_in(unit, request):
            self._replies.keep(read, pdu.data_in(reply, read), asked_at)
            if not pdu.may_write(request):
                master.relayed(read, monotonic())
        return reply

    def _stand_in(self, master: Master, unit: int, request: bytes) -> bytes:
        """Answer without the module, whose watchdog must hear only the selected PLC."""
        may_write, now = pdu.may_write(request), monotonic()
        master.dropped += may_write
        if (read := pdu.read_in(unit, request)) is None:
            return pdu.as_done(request)
        data = self._replies.recall(read, now)
        if not may_write:
            master.recalled(read, data is not None, now)
        return pdu.with_data(request, data) if data else pdu.exception(request, pdu.NO_ANSWER)

    def _note_health(self, unit: int, trouble: str) -> None:
        if bool(trouble) != (unit in self.silent):
            self._tell(f"unit {unit} at {self._url} {trouble or 'answers again'}", bool(trouble))
        if trouble:
            self.silent[unit] = monotonic()
        else:
            self.silent.pop(unit, None)
