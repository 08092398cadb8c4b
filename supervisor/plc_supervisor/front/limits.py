"""Limits on how often something may be asked."""

import time


class RateLimit:
    """A token bucket that holds two seconds' worth."""

    def __init__(self, per_s: float) -> None:
        self._per_s, self._burst = per_s, 2 * per_s
        self._tokens, self._at = self._burst, time.monotonic()

    def allow(self) -> bool:
        now = time.monotonic()
        self._tokens = min(self._burst, self._tokens + (now - self._at) * self._per_s)
        self._at = now
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True
