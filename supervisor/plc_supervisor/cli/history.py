"""`plcsup history`. It reads the journal itself, so it needs no daemon."""

from __future__ import annotations

import argparse
import json
import re
import time
from datetime import datetime
from typing import Final

from plc_supervisor.cli import render
from plc_supervisor.cli.connect import add_command, data_dir_of
from plc_supervisor.cli.exits import CommandError, Exit

_UNITS_S: Final = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def register(commands: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    parser = add_command(commands, "history", "show the journal's latest events, oldest first")
    parser.add_argument("--limit", type=int, default=50, help="how many (default 50)")
    parser.add_argument(
        "--since", type=_moment, help="an age such as 90s, 15m, 8h or 7d, or an ISO 8601 time"
    )
    parser.set_defaults(handler=history)


def history(args: argparse.Namespace) -> int:
    from plc_supervisor.journal.reader import MAX_EVENTS, Reader
    from plc_supervisor.journal.schema import JournalError

    if not 1 <= args.limit <= MAX_EVENTS:
        raise CommandError(f"--limit must be 1 to {MAX_EVENTS}", Exit.USAGE)
    reader = Reader(data_dir_of(args.config))
    try:
        if args.cell is not None and (known := reader.cells()) and args.cell not in known:
            problem = f"the journal has no cell {args.cell!r}; it has {', '.join(known)}"
            raise CommandError(problem, Exit.USAGE)
        records = reader.events(args.cell, limit=args.limit, since=args.since)
    except JournalError as error:
        raise CommandError(str(error)) from error
    events = [record.plain() for record in records]
    if args.json:
        print(json.dumps({"events": events}))
    else:
        print(render.text(render.event_lines(events)) if events else "no events")
    return Exit.OK


def _moment(text: str) -> float:
    if age := re.fullmatch(r"(\d{1,12}(?:\.\d+)?)([smhd])", text):
        return time.time() - float(age[1]) * _UNITS_S[age[2]]
    try:
        return datetime.fromisoformat(text).timestamp()
    except (ValueError, OverflowError):
        problem = f"{text!r} is neither an age such as 15m nor a time such as 2030-01-31T08:00"
        raise argparse.ArgumentTypeError(problem) from None
