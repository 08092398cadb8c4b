"""Values that change in steps over time."""

import math
from collections.abc import Iterable
from enum import IntEnum
from typing import Final, Self

import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.float64]
Values = NDArray[np.int64]

UNKNOWN: Final = 0
UP: Final = 1
DOWN: Final = 2


class Service(IntEnum):
    """What the process got from its cell."""

    UNKNOWN = 0
    PROTECTED = 1
    PLANNED_UNPROTECTED = 2
    UNPLANNED_UNPROTECTED = 3
    PLANNED_DOWN = 4
    UNPLANNED_DOWN = 5


class Track:
    """Unknown until it is first set."""

    def __init__(self) -> None:
        self.times: list[float] = [-math.inf]
        self.values: list[int] = [UNKNOWN]

    @classmethod
    def covering(cls, spans: Iterable[tuple[float, float]]) -> Self:
        """Up within any of the spans, which may overlap."""
        track = cls()
        for start, end in sorted(spans):
            if end > max(start, track.times[-1]):
                track.set(start, UP)
                track.set(end, UNKNOWN)
        return track

    def set(self, time: float, value: int) -> None:
        """From `time` on, whatever was said of that time before."""
        times, values = self.times, self.values
        while times[-1] >= time:
            times.pop()
            values.pop()
        if values[-1] != value:
            times.append(time)
            values.append(value)

    def at(self, times: Times) -> Values:
        index = np.searchsorted(np.array(self.times), times, side="right") - 1
        return np.array(self.values, dtype=np.int64)[index]
