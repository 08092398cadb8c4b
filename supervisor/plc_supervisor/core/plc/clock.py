"""Relates a PLC's clock to the supervisor's, so that an image's age can pass between PLCs."""

import math

from plc_supervisor.core.contract import U32


class PlcClock:
    """When the PLC's clock showed its latest reading.

    A reply that was slow, or that waited for a stalled supervisor, would date its reading too
    late, and a timer would jump by as much at a takeover. Earlier readings limit that. Leases do
    not use this: for them, too late is the safe side.
    """

    def __init__(self, drift: float) -> None:
        self._s_per_ms = (1 + drift) / 1000
        self._reading_ms = 0
        self._read_at = math.inf

    def forget(self) -> None:
        self._read_at = math.inf

    def note(self, reading_ms: int, not_before: float, now: float) -> float:
        """Returns the time of a new reading. `not_before` keeps a slow clock from falling back."""
        expected = self._read_at + ((reading_ms - self._reading_ms) & U32) * self._s_per_ms
        self._reading_ms, self._read_at = reading_ms, min(now, max(expected, not_before))
        return self._read_at

    def reading_at(self, at: float) -> int:
        """What it showed at a time, or would have; for one of over 21 days ago, at that limit."""
        return (self._reading_ms - min(round((self._read_at - at) * 1000), 0x7000_0000)) & U32
