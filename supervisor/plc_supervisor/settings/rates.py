"""Collects a cell's data-sheet figures, from which its availability is predicted."""

from plc_supervisor.core.params import Fence
from plc_supervisor.settings.errors import Problems
from plc_supervisor.settings.resolved import Rates
from plc_supervisor.settings.schema import CellTable, Table


def resolve_rates(cell: CellTable, where: str, problems: Problems) -> dict[str, Rates]:
    found: dict[str, Rates] = {}

    def take(part: str, table: Table, at: str, prefix: str = "") -> None:
        up, down = f"{prefix}mtbf", f"{prefix}mttr"
        mtbf_h, mttr_h = getattr(table, up), getattr(table, down)
        if mtbf_h is not None and mttr_h is not None:
            found[part] = Rates(mtbf_h, mttr_h)
            if mttr_h > mtbf_h:
                problems.warn(f"{at}.{down}", f"is longer than {up}; are the two swapped?")
        elif mtbf_h is not None or mttr_h is not None:
            given, missing = (down, up) if mtbf_h is None else (up, down)
            problems.error(f"{at}.{given}", f"needs {missing} too; give both or neither")

    take("supervisor", cell, where, "supervisor_")
    for plc in cell.plc:
        take(f"plc:{plc.name}", plc, f"{where}.plc[{plc.name}]")
    if cell.fence.kind is Fence.SELECTOR:
        take("selector", cell.fence, f"{where}.fence")
    for voter in cell.voter:
        for source in voter.source:
            at = f"{where}.voter[{voter.name}].source[{source.name}]"
            take(f"source:{voter.name}:{source.name}", source, at)
    return found
