"""One unit with a Weibull life, of which the exponential is shape 1, and exponential repair."""

import math
from dataclasses import dataclass
from typing import Final

import numpy as np
from scipy import special

from plc_supervisor.reliability.markov import Array
from plc_supervisor.reliability.part import Odds, Tolerance
from plc_supervisor.reliability.table import Table

KEYS: Final = ("failure_rate", "mttf", "shape", "scale", "mttr")
_STEPS: Final = 512
_SETTLED_CYCLES: Final = 100
_NODES, _WEIGHTS = special.roots_legendre(24)


def read_unit(table: Table) -> "Unit":
    table.at_most_one("failure_rate", "mttf", "scale")
    table.needs("shape", "scale")
    shape = table.number("shape", 1, 0.2, 20)
    if shape != 1 and "scale" not in table and "mttf" not in table:
        raise table.error("shape", "a Weibull life has no constant rate; give scale or mttf")
    if "scale" in table:
        return Unit(table.hours("scale"), shape, table.repair_rate())
    return Unit(1 / table.rate() / math.gamma(1 + 1 / shape), shape, table.repair_rate())


@dataclass(frozen=True)
class Unit:
    scale: float
    shape: float
    repair_rate: float

    @property
    def repaired(self) -> bool:
        return self.repair_rate > 0

    @property
    def tolerance(self) -> Tolerance:
        return Tolerance(1, 1, 0)

    def mttf(self) -> float:
        return self.scale * math.gamma(1 + 1 / self.shape)

    def horizon(self) -> float:
        return self.scale * math.pow(60, 1 / self.shape)

    def _exposure(self, times: Array) -> Array:
        """The cumulative hazard, held where survival has long since rounded to zero."""
        return np.power(np.minimum(times / self.scale, math.pow(1e4, 1 / self.shape)), self.shape)

    def life(self, times: Array) -> Odds:
        exposure = self._exposure(times)
        return Odds(np.exp(-exposure), -np.expm1(-exposure))

    def density(self, times: Array) -> Array:
        exposure = self._exposure(times)
        hazard = self.shape / self.scale * np.power(exposure, 1 - 1 / self.shape)
        density: Array = hazard * np.exp(-exposure)
        return density

    def point(self, times: Array) -> Odds:
        if not self.repaired:
            return self.life(times)
        if self.shape != 1:
            pairs = np.array([self._renewed(time) for time in times])
            return Odds(pairs[:, 0], pairs[:, 1])
        up, down = self.steady()
        decay = -(1 / self.scale + self.repair_rate) * times
        return Odds(up + down * np.exp(decay), down * -np.expm1(decay))

    def _in_first_repair(self, times: Array) -> Array:
        """The chance that the first failure has come and its repair has not ended."""
        reach = np.minimum(times, 30 / self.repair_rate)[:, None]
        ago = reach * (_NODES + 1) / 2
        exposure = self._exposure(times)[:, None]
        earlier = self.shape * np.log1p(-ago / times[:, None])
        failed_since = np.exp(-exposure * np.exp(earlier)) * -np.expm1(exposure * np.expm1(earlier))
        weights = _WEIGHTS * reach / 2 * self.repair_rate * np.exp(-self.repair_rate * ago)
        chance: Array = (failed_since * weights).sum(axis=1)
        return chance + self.life(times).down * np.exp(-self.repair_rate * times)

    def _renewed(self, time: float) -> tuple[float, float]:
        """Sums over the cycles of failure and repair, whose ends are rounded to a grid."""
        if time == 0:
            return 1.0, 0.0
        if time * self.frequency() > _SETTLED_CYCLES:
            steady = self.steady()
            return float(steady.up[0]), float(steady.down[0])
        step = time / (_STEPS - 1)
        edges = (np.arange(_STEPS) + 0.5) * step
        ended = np.maximum(self.life(edges).down - self._in_first_repair(edges), 0)
        cycle = np.diff(ended, prepend=0).clip(0)
        renewals, power = np.eye(1, _STEPS)[0], cycle
        while power.sum() > 1e-12:  # 1 + g + g^2 + ... = (1 + g)(1 + g^2)(1 + g^4)...
            renewals = renewals + np.convolve(renewals, power)[:_STEPS]
            power = np.convolve(power, power)[:_STEPS].astype(np.float64)
        # The hours that a cycle spends up and down in each cell of its age are known exactly.
        lived = special.gammainc(1 / self.shape, self._exposure(edges))
        hours_up, hours_down = self.mttf() * np.diff(lived, prepend=0), cycle / self.repair_rate
        now, later = np.array([time]), renewals[:0:-1] / step
        up = float(renewals[0] * self.life(now).up[0] + later @ hours_up[:-1])
        down = float(renewals[0] * self._in_first_repair(now)[0] + later @ hours_down[:-1])
        return up / (up + down), down / (up + down)

    def steady(self) -> Odds:
        frequency = np.array([self.frequency()])
        return Odds(frequency * self.mttf(), frequency / self.repair_rate)

    def frequency(self) -> float:
        return 1 / (self.mttf() + 1 / self.repair_rate)

    def readiness(self, times: Array) -> Odds:
        up, down = self.steady()
        exposure = self._exposure(times)
        return Odds(
            up * special.gammaincc(1 / self.shape, exposure),
            down + up * special.gammainc(1 / self.shape, exposure),
        )
