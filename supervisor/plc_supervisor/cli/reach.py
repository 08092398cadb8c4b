"""What the commands that address a daemon have in common."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Final

from plc_supervisor.cli.exits import CommandError, Exit
from plc_supervisor.front.client import ControlError

_EXITS: Final = {
    "no_daemon": Exit.NO_DAEMON,
    "no_answer": Exit.UNKNOWN,
    "bad_request": Exit.USAGE,
    "busy": Exit.REFUSED,
    "denied": Exit.REFUSED,
}


def add_command(
    commands: argparse._SubParsersAction[argparse.ArgumentParser], name: str, summary: str
) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=summary, description=summary)
    parser.add_argument(
        "config", type=Path, metavar="CONFIG", help="the configuration, or its data directory"
    )
    parser.add_argument("--cell", help="which cell, if there are several")
    parser.add_argument("--json", action="store_true", help="print JSON")
    return parser


def data_dir_of(config: Path) -> Path:
    """Naming the directory reaches a daemon even while its configuration is being edited."""
    if config.is_dir():
        return config.absolute()
    from plc_supervisor.settings.load import load

    return load(config).data_dir


@contextmanager
def control_errors() -> Iterator[None]:
    try:
        yield
    except ControlError as error:
        raise CommandError(str(error), _EXITS.get(error.code, Exit.FAILED)) from error
