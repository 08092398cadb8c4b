"""Two PLCs that run an adopted program under a virtual clock, and just enough of a supervisor."""

from collections.abc import Callable
from functools import partial
from typing import Any, Final, Generic, TypeVar

from plc_protocols.datatypes import ByteOrder
from plc_supervisor.core import contract as c
from plc_supervisor.settings.resolved import Cell
from plc_supervisor.sim.controller import SERVED
from plc_supervisor.sim.memory import Memory
from plc_supervisor.sim.process import SimError
from plc_supervisor.sim.runtime import Runtime, addresses_used

_OWNER: Final = 7
_LEASE_MS: Final = 60_000
_ELSEWHERE: Final = "the adopted program has its windows elsewhere; run `plcsup adopt` again"


Plc = TypeVar("Plc", bound=Runtime)


class _Member(Generic[Plc]):
    """It is reached through its windows, as a supervisor reaches it."""

    def __init__(self, power_up: Callable[[Memory], Plc], cell: Cell, clock_ms: int) -> None:
        assert cell.windows
        self._windows, self._params = cell.windows, cell.params
        self._memory = Memory(SERVED + addresses_used(cell), ByteOrder.ABCD)
        self.plc = power_up(self._memory)
        self._is_written = False
        self.scan(clock_ms)
        if self.status.layout != cell.params.layout:
            raise SimError("the adopted program and its tag list differ; run `plcsup adopt` again")
        self.send(c.Op.CLAIM, clock_ms)
        self.scan(clock_ms)

    @property
    def status(self) -> c.Status:
        try:
            status = c.Status.decode(self._memory.read(self._windows.status, c.STATUS_WORDS))
        except ValueError:
            raise SimError(_ELSEWHERE) from None
        return status

    def scan(self, clock_ms: int) -> bool:
        written, self._is_written = self._is_written, False
        return self.plc.begin(clock_ms, (), written).run

    def send(self, op: c.Op, clock_ms: int, flags: int = 0, **fields: Any) -> None:
        now = self.status
        anchor = now.boot, clock_ms & c.U32, _LEASE_MS
        command = c.Command(op, flags | c.PRESENT, 1, _OWNER, now.seq + 1, *anchor, **fields)
        self._memory.write(self._windows.command, command.encode())
        self._is_written = True

    def copy_from(self, other: "_Member[Plc]", version: int) -> int:
        """Fills the inbox with the other's frozen image, and returns the number of pages."""
        words = self._params.page_words
        pages = c.Paging(self._params.image_words, words).in_window
        for index, at in enumerate(pages):
            source, target = (
                self._windows.at(x, at.start // 2, words) for x in ("outbox", "inbox")
            )
            page = c.Page.decode(index, other._memory.read(source, (at.stop - at.start) // 2))
            if page is None:
                raise SimError(_ELSEWHERE)
            self._memory.write(target, c.Page(version, _OWNER, page.payload).encode(index))
        return len(pages)


class Pair(Generic[Plc]):
    """`power_up` makes a blank PLC that serves the given memory."""

    def __init__(self, power_up: Callable[[Memory], Plc], cell: Cell, clock_ms: int) -> None:
        self._power_up = partial(_Member, power_up, cell)
        self._primary, self._standby = self._power_up(clock_ms), self._power_up(clock_ms)
        self._clock_ms, self._version = clock_ms, 0
        self._primary.send(c.Op.PROMOTE, clock_ms, c.ENDLESS, promotion=1)

    @property
    def primary(self) -> Plc:
        return self._primary.plc

    def freeze(self, clock_ms: int) -> None:
        """Has the coming scan end with an image."""
        self._version += 1
        self._primary.send(c.Op.KEEP, clock_ms, freeze_id=self._version)

    def switch(self, clock_ms: int, *, is_blank: bool) -> None:
        """Has the standby go on from that image in the coming scan, maybe after a restart."""
        old = self._primary
        new = self._power_up(self._clock_ms) if is_blank else self._standby
        pages = new.copy_from(old, self._version)
        new.send(
            c.Op.PROMOTE,
            clock_ms,
            c.ENDLESS | c.MAKE_UP,
            promotion=self._version + 1,
            apply_id=self._version,
            digest=self._version * pages & c.U32,
            stamp=old.status.stamp,
            taken_ms=self._clock_ms & c.U32,
        )
        old.send(c.Op.STANDBY, clock_ms)
        self._primary, self._standby = new, old

    def scan(self, clock_ms: int) -> None:
        self._clock_ms = clock_ms
        if (self._primary.scan(clock_ms), self._standby.scan(clock_ms)) != (True, False):
            raise SimError("the adopted program did not change roles; run `plcsup adopt` again")
