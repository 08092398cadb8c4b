"""`plcsup status`."""

from __future__ import annotations

import argparse
import json
import sys
import time
from typing import Final, NoReturn

from plc_supervisor.cli import render
from plc_supervisor.cli.exits import Exit
from plc_supervisor.cli.reach import add_command, control_errors, data_dir_of
from plc_supervisor.front.client import Client, ControlError, Json

_WATCH_S: Final = 0.5
_CLEAR: Final = "\x1b[H\x1b[2J"


def register(commands: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    parser = add_command(commands, "status", "show each cell's state, roles and alarms")
    parser.add_argument("--watch", action="store_true", help="repeat until Ctrl-C")
    parser.add_argument("--tags", action="store_true", help="show the primary's tag values too")
    parser.set_defaults(handler=status)


def status(args: argparse.Namespace) -> int:
    client = Client(data_dir_of(args.config), timeout_s=5.0)
    with control_errors():
        if args.watch:
            _watch(client, args)
        report = client.status(args.cell, tags=args.tags)
    print(_text(report, args.json))
    if report["stale"]:
        return Exit.UNKNOWN
    return Exit.OK if all(c["state"] == "redundant" for c in report["cells"]) else Exit.DEGRADED


def _text(report: Json, as_json: bool) -> str:
    return json.dumps(report) if as_json else render.text(render.status_lines(report))


def _watch(client: Client, args: argparse.Namespace) -> NoReturn:
    """Keeps going while the daemon is away, and says so."""
    while True:
        try:
            text = _text(client.status(args.cell, tags=args.tags), args.json)
        except ControlError as error:
            if error.code in ("bad_request", "denied"):
                raise
            failure = {"error": error.code, "message": str(error)}
            text = json.dumps(failure) if args.json else render.text([str(error)])
        if not args.json:
            text = f"{_CLEAR if sys.stdout.isatty() else ''}{time.strftime('%X')}\n{text}\n"
        print(text, flush=True)
        time.sleep(_WATCH_S)
