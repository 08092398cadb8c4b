"""The files of a new project: the tank, in the chosen mode and behind the chosen fence."""

from typing import Final

from plc_supervisor.codegen.program import template
from plc_supervisor.core.params import Fence, Mode

CONFIG: Final = "plcsup.toml"

_CELL: Final = """\
# As written, this runs against `plcsup sim`. For a plant, change the addresses and the tags.
data_dir = "data"

[[cell]]
name = "tank"
mode = "{mode}"
scan = "20ms"
timeout = "250ms"  # a primary that is silent for this long has failed
tags = "tags.csv"

"""
PLCS: Final = """\
[[cell.plc]]
name = "a"
url = "modbus://127.0.0.1:5061"

[[cell.plc]]
name = "b"
url = "modbus://127.0.0.1:5062"
"""
_SIGNALS: Final = """
[cell.signals]
heartbeat = "holding:0"  # changes every scan, in either role
enable = "coil:0"        # lets the logic run; must clear at power-up
"""
_FENCES: Final = {
    Fence.SELECTOR: """\
url = "modbus://127.0.0.1:5063"  # the changeover relay
select = "holding:0"
feedback = "input:0"
""",
    Fence.LEASE: """\
output_cutoff = "100ms"  # the watchdog that cuts off a hung PLC's outputs
interlock = true         # without the wires, the process stops when the supervisor dies
""",
    Fence.MANUAL: "",
}
_WIRE_VARIABLES: Final = """\
VAR
  wire_in AT %IX0.0 : BOOL;  (* from the other PLC's wire_out *)
  wire_out AT %QX0.0 : BOOL;
END_VAR

(* plcsup: inputs *)
rb_wire[0] := wire_in;

(* plcsup: outputs *)
wire_out := rb_passive;

"""
_LOGIC_MARK: Final = "(* plcsup: logic *)"


def fence_table(fence: Fence) -> str:
    return f'\n[cell.fence]\nkind = "{fence}"\n{_FENCES[fence]}'


def project_files(mode: Mode, fence: Fence) -> dict[str, str]:
    signals = _SIGNALS if mode is Mode.DIRECT else ""
    config = _CELL.format(mode=mode) + PLCS + signals + fence_table(fence)
    texts = {CONFIG: config, "tags.csv": template("tank-tags.csv")}
    if mode is Mode.BLOCK:
        wires = _WIRE_VARIABLES if fence is Fence.LEASE else ""
        texts["tank-logic.st"] = template("tank-logic.st").replace(_LOGIC_MARK, wires + _LOGIC_MARK)
    return texts
