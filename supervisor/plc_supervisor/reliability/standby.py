"""Identical units with spares, a switch, repair crews, a monitor and a common cause.

State j counts the failed units. After those states comes one for each missed switch.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Final

import numpy as np

from plc_supervisor.reliability.markov import Array, Transient, mean_time_to_last, stationary
from plc_supervisor.reliability.part import Odds, Tolerance
from plc_supervisor.reliability.table import SMALLEST, Result, Table
from plc_supervisor.reliability.unit import Unit

MAX_UNITS: Final = 100
KEYS: Final = (
    *("units", "required", "failure_rate", "mttf", "standby_failure_rate", "standby_mttf"),
    *("coverage", "manual_switch_time", "mttr", "crews", "beta", "common_cause_rate"),
    *("monitor_failure_rate", "monitor_mttf", "monitor_mttr", "unit_capacity"),
)


def read_standby(table: Table) -> "Standby":
    table.needs("mttr", "crews", "monitor_mttr", "manual_switch_time")
    table.at_most_one("beta", "common_cause_rate")
    units = table.count("units", 1, MAX_UNITS)
    required = table.count("required", 1, units, 1)
    rate, beta, repair = table.rate(), table.share("beta", 0), table.repair_rate()
    monitor = table.rate("monitor_", 0)
    monitor_repair = table.repair_rate("monitor_mttr") or repair
    return Standby(
        units=units,
        required=required,
        rate=rate * (1 - beta),
        spare_rate=table.rate("standby_", rate) * (1 - beta),
        repair_rate=repair,
        crews=table.count("crews", 1, MAX_UNITS, 1),
        miss=table.miss(),
        manual_rate=table.repair_rate("manual_switch_time"),
        common_rate=table.number("common_cause_rate", 0) + rate * beta,
        monitor=Unit(1 / monitor, 1, monitor_repair) if monitor else None,
        capacity=table.number("unit_capacity", low=SMALLEST) if "unit_capacity" in table else None,
    )


@dataclass(frozen=True)
class Standby:
    units: int
    required: int
    rate: float
    spare_rate: float
    repair_rate: float = 0
    crews: int = 1
    miss: float = 0
    manual_rate: float = 0
    common_rate: float = 0
    monitor: Unit | None = None
    capacity: float | None = None

    @property
    def repaired(self) -> bool:
        return self.repair_rate > 0

    @property
    def tolerance(self) -> Tolerance:
        fatal = 1 if self.miss or self.monitor or self.common_rate else self._good
        survived = self._good - 1 if self.miss < 1 or self.spare_rate else 0
        return Tolerance(self.units + bool(self.monitor), fatal, survived)

    @property
    def _good(self) -> int:
        """How many states are up. They come first."""
        return self.units - self.required + 1

    @cached_property
    def _rates(self) -> Array:
        """The chain of the units. The monitor fails and is repaired independently of it."""
        rates = np.zeros((self.units + (self._good if self.miss else 1),) * 2)
        for failed in range(self.units):
            running = min(self.required, self.units - failed)
            spares = self.units - failed - running
            miss = self.miss if spares else 0
            rates[failed, failed + 1] = running * self.rate * (1 - miss) + spares * self.spare_rate
            rates[failed, self.units] += self.common_rate
            rates[failed + 1, failed] = min(failed + 1, self.crews) * self.repair_rate
            if miss:
                missed = self.units + 1 + failed
                rates[failed, missed] = running * self.rate * miss
                rates[missed, failed] = self.repair_rate
                rates[missed, failed + 1] = self.manual_rate
        return rates

    @cached_property
    def _until_failure(self) -> Array:
        """The up states, and one that absorbs every way of failing."""
        good = self._good
        rates = np.zeros((good + 1, good + 1))
        rates[:good, :good] = self._rates[:good, :good]
        rates[:good, good] = self._rates[:good, good:].sum(axis=1)
        if self.monitor:
            rates[:good, good] += 1 / self.monitor.scale
        return rates

    @cached_property
    def _life(self) -> Transient:
        return Transient(self._until_failure)

    @cached_property
    def _states(self) -> Transient:
        return Transient(self._rates)

    @cached_property
    def _long_run(self) -> Array:
        return stationary(self._rates)[None, :]

    def _odds(self, rows: Array, times: Array | None, share: Array | None = None) -> Odds:
        """The mean of a share for each state, by default 1 if up, and nothing with no monitor."""
        kept = (np.arange(len(self._rates)) < self._good) * 1.0 if share is None else share
        up, down = rows @ kept, rows @ (1 - kept)
        if not self.monitor:
            return Odds(up, down)
        monitor = self.monitor.steady() if times is None else self.monitor.point(times)
        return Odds(up * monitor.up, down + up * monitor.down)

    def mttf(self) -> float:
        return mean_time_to_last(self._until_failure)

    def horizon(self) -> float:
        # Spares can outlast the mean by far when the switch nearly always misses.
        return 60 * self.units * self.mttf()

    def life(self, times: Array) -> Odds:
        rows = self._life.at(times)
        return Odds(rows[:, :-1].sum(axis=1), rows[:, -1])

    def density(self, times: Array) -> Array:
        return self._life.at(times) @ self._until_failure[:, -1]

    def point(self, times: Array) -> Odds:
        return self._odds(self._states.at(times), times)

    def steady(self) -> Odds:
        return self._odds(self._long_run, None)

    def _up_states(self) -> Array:
        watched = float(self.monitor.steady().up[0]) if self.monitor else 1.0
        return self._long_run[0, : self._good] * watched

    def frequency(self) -> float:
        return float(self._up_states() @ self._until_failure[:-1, -1])

    def failure_intensity(self, times: Array) -> Array:
        """Failures of the group of units per hour at each time, repeated ones included."""
        good = self._good
        intensity: Array = self._states.at(times)[:, :good] @ self._rates[:good, good:].sum(axis=1)
        return intensity

    def readiness(self, times: Array) -> Odds:
        rows = self._life.at(times, np.append(self._up_states(), self.steady().down))
        return Odds(rows[:, :-1].sum(axis=1), rows[:, -1])

    def output(self, mission: float | None) -> Result:
        """The share of full output that the working units deliver."""
        working = np.maximum(self.units - np.arange(len(self._rates)), 0)
        share = np.minimum(working * self.capacity if self.capacity else working / self.required, 1)
        result: Result = {}
        if self.repaired:
            kept, lost = self._odds(self._long_run, None, share)
            result |= {"output_share": kept[0], "output_lost": lost[0]}
        if mission is not None:
            times = np.array([mission])
            kept, lost = self._odds(self._states.at(times), times, share)
            result |= {"output_share_at_mission": kept[0], "output_lost_at_mission": lost[0]}
        return result
