"""Achieved availability from the journal, and predicted availability from rates."""

from typing import TYPE_CHECKING

from plc_supervisor.availability.margin import spare_failures

if TYPE_CHECKING:
    from plc_supervisor.availability.summary import summarise
else:

    def __getattr__(name: str) -> object:
        """`summarise` brings SciPy with it, which must not hold up the front's start."""
        if name != "summarise":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from plc_supervisor.availability.summary import summarise

        return summarise


__all__ = ["spare_failures", "summarise"]
