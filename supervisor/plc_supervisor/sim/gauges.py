"""The watched values of a simulated PLC: healthy until one is made to drift."""

import math
from collections.abc import Container
from contextlib import suppress
from typing import NamedTuple

from plc_protocols.link import Address
from plc_supervisor.core.params import WatchParams
from plc_supervisor.settings.resolved import Cell, Watch
from plc_supervisor.sim.memory import Memory
from plc_supervisor.sim.process import SimError


class _Drift(NamedTuple):
    value: float
    since: float
    per_s: float


def _healthy(limits: WatchParams) -> float:
    low, high, margin = limits.low, limits.high, limits.hysteresis + 1
    if math.isfinite(low) and math.isfinite(high):
        return (low + high) / 2
    return min(high - margin, max(low + margin, 0.0))


class Gauges:
    """A watch on one of the addresses in `computed` shows the program's value."""

    def __init__(self, cell: Cell, memory: Memory, computed: Container[Address | None]) -> None:
        self._memory = memory
        self._watches = {watch.name: watch for watch in cell.watches}
        self._drifts: dict[str, _Drift] = {}
        self._healthy = {
            limits.name: _healthy(limits)
            for limits in cell.params.watches
            if self._watches[limits.name].address not in computed
        }

    def drift(self, name: str, per_s: float, now: float) -> None:
        if name not in self._watches:
            known = ", ".join(self._watches) or "none"
            raise SimError(f"has no watch named {name!r}; it has {known}")
        watch = self._watches[name]
        data = self._memory.load(watch.address, watch.type, watch.type.words)
        self._drifts[name] = _Drift(float(watch.type.decode(data)), now, per_s)
        if per_s == 0:
            del self._drifts[name]

    def show(self, now: float) -> None:
        for name, watch in self._watches.items():
            if drift := self._drifts.get(name):
                self._put(watch, drift.value + drift.per_s * (now - drift.since))
            elif name in self._healthy:
                self._put(watch, self._healthy[name])

    def _put(self, watch: Watch, value: float) -> None:
        with suppress(ValueError, OverflowError):  # at the end of its range a reading stands still
            number = value if watch.type.base in ("REAL", "LREAL") else round(value)
            self._memory.store(watch.address, watch.type, watch.type.encode(number))
