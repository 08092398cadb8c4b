"""What the gate remembers of a module's traffic. No I/O and no clock."""

import math
from collections.abc import Container, Hashable
from typing import Final, NamedTuple, TypeVar

from plc_supervisor.gate.pdu import Read

MAX_READS: Final = 256
"""How many different reads are remembered for a module. The oldest makes room."""
POLLING_S: Final = 5.0
"""A master, or one of its reads, that has not been heard for this long has stopped."""

T = TypeVar("T")


def _put(table: dict[Read, T], read: Read, value: T) -> None:
    table.pop(read, None)
    table[read] = value
    if len(table) > MAX_READS:
        del table[next(iter(table))]


class Replies:
    """The data that the selected PLC was given, for the standbys."""

    def __init__(self, max_age_s: float) -> None:
        self._max_age_s = max_age_s
        self._newest_last: dict[Read, tuple[float, bytes | None]] = {}

    def keep(self, read: Read, data: bytes | None, asked_at: float) -> None:
        """None: the read failed, and so must a standby's."""
        _put(self._newest_last, read, (asked_at, data))

    def recall(self, read: Read, now: float) -> bytes | None:
        for kept, (asked_at, data) in reversed(self._newest_last.items()):
            if kept.covers(read):
                is_old = now - asked_at > self._max_age_s
                return None if data is None or is_old else kept.cut(data, read)
        return None


class Writes:
    """The writes that may still land in a module."""

    def __init__(self, lifetime_s: float, inherited_until: float) -> None:
        """`inherited_until`: for what an earlier gate may have sent just before it died."""
        self._lifetime_s = lifetime_s
        self._until: dict[Hashable, float] = {None: inherited_until}

    def sent(self, key: Hashable) -> None:
        self._until[key] = math.inf

    def settled(self, key: Hashable) -> None:
        self._until.pop(key, None)

    def unanswered(self, key: Hashable, now: float) -> None:
        """Unless it is settled first, it counts for its lifetime."""
        self._until = {other: at for other, at in self._until.items() if at > now}
        self._until[key] = now + self._lifetime_s

    def abandoned(self, key: Hashable, now: float) -> None:
        """No reply can settle it any more, so it counts for its whole lifetime."""
        self.settled(key)
        self._until[None] = max(self._until.get(None, now), now + self._lifetime_s)

    def may_land(self, key: Hashable, now: float) -> bool:
        return self._until.get(key, now) > now

    def any_may_land(self, now: float) -> bool:
        return any(at > now for at in self._until.values())


class _Poll(NamedTuple):
    at: float
    due: int  # how many replies of the module itself must follow before the inputs are fresh


class Master:
    """One PLC's Modbus master, as one module's port sees it."""

    def __init__(self) -> None:
        self.heard_at = self.refused_at = self.stranger_at = -math.inf
        self.period_s = 0.0  # between its last two like reads
        self.passed = self.dropped = 0  # requests that the module answered; writes held back
        self._polls: dict[Read, _Poll] = {}

    def recalled(self, read: Read, found: bool, now: float) -> None:
        """It was answered from memory, or refused.

        A master may skip the rest of its round after an error, so what else it reads is unknown.
        A refused read must therefore come round twice.
        """
        if not found:
            self.refused_at = now
        self._note(read, _Poll(now, 1 if found else 2))

    def relayed(self, read: Read, now: float) -> None:
        last = self._polls.get(read)
        self._note(read, _Poll(now, max(0, last.due - 1) if last else 0))

    def selected(self) -> None:
        """Whatever it read before is older than what the last PLC may have acted on."""
        for read, poll in self._polls.items():
            self._polls[read] = poll._replace(due=max(1, poll.due))

    def has_fresh_inputs(self, silent_units: Container[int], now: float) -> bool:
        """Whether the module itself has answered all that it polls, as far as the module can."""
        return not any(
            poll.due and now - poll.at < POLLING_S and read.unit not in silent_units
            for read, poll in self._polls.items()
        )

    def _note(self, read: Read, poll: _Poll) -> None:
        if (last := self._polls.get(read)) and poll.at - last.at < POLLING_S:
            self.period_s = poll.at - last.at
        _put(self._polls, read, poll)
