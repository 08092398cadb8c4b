"""The demo's story for an ordinary program: it is adopted, started and then failed over."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any, Final

import tomlkit

from plc_protocols.link import Address, Area
from plc_protocols.modbus import ModbusLink
from plc_supervisor.adopt.project import Outcome, Request, adopt_into
from plc_supervisor.adopt.source import read_source
from plc_supervisor.codegen.program import fill
from plc_supervisor.core.params import Fence
from plc_supervisor.sim.example import free_ports
from plc_supervisor.sim.story import SETPOINT, Step, Story

_SPEED_WANTED: Final = Address(Area.HOLDING, 1024)
_LIMIT_S: Final = 10.0


def adopt_mixer(
    folder: Path, fence: Fence, scan_ms: int, timeout_ms: int, servers: Collection[str]
) -> Outcome:
    """Adopts it, changes the settings as a user would, and adopts it again."""
    source = folder / "mixer.st"
    source.write_text(fill("mixer", {"scan_ms": scan_ms}) + "\n")
    request = Request(read_source(source), folder, fence)
    config = adopt_into(request, lambda _: False).config
    document: Any = tomlkit.parse(config.read_text())
    cell, ports = document["cell"][0], iter(free_ports(3 + len(servers)))
    cell.update(timeout=f"{timeout_ms}ms", flap_limit=10)
    for device in (*cell["plc"], cell["fence"]):
        if "url" in device:
            device["url"] = f"modbus://127.0.0.1:{next(ports)}"
    if fence is Fence.LEASE:
        cell["fence"]["output_cutoff"] = f"{3 * scan_ms}ms"
    document.update({name: {"listen": f"127.0.0.1:{next(ports)}"} for name in servers})
    config.write_text(tomlkit.dumps(document))
    return adopt_into(request, lambda _: False)


class MixerStory(Story):
    setpoint = "mixer.speed"

    async def _set_up(self, primary: str) -> str:
        rig = self._rig
        device = rig.cell.plcs[rig.plcs.index(primary)]
        hmi = ModbusLink(device.host, device.port, device.unit)
        try:
            await hmi.write(_SPEED_WANTED, int(SETPOINT).to_bytes(2), _LIMIT_S)
        finally:
            await hmi.close()
        await rig.set_input("%IX0.0", 1)
        await rig.until(lambda record: record.values.get("mixer.motor"), "the motor", _LIMIT_S)
        await rig.set_input("%IX0.0", 0)
        await rig.until(lambda record: not record.values["mixer.dose_valve"], "the dose", _LIMIT_S)
        return f"press start; an HMI sets speed {SETPOINT:g}"

    async def _step(self, name: str, text: str, moves: bool | None) -> Step:
        step = await super()._step(name, text, moves)
        seen = self._before.values
        promises = (
            (not seen.get("mixer.motor"), "the motor stopped"),
            (seen.get("mixer.doses_given") != 1, "the dose was not given exactly once"),
        )
        broken = step.broken + tuple(promise for is_broken, promise in promises if is_broken)
        note = "the motor runs on, at the HMI's speed; the dose is not repeated"
        return replace(step, broken=broken, note=note if moves and not broken else "")
