"""The states of a cell. They report what was decided, and decide nothing."""

from enum import StrEnum


class State(StrEnum):
    OBSERVING = "observing"
    REDUNDANT = "redundant"
    UNPROTECTED = "unprotected"
    SWITCHOVER = "switchover"
    FAILOVER = "failover"
    STARTING = "starting"
    BLOCKED = "blocked"
