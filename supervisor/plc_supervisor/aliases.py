"""Keeps every released name importable at its old path. No other file has such a shim."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any, Final

MOVED: Final = {
    "availability.outlook": "availability.basis",
    "availability.outlook:cell_outlook": "availability.basis:cell_prediction",
    "availability.outlook:voter_outlook": "availability.basis:voter_prediction",
    "cli.reach": "cli.connect",
    "core.alarms:selector_fault": "retired:selector_fault",
    "core.block_member": "core.plc.block",
    "core.channel": "core.voters.source",
    "core.channel:Channel": "core.voters.source:Source",
    "core.claims": "core.plc.claims",
    "core.direct_member": "core.plc.direct",
    "core.grants": "core.plc.grants",
    "core.member": "core.plc.member",
    "core.plc_clock": "core.plc.clock",
    "core.pulse": "core.plc.liveness",
    "core.reach": "core.plc.burst_size",
    "core.reach:Reach": "core.plc.burst_size:BurstSize",
    "core.results": "core.voters.writes",
    "core.results:Results": "core.voters.writes:ResultWrites",
    "core.sampling": "core.voters.sampling",
    "core.selector": "core.fences.relay",
    "core.selector:SelectorFence": "core.fences.relay:Relay",
    "core.situation:Situation.fence_blocks": "retired:fence_blocks",
    "core.situation:Situation.guard_ms": "retired:guard_ms",
    "core.situation:Situation.lasting_obstacles": "retired:lasting_obstacles",
    "core.situation:Situation.obstacles": "retired:obstacles",
    "core.situation:names": "core.plc.member:names",
    "core.states:GUARANTEES": "retired:GUARANTEES",
    "core.states:TRANSITIONS": "retired:TRANSITIONS",
    "core.states:diagram": "retired:diagram",
    "core.transfer": "core.plc.transfer",
    "core.voter": "core.voters.voter",
    "core.voter_params": "core.voters.params",
    "core.voting": "core.voters.voting",
    "engine.access": "engine.ports.base",
    "engine.channel": "engine.messages",
    "engine.keeper": "engine.front_process",
    "engine.keeper:FrontKeeper": "engine.front_process:FrontProcess",
    "engine.links": "engine.ports.links",
    "engine.opcua_ports": "engine.ports.opcua",
    "engine.ports:Port": "engine.ports.modbus:Port",
    "engine.ports:PortError": "engine.ports.base:PortError",
    "engine.ports:load_drivers": "engine.ports.choice:load_drivers",
    "engine.ports:open_port": "engine.ports.choice:open_port",
    "engine.ports:open_ports": "engine.ports.choice:open_ports",
    "engine.ports:open_selector": "engine.ports.choice:open_selector",
    "engine.probe": "probe.survey",
    "engine.probe_in_flight": "probe.in_flight",
    "engine.probe_order": "probe.order",
    "engine.probe_pulse": "probe.liveness",
    "engine.probe_reader": "probe.reader",
    "engine.probe_report": "probe.report",
    "engine.probe_tags": "probe.tags",
    "engine.probe_windows": "probe.windows",
    "engine.stand_in": "engine.between_runners",
    "engine.two_paths": "engine.ports.two_paths",
    "front.opcua.security.channel": "front.opcua.security.requests",
    "settings.columns": "settings.tagfiles.columns",
    "settings.delimited": "settings.tagfiles.delimited",
    "settings.numerals": "settings.tagfiles.numerals",
    "settings.sheet_xml": "settings.tagfiles.sheet_xml",
    "settings.taglist": "settings.tagfiles.taglist",
    "settings.workbook": "settings.tagfiles.workbook",
}
"""Within this package: a module, a module:name, or a module:Class.method, and where it is now."""

_PREFIX: Final = f"{__package__}."
_OLD_MODULES: Final = frozenset(_PREFIX + key.partition(":")[0] for key in MOVED)


def install() -> None:
    sys.meta_path.insert(0, _Finder())


def _fetch(target: str) -> Any:
    module, _, name = target.partition(":")
    found = import_module(_PREFIX + module)
    return getattr(found, name) if name else found


def _complete(module: ModuleType) -> None:
    """A name is looked up, and its new module loaded, only when an older program asks for it."""
    old = module.__name__.removeprefix(_PREFIX)
    moved = {key.partition(":")[2]: new for key, new in MOVED.items() if key.startswith(f"{old}:")}

    def look_up(name: str) -> Any:
        if name in moved:
            return _fetch(moved[name])
        if old in MOVED and name == "__all__":
            return [each for each in (*dir(_fetch(MOVED[old])), *moved) if each[0] != "_"]
        if old in MOVED and not name.startswith("__"):
            return getattr(_fetch(MOVED[old]), name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = look_up
    for name in [name for name in moved if "." in name]:
        owner, method = name.split(".")
        setattr(getattr(module, owner), method, _fetch(moved.pop(name)))


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        if self.path:
            super().exec_module(module)
        _complete(module)


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in _OLD_MODULES:
            return None
        spec = PathFinder.find_spec(name, path) or ModuleSpec(name, None)
        spec.loader = _Loader(name, spec.origin or "")
        return spec
