"""The tank: its physics, and the tags of the program that controls it."""

import math
from collections.abc import Mapping
from typing import Final, NamedTuple

from plc_supervisor.settings.resolved import Kind


class TankTag(NamedTuple):
    type: str
    kind: Kind
    address: str


TAGS: Final = {
    "mixer": TankTag("BOOL", Kind.OUTPUT, "coil:8"),
    "drain_valve": TankTag("BOOL", Kind.OUTPUT, "coil:9"),
    "scan_count": TankTag("UDINT", Kind.COUNTER, "holding:100"),
    "batch_count": TankTag("UDINT", Kind.COUNTER, "holding:102"),
    "level": TankTag("REAL", Kind.INPUT, "holding:104"),
    "level_setpoint": TankTag("REAL", Kind.SETPOINT, "holding:106"),
    "level_integral": TankTag("REAL", Kind.PID, "holding:108"),
    "level_last": TankTag("REAL", Kind.PID, "holding:110"),
    "inlet_valve": TankTag("REAL", Kind.OUTPUT, "holding:112"),
    "step_elapsed": TankTag("UDINT", Kind.TIMER, "holding:114"),
    "run_time": TankTag("UDINT", Kind.TIMER, "holding:116"),
    "batch_step": TankTag("UINT", Kind.DATA, "holding:118"),
}

_FILL_RATE: Final = 0.2  # % of level a second for each % of valve travel
_DRAW_RATE: Final = 0.10  # share of the contents that leaves each second
_DRAIN_RATE: Final = 0.04  # and through the open drain

FIRST_LEVEL: Final = 50.0
FIRST_VALVE: Final = FIRST_LEVEL * _DRAW_RATE / _FILL_RATE


class Tank:
    """The level, in %. It starts in balance, and stays so until the first command.

    The valves keep their last command for `hold_s`, then spring shut.
    """

    def __init__(self, now: float, hold_s: float) -> None:
        self.level = FIRST_LEVEL
        self._now, self._hold_s = now, hold_s
        self._inlet, self._draining, self._held_until = FIRST_VALVE, False, math.inf

    def command(self, now: float, outputs: Mapping[str, float]) -> None:
        self.advance(now)
        self._inlet, self._draining = outputs["inlet_valve"], bool(outputs["drain_valve"])
        self._held_until = now + self._hold_s

    def advance(self, now: float) -> None:
        self._flow(min(now, self._held_until), self._inlet, self._draining)
        self._flow(now, 0.0, False)

    def _flow(self, until: float, inlet: float, draining: bool) -> None:
        if until > self._now:
            rate = _DRAW_RATE + _DRAIN_RATE * draining
            settles_at = _FILL_RATE * inlet / rate
            decay = math.exp(-rate * (until - self._now))
            self.level = min(100.0, settles_at + (self.level - settles_at) * decay)
            self._now = until
