"""Achieved availability from the journal, and predicted availability from rates."""

from plc_supervisor.availability.margin import spare_failures
from plc_supervisor.availability.summary import summarise

__all__ = ["spare_failures", "summarise"]
