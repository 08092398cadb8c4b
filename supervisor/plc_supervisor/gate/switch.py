"""Which PLC is connected, and the steps of a changeover. No I/O and no clock.

One rule holds throughout: a write passes only from the PLC that both the disk and the feedback
name, and neither changes while a write may still land.
"""

from enum import IntEnum


class Step(IntEnum):
    AT_REST = 0
    DRAINING = 1  # nothing passes, until no write of the old PLC can land
    SAVING = 2  # the new selection goes to the disk
    READING = 3  # the new PLC's reads pass, until its inputs are fresh


class Switch:
    def __init__(self, saved: int | None, reading_s: float) -> None:
        """`reading_s` is the longest wait for the new PLC to read its inputs."""
        self.saved = self.wanted = self.feedback = saved
        self.step = Step.AT_REST
        self.went_on_stale = False  # the last changeover gave up that wait
        self._reading_s = reading_s
        self._reading_until = 0.0

    def passes(self, plc: int, may_write: bool) -> bool:
        if plc != self.saved:
            return False
        return self.step is Step.AT_REST or (self.step is Step.READING and not may_write)

    def select(self, plc: int, now: float) -> None:
        self.wanted = plc
        if self.step is not Step.SAVING:
            self._head_for_wanted(now)

    def advance(self, writes_may_land: bool, inputs_are_fresh: bool, now: float) -> int | None:
        """Returns a PLC that the caller must now save, and then call `on_disk`."""
        if self.step is Step.DRAINING and not writes_may_land:
            self.step, self.feedback = Step.SAVING, None
            return self.wanted
        if self.step is Step.READING and (inputs_are_fresh or now >= self._reading_until):
            self.step, self.feedback = Step.AT_REST, self.saved
            self.went_on_stale = not inputs_are_fresh
        return None

    def on_disk(self, plc: int | None, as_asked: bool, now: float) -> None:
        """What the disk holds after a save; None if that is unknown.

        After a failure the gate stays with that, as a jammed relay would, until it is told again.
        """
        self.saved = plc
        if not as_asked:
            self.wanted = plc
        self._head_for_wanted(now)

    def _head_for_wanted(self, now: float) -> None:
        if self.wanted != self.saved:
            self.step = Step.DRAINING
        elif self.feedback == self.saved:
            self.step = Step.AT_REST
        elif self.step is not Step.READING:
            self.step, self._reading_until = Step.READING, now + self._reading_s
