"""How many more failures a cell survives as it stands."""

from collections.abc import Mapping
from typing import Any

from plc_supervisor.core.params import Fence
from plc_supervisor.core.states import State


def spare_failures(cell_status: Mapping[str, Any]) -> int:
    """PLC failures, one after another, that would be answered with no operator.

    `cell_status` is a cell's entry in `plcsup status --json`.
    """
    if cell_status.get("state") != State.REDUNDANT or cell_status.get("fence") == Fence.MANUAL:
        return 0
    return sum(bool(plc["qualified"]) for plc in cell_status["plcs"])
