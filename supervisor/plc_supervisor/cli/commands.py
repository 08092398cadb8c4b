"""The commands that change something: switchover, failover, pause, set and the rest."""

from __future__ import annotations

import argparse
import json
import re
import sys
from typing import Any, Final

from plc_supervisor.cli import render
from plc_supervisor.cli.connect import add_command, control_errors, data_dir_of
from plc_supervisor.cli.exits import Exit
from plc_supervisor.front.client import Client, Json

_SUMMARIES: Final = {
    "switchover": "hand over to a standby as planned, losing no scan",
    "failover": "force a handover, after naming the risk",
    "pause": "stop failing over automatically",
    "resume": "fail over automatically again",
    "resync": "send a standby the full image again, and lift `disqualify`",
    "disqualify": "keep a standby from being promoted until `resync`",
    "set": "write a setpoint so that it survives a failover",
    "restore": "write the setpoints saved in the journal, and start a PLC if none drives",
    "update": "approve a standby's new program, and carry the state over by tag name",
    "confirm-off": "vouch that a PLC which does not answer is switched off",
}
_EXITS: Final = {
    "done": Exit.OK,
    "unprotected": Exit.UNPROTECTED,
    "confirm": Exit.UNCONFIRMED,
    "refused": Exit.REFUSED,
    "failed": Exit.FAILED,
    "unknown": Exit.UNKNOWN,
}
_MAX_QUESTIONS: Final = 3


def register(commands: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    parsers = {verb: add_command(commands, verb, text) for verb, text in _SUMMARIES.items()}
    for verb, parser in parsers.items():
        parser.set_defaults(handler=command, verb=verb)
    for verb in ("switchover", "failover"):
        parsers[verb].add_argument("--to", dest="plc", help="the PLC that is to take over")
    for verb in ("resync", "disqualify", "update"):
        parsers[verb].add_argument("plc", nargs="?", metavar="PLC", help="which standby")
    parsers["confirm-off"].add_argument("plc", metavar="PLC")
    for verb in ("failover", "restore", "confirm-off", "update"):
        parsers[verb].add_argument("--yes", action="store_true", help="accept the risk unasked")
    parsers["restore"].add_argument(
        "--previous", action="store_true", help="use the image from before the last cold start"
    )
    parsers["set"].add_argument("tag", metavar="TAG", help="a name, or name[index] in an array")
    parsers["set"].add_argument("value", metavar="VALUE")
    # Left alone, argparse takes -1e3 and -5s for options.
    parsers["set"]._negative_number_matcher = re.compile(r"-\.?\d")


def command(args: argparse.Namespace) -> int:
    client = Client(data_dir_of(args.config))
    arguments: dict[str, Any] = {
        key: getattr(args, key, None) for key in ("plc", "tag", "value", "previous")
    }
    with control_errors():
        result = client.command(args.verb, args.cell, **arguments)
        for _ in range(_MAX_QUESTIONS):
            if result["outcome"] != "confirm" or not _agrees(result, getattr(args, "yes", False)):
                break
            arguments |= {key: result[key] for key in ("plc", "off", "token") if result.get(key)}
            result = client.command(args.verb, args.cell, confirmed=True, **arguments)
    if args.json:
        print(json.dumps(result))
    elif result["outcome"] == "confirm":
        _tell(["not confirmed; nothing was changed"])
    else:
        line = render.text([f"{result['cell']}: {result['outcome']}: {result['message']}"])
        print(line, file=sys.stdout if result["outcome"] in ("done", "unprotected") else sys.stderr)
    if not result["journalled"]:
        _tell(["warning: this is not in the journal yet; see the alarms in `plcsup status`"])
    return _EXITS[result["outcome"]]


def _agrees(result: Json, yes: bool) -> bool:
    """Show the risk even with --yes, so that a script's log has it."""
    if "setpoints" in result:
        _tell([f"Setpoints saved at {render.local_time(result['saved_at'])}:"])
        _tell(render.tag_lines(result["setpoints"]))
        for name, why in result["skipped"].items():
            _tell([f"  {name} is not restored: {why}"])
    _tell([f"{result['cell']}: {result['message']}"])
    if yes:
        return True
    if sys.stdin is None or not sys.stdin.isatty():
        _tell(["There is no terminal to ask on. Add --yes to accept this risk."])
        return False
    print("Type yes to go on: ", end="", file=sys.stderr, flush=True)
    return sys.stdin.buffer.readline().strip().lower() == b"yes"


def _tell(lines: list[str]) -> None:
    print(render.text(lines), file=sys.stderr)
