"""What a diagram needs to know of each of its parts."""

from typing import NamedTuple, Protocol

from plc_supervisor.reliability.markov import Array


class Odds(NamedTuple):
    """The chances of being up and down, each computed in its own right."""

    up: Array
    down: Array


class Tolerance(NamedTuple):
    """Counts of units: all, the fewest whose failure is fatal, and the most that can be lost."""

    units: int
    fatal: int
    survived: int


class Part(Protocol):
    @property
    def repaired(self) -> bool: ...

    @property
    def tolerance(self) -> Tolerance: ...

    def mttf(self) -> float: ...

    def horizon(self) -> float:
        """A time after which the chance of survival adds nothing to a mean life."""

    def life(self, times: Array) -> Odds:
        """No failure so far, starting new."""

    def density(self, times: Array) -> Array: ...

    def point(self, times: Array) -> Odds:
        """Up at each time, starting new."""

    def steady(self) -> Odds:
        """Up in the long run. This and the methods below are only for a repaired part."""

    def frequency(self) -> float:
        """Failures per hour in the long run."""

    def readiness(self, times: Array) -> Odds:
        """Up at a moment in the long run, and then without failure for each time."""
