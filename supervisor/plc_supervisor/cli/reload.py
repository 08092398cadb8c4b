"""`plcsup reload`: put an edited configuration in force."""

from __future__ import annotations

import argparse
import json
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Final

from plc_supervisor.cli import render
from plc_supervisor.cli.connect import control_errors, likely_data_dirs
from plc_supervisor.cli.exits import Exit
from plc_supervisor.front.client import Client, ControlError, Json, NoDaemonError

_EXITS: Final = {
    "done": Exit.OK,
    "invalid": Exit.USAGE,
    "refused": Exit.REFUSED,
    "failed": Exit.FAILED,
    "unknown": Exit.UNKNOWN,
}
_NEW_FRONT_S: Final = 30.0


def register(commands: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    summary = "check the edited configuration and put it in force; other cells run on"
    parser = commands.add_parser("reload", help=summary, description=summary)
    parser.add_argument(
        "config", type=Path, metavar="CONFIG", help="the configuration, or its data directory"
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.set_defaults(handler=reload)


def reload(args: argparse.Namespace) -> int:
    with control_errors():
        client, result = _ask(args.config)
    if (old := result["replaced_front_pid"]) and not _has_new_front(client, old):
        print("warning: the new front does not answer yet; see the log", file=sys.stderr)
    if args.json:
        print(json.dumps(result))
    else:
        lines = f"{result['outcome']}: {result['message']}".split("\n")
        print(render.text(lines), file=sys.stdout if result["outcome"] == "done" else sys.stderr)
    if not result["journalled"]:
        print("warning: this is not in the journal yet; see `plcsup status`", file=sys.stderr)
    return _EXITS[result["outcome"]]


def _ask(config: Path) -> tuple[Client, Json]:
    """A daemon that runs another file declines, so a wrong guess changes nothing."""
    if config.is_dir():
        client = Client(config.absolute())
        return client, client.reload()
    errors: list[ControlError] = []
    for data_dir in likely_data_dirs(config):
        client = Client(data_dir)
        try:
            return client, client.reload(config)
        except ControlError as error:
            if error.code not in ("no_daemon", "other_config", "denied"):
                raise
            errors.append(error)
    if isinstance(errors[0], NoDaemonError):
        raise NoDaemonError(f"{errors[0]}; if it uses another data directory, name that instead")
    raise errors[0]


def _has_new_front(client: Client, old_pid: int) -> bool:
    """Wait, so that the user's next command finds the new configuration being served."""
    deadline = time.monotonic() + _NEW_FRONT_S
    while time.monotonic() < deadline:
        with suppress(ControlError):
            if client.status()["front_pid"] != old_pid:
                return True
        time.sleep(0.05)
    return False
