"""Writes the PLC side of block mode in IEC 61131-3 Structured Text."""

from plc_supervisor.codegen.dialects import DIALECTS, GenerateError
from plc_supervisor.codegen.program import cautions, generate, is_generated, starter_logic

__all__ = ["DIALECTS", "GenerateError", "cautions", "generate", "is_generated", "starter_logic"]
