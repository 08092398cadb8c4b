"""What a configuration needs to know of each fence before there is a cell."""

from enum import StrEnum


class Fence(StrEnum):
    SELECTOR = "selector"
    LEASE = "lease"
    MANUAL = "manual"

    @property
    def has_guard(self) -> bool:
        """Whether a promoted PLC must wait for the outputs of the last one to turn off."""
        return self is not Fence.SELECTOR
