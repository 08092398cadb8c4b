"""The standard function blocks, as each family of PLCs has them."""

from functools import cache
from importlib.resources import files
from string import Template
from typing import Final

from plc_supervisor.st.parser import parse
from plc_supervisor.st.tree import Source
from plc_supervisor.st.types import ELEMENTARY

PREFIX: Final = "$IEC_"
CLOCK: Final = "$time"
"""Counts nanoseconds on OpenPLC, and milliseconds elsewhere."""
OTHER_PINS: Final = {"RESET": "R", "LOAD": "LD", "SET1": "S1", "SET": "S", "RESET1": "R1"}
"""CODESYS's names for the standard's pins."""


@cache
def library(is_openplc: bool) -> Source:
    """OpenPLC's counters stop at PV, and it turns a duration into seconds. Those of CODESYS count
    on, and it gives milliseconds."""
    text = (files("plc_supervisor.st") / "library.st").read_text("utf-8")
    plain, counters = map(Template, text.split("(* counters *)"))
    text = plain.substitute(per_second="1.0" if is_openplc else "1000.0")
    for name in ("", "INT", "DINT", "LINT", "UDINT", "ULINT"):
        count = name or ("INT" if is_openplc else "UINT")
        most = "PV" if is_openplc else ELEMENTARY[count].high
        text += counters.substitute(suffix=name and f"_{name}", count=count, most=most)
    return parse(text, is_ours=True)
