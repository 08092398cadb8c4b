"""Reads a PLCopen TC6 XML project as Structured Text."""

from plc_supervisor.st.plcopen.document import PlcopenError, parse
from plc_supervisor.st.plcopen.project import project_text
from plc_supervisor.st.plcopen.text import unmark

__all__ = ["PlcopenError", "to_text"]


def to_text(data: bytes) -> tuple[str, list[int]]:
    """The project's text and, for each of its lines in turn, the line of XML behind it."""
    return unmark(project_text(parse(data)))
