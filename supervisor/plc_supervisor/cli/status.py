"""`plcsup status`."""

from __future__ import annotations

import argparse
import json
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Final, NoReturn

from plc_supervisor.cli import render
from plc_supervisor.cli.connect import add_command, control_errors, data_dir_of
from plc_supervisor.cli.exits import Exit
from plc_supervisor.front.client import Client, ControlError, Json

if TYPE_CHECKING:
    from plc_supervisor.settings.resolved import Cell

_WATCH_S: Final = 0.5
_CLEAR: Final = "\x1b[H\x1b[2J"


def register(commands: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    parser = add_command(commands, "status", "show each cell's state, roles and alarms")
    parser.add_argument("--watch", action="store_true", help="repeat until Ctrl-C")
    parser.add_argument("--tags", action="store_true", help="show the primary's tag values too")
    parser.set_defaults(handler=status)


def status(args: argparse.Namespace) -> int:
    data_dir, gated = _locate(args.config)
    client = Client(data_dir, timeout_s=5.0)

    def look() -> Json:
        return _with_gates(client.status(args.cell, tags=args.tags), gated)

    with control_errors():
        if args.watch:
            _watch(look, args)
        report = look()
    print(_text(report, args.json))
    if report["stale"]:
        return Exit.UNKNOWN
    return Exit.OK if all(map(_is_sound, report["cells"])) else Exit.DEGRADED


def _is_sound(cell: Json) -> bool:
    return cell["state"] == "redundant" and not cell.get("gate", {}).get("problems")


def _locate(config: Path) -> tuple[Path, dict[str, Cell]]:
    """The data directory, and the cells that have a gate. Only a file tells where a gate is."""
    if config.is_dir():
        return data_dir_of(config), {}
    from plc_supervisor.settings.load import load

    settings = load(config)
    return settings.data_dir, {cell.name: cell for cell in settings.cells if cell.gate}


def _with_gates(report: Json, gated: Mapping[str, Cell]) -> Json:
    for cell in report["cells"]:
        if cell["name"] in gated:
            from plc_supervisor.gate.ask import ask

            cell["gate"] = ask(gated[cell["name"]]).plain()
    return report


def _text(report: Json, as_json: bool) -> str:
    return json.dumps(report) if as_json else render.text(render.status_lines(report))


def _watch(look: Callable[[], Json], args: argparse.Namespace) -> NoReturn:
    """Keeps going while the daemon is away, and says so."""
    while True:
        try:
            text = _text(look(), args.json)
        except ControlError as error:
            if error.code in ("bad_request", "denied"):
                raise
            failure = {"error": error.code, "message": str(error)}
            text = json.dumps(failure) if args.json else render.text([str(error)])
        if not args.json:
            text = f"{_CLEAR if sys.stdout.isatty() else ''}{time.strftime('%X')}\n{text}\n"
        print(text, flush=True)
        time.sleep(_WATCH_S)
