"""Writes setpoints to the primary, one order at a time, and answers when they are safe."""

from collections import deque
from collections.abc import Iterable, Iterator

from plc_supervisor.core.plc.member import Member, Write, names
from plc_supervisor.core.report import Order, Outcome, Patch, Result, Verb
from plc_supervisor.core.situation import Situation

MAX_WAITING = 256
_PATIENCE_S = 5.0


def merged(patches: Iterable[Patch]) -> list[Patch]:
    """Neighbours travel together, which also puts them into the same scan."""
    runs: list[Patch] = []
    for patch in patches:
        if runs and runs[-1].word + len(runs[-1].data) // 2 == patch.word:
            runs[-1] = Patch(runs[-1].word, runs[-1].data + patch.data)
        else:
            runs.append(Patch(*patch))
    return runs


class Setpoints:
    def __init__(self, cell: Situation) -> None:
        self._cell = cell
        params = cell.params
        self._patience_s = _PATIENCE_S + params.write_lifetime_s + 4 * params.max_lag_s
        self._progress_at = 0.0
        self._todo: deque[Patch] = deque()
        self._write: Write | None = None
        self._begun = False
        self.waiting: deque[tuple[Order, float]] = deque()

    def take(self, order: Order, bar: str, now: float) -> Result | None:
        """Queue it, or answer at once. `bar` says why no primary is there to wait for."""
        size = 2 * self._cell.params.image_words
        inside = (word >= 0 and 0 < len(data) <= size - 2 * word for word, data in order.patches)
        if not order.patches or not all(inside):
            bar = "there is nothing to write inside the image"
        elif not bar and len(self.waiting) >= MAX_WAITING:
            bar = f"{MAX_WAITING} writes are waiting already; try again"
        if bar:
            return Result(order.id, Outcome.REFUSED, bar)
        if order.verb is Verb.RESTORE and not order.confirmed:
            risk = "The running process will get the saved setpoints in place of its present ones."
            return Result(order.id, Outcome.CONFIRM, risk)
        self.waiting.append((order, now))
        return None

    def interrupt(self) -> None:
        """The primary is changing. What was written may be lost, so it is written again."""
        self._write = None
        for member in self._cell.members:
            member.set_write(None)

    def step(self, primary: Member | None, now: float) -> Iterator[tuple[Order, Outcome, str]]:
        """`primary` is None while no PLC can take a write."""
        while self.waiting:
            order, given_at = self.waiting[0]
            answer = self._advance(order, primary, now)
            if answer is None and now - max(given_at, self._progress_at) > self._patience_s:
                answer = (
                    (Outcome.FAILED, "the write was not confirmed; check the value")
                    if self._begun
                    else (Outcome.REFUSED, "no primary could take the write in time")
                )
            if answer is None:
                return
            self.waiting.popleft()
            self.interrupt()
            self._begun = False
            yield order, *answer

    def _advance(
        self, order: Order, primary: Member | None, now: float
    ) -> tuple[Outcome, str] | None:
        cell = self._cell
        if primary is None:
            self.interrupt()
            return None
        if self._write is None:
            self._todo = deque(merged(primary.in_own_layout(order.patches)))
            if not self._todo:
                return Outcome.REFUSED, f"the program in {primary.name} has no such tag"
        if self._write is None or (self._write.applied is not None and self._todo):
            if self._write is not None:
                self._progress_at = now
            self._write, self._begun = Write(self._todo.popleft()), True
        primary.set_write(self._write)
        applied = self._write.applied
        if applied is None or cell.image is None or cell.image.stamp < applied:
            return None
        standbys = cell.qualified(now)
        # A laggard is waited for until it is no longer qualified; the floor then keeps it so.
        if any(standby.stamp < applied for standby in standbys):
            return None
        cell.acknowledge(applied)
        if not standbys:
            return Outcome.UNPROTECTED, f"written to {primary.name}; no standby is qualified"
        return Outcome.DONE, f"written to {primary.name}, and held by {names(standbys)}"
