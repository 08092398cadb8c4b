"""How many requests to offer one PLC in a burst."""

from plc_supervisor.core.params import CellParams

LONGEST = 32
_PROBATION = 16


class BurstSize:
    """Polls and renewals wait while a burst lasts, and a burst that is lost moves nothing.

    So the size follows how fast the PLC has answered, and halves at each loss.
    """

    def __init__(self, params: CellParams) -> None:
        self._budget_s = min(params.timeout_s, params.lease_s) / 4
        self._losses = 0  # bursts in a row
        self._singles_due = 0  # before another burst is tried
        self.size = 2

    def on_burst(self, offered: int, answered: int, took_s: float) -> None:
        self._losses = 0
        if answered < offered or offered == self.size:
            self.size = min(LONGEST, 2 * answered)
        if self.size * took_s > answered * self._budget_s:
            self.size = max(2, int(answered * self._budget_s / took_s))

    def on_lost_burst(self, offered: int) -> None:
        """A device that never takes a burst is troubled with one ever more rarely."""
        self._losses += 1
        self.size, self._singles_due = offered // 2, _PROBATION**self._losses

    def on_single(self) -> None:
        if self.size == 1:
            self._singles_due -= 1
            if self._singles_due == 0:
                self.size = 2
