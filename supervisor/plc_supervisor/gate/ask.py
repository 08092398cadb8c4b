"""Asks a running gate how it is, over its selector's port. It only reads."""

import asyncio
from dataclasses import dataclass
from typing import Any, Final

from plc_protocols.link import Address, Area, Fault, LinkError
from plc_protocols.modbus import ModbusLink
from plc_supervisor.gate import view
from plc_supervisor.gate.view import Head, MasterView, View
from plc_supervisor.settings.gate import VIEW
from plc_supervisor.settings.resolved import Cell

_TIMEOUT_S: Final = 2.0


@dataclass(frozen=True, slots=True)
class Report:
    cell: Cell
    seen: View | None
    problems: list[str]  # whole sentences
    warnings: list[str]

    @property
    def connected(self) -> str | None:
        return view.connected(self.cell, self.seen) if self.seen else None

    def plain(self) -> dict[str, Any]:
        """As JSON."""
        modules = zip(self.cell.gate, self.seen.modules, strict=True) if self.seen else ()
        return {
            "reached": self.seen is not None,
            "connected": self.connected,
            "problems": self.problems,
            "warnings": self.warnings,
            "modules": [
                {
                    "url": module.url,
                    "silent_unit": None if seen.silent_unit == view.NONE else seen.silent_unit,
                    "masters": [
                        _plain_master(plc.name, master)
                        for plc, master in zip(self.cell.plcs, seen.masters, strict=True)
                    ],
                }
                for module, seen in modules
            ],
        }


def _plain_master(plc: str, master: MasterView) -> dict[str, Any]:
    return {
        "plc": plc,
        "polling": master.is_polling,
        "period_ms": master.period_ms if master.is_polling and master.period_ms else None,
        "passed": master.passed,
        "dropped_writes": master.dropped,
    }


def ask(cell: Cell) -> Report:
    seen = asyncio.run(_read(cell))
    if isinstance(seen, str):
        return Report(cell, None, [seen], [])
    return Report(cell, seen, [*view.problems(cell, seen)], [*view.warnings(cell, seen)])


async def _read(cell: Cell) -> View | str:
    """Or why there is nothing to see."""
    if cell.selector is None:
        return f"cell {cell.name} has no gate"
    device = cell.selector.device
    link = ModbusLink(device.host, device.port, device.unit)
    no_gate = f"the device at {device.url} is no gate; check the fence's url"

    async def words(at: int, count: int) -> tuple[int, ...]:
        return view.unpack(await link.read(Address(Area.INPUT, at), count, _TIMEOUT_S))

    try:
        head = Head(*await words(VIEW.start, len(Head._fields)))
        if head.magic != view.MAGIC:
            return no_gate
        if head.fingerprint != view.fingerprint(cell):
            return "the gate runs with other settings than this file has; restart it"
        size = 1 + len(cell.plcs) * len(MasterView._fields)
        blocks = [await words(view.module_at(place), size) for place in range(len(cell.gate))]
    except LinkError as error:
        if error.fault is Fault.REJECTED:
            return no_gate
        return f"the gate {error}; without `plcsup gate` no PLC reaches the remote I/O"
    finally:
        await link.close()
    return View(head, tuple(map(view.module_in, blocks)))
