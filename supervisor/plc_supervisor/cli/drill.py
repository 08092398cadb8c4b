"""`plcsup drill`: switch over to each standby and back, and say what did its job."""

from __future__ import annotations

import argparse
import json
import sys
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Final

from plc_supervisor.cli import render
from plc_supervisor.cli.connect import control_errors
from plc_supervisor.cli.drill_legs import Drill, Leg, Verdict, objection
from plc_supervisor.cli.exits import CommandError, Exit
from plc_supervisor.front.client import Client, Json

if TYPE_CHECKING:
    from plc_supervisor.settings.resolved import Cell

_SUMMARY: Final = "switch over to each standby and back, to prove the fence and the standbys"
_EXITS: Final = {
    Verdict.PASSED: Exit.OK,
    Verdict.FAILED: Exit.FAILED,
    Verdict.UNPROVEN: Exit.UNKNOWN,
}


def register(commands: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    description = f"{_SUMMARY}. Each leg interrupts the outputs for a switchover's gap."
    parser = commands.add_parser("drill", help=_SUMMARY, description=description)
    parser.add_argument("config", type=Path, metavar="CONFIG", help="the configuration file")
    parser.add_argument("--cell", help="which cell, if there are several")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.set_defaults(handler=drill)


def drill(args: argparse.Namespace) -> int:
    cell, data_dir = _cell_of(args.config, args.cell)
    client = Client(data_dir)
    with control_errors():
        report = client.status(cell.name)
    if report["stale"]:
        raise CommandError("the status is stale; nothing was changed", Exit.UNKNOWN)
    status = report["cells"][0]
    if why := _difference(cell, status) or objection(status) or _gate_problems(cell):
        raise CommandError(f"{cell.name}: no drill: {why}; nothing was changed", Exit.REFUSED)

    home = status["primary"]
    route = [home, *(plc.name for plc in cell.plcs if plc.name != home), home]
    runner, legs = Drill(client, cell), list[Leg]()
    try:
        for old, new in pairwise(route):
            legs.append(runner.leg(old, new))
            _prove_gate(cell, legs[-1])
            if not args.json:
                print(render.text(_leg_lines(legs[-1])), flush=True)
            if legs[-1].outcome is not Verdict.PASSED:
                break
    except KeyboardInterrupt:
        print(render.text([f"interrupted; {_standing(runner.look(), home)}"]), file=sys.stderr)
        raise

    outcome, now = legs[-1].outcome, runner.look()
    message = _standing(now, home)
    if args.json:
        print(json.dumps({
            "cell": cell.name, "outcome": outcome, "message": message, "route": route,
            "legs": [asdict(leg) | {"outcome": leg.outcome} for leg in legs],
            "state": now["state"] if now else "unknown", "primary": now["primary"] if now else None,
        }))  # fmt: skip
    else:
        count = f"{len(legs)} of {len(route) - 1} legs"
        print(render.text([f"{cell.name}: drill {outcome} after {count}; {message}"]))
    if not all(leg.journalled for leg in legs):
        print("warning: this is not in the journal yet; see `plcsup status`", file=sys.stderr)
    return _EXITS[outcome]


def _cell_of(config: Path, name: str | None) -> tuple[Cell, Path]:
    from plc_supervisor.settings.load import load

    if config.is_dir():
        raise CommandError("a drill needs the configuration file, for its timings", Exit.USAGE)
    settings = load(config)
    cells = [cell for cell in settings.cells if name in (None, cell.name)]
    if len(cells) != 1:
        known = ", ".join(cell.name for cell in settings.cells)
        raise CommandError(f"name one of these cells with --cell: {known}", Exit.USAGE)
    return cells[0], settings.data_dir


def _difference(cell: Cell, status: Json) -> str:
    running = status["mode"], status["fence"], [plc["name"] for plc in status["plcs"]]
    written = cell.params.mode, cell.params.fence, [plc.name for plc in cell.plcs]
    return "" if running == written else "the daemon runs another configuration than this one"


def _gate_problems(cell: Cell) -> str:
    from plc_supervisor.gate.ask import ask

    return "; ".join(ask(cell).problems) if cell.gate else ""


def _prove_gate(cell: Cell, leg: Leg) -> None:
    from plc_supervisor.cli.gate_words import drill_finding

    if cell.gate and leg.fence.verdict is Verdict.PASSED:
        leg.fence = drill_finding(cell, leg.new)


def _leg_lines(leg: Leg) -> list[str]:
    return [
        f"{leg.old} -> {leg.new}: {leg.outcome}",
        f"  fence    {leg.fence.verdict}: {leg.fence.reason}",
        f"  standby  {leg.standby.verdict}: {leg.standby.reason}",
    ]


def _standing(status: Json | None, home: str) -> str:
    if status is None:
        return "the cell's state is unknown; see `plcsup status`"
    words = f"the cell is {status['state']}: {status['reason']}"
    if status["primary"] not in (None, home):
        words += f"; the primary is now {status['primary']}, not {home}"
    return words
