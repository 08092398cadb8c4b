"""What the commands that address a daemon have in common."""

from __future__ import annotations

import argparse
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Final

from plc_supervisor.cli.exits import CommandError, Exit
from plc_supervisor.front.client import SOCKET_NAME, ControlError

_EXITS: Final = {
    "no_daemon": Exit.NO_DAEMON,
    "no_answer": Exit.UNKNOWN,
    "bad_request": Exit.USAGE,
    "other_config": Exit.USAGE,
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


def likely_data_dirs(config: Path) -> list[Path]:
    """Where the daemon of a file may be, best first, even if the file is broken or has changed."""
    import tomllib

    from plc_supervisor.settings.files import read_text

    folder, named, text = config.absolute().parent, "data", ""
    with suppress(ValueError):
        text = read_text(config)
    if line := re.search(r"""^[ \t]*["']?data_dir["']?[ \t]*=[^\r\n]*""", text, re.MULTILINE):
        with suppress(ValueError, KeyError, RecursionError):
            value = tomllib.loads(line[0])["data_dir"]
            named = value if isinstance(value, str) and "\0" not in value else named
    beside: list[Path] = []
    with suppress(OSError):
        beside = sorted(path.parent for path in folder.glob(f"*/{SOCKET_NAME}"))
    return list(dict.fromkeys([folder / named, *beside]))


@contextmanager
def control_errors() -> Iterator[None]:
    try:
        yield
    except ControlError as error:
        raise CommandError(str(error), _EXITS.get(error.code, Exit.FAILED)) from error
