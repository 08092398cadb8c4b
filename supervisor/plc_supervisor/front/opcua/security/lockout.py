"""Counts failed logins."""

from collections.abc import Hashable

from plc_supervisor.front.opcua.security.limits import LOCK_OUT_S


class LockOut:
    """`limit` failures within LOCK_OUT_S lock a key for that long."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._failures: dict[Hashable, list[float]] = {}

    def is_locked(self, key: Hashable, now: float) -> bool:
        times = self._failures.get(key, [])
        return len(times) >= self._limit and now - times[-1] < LOCK_OUT_S

    def fail(self, key: Hashable, now: float) -> None:
        since = now - LOCK_OUT_S
        self._failures = {k: times for k, times in self._failures.items() if times[-1] > since}
        self._failures[key] = [*(at for at in self._failures.get(key, []) if at > since), now]

    def forgive(self, key: Hashable) -> None:
        self._failures.pop(key, None)
