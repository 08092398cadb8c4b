"""`plcsup adopt`: makes a redundant pair of a program as it stands. Contacts no device."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

from plc_supervisor.cli.exits import CommandError, Exit
from plc_supervisor.core.params import Fence


def register(commands: "argparse._SubParsersAction[Any]") -> None:
    summary = "make a redundant pair of your own program"
    parser = commands.add_parser("adopt", help=summary, description=summary)
    add = parser.add_argument
    add("program", metavar="PROGRAM", type=Path, help="Structured Text, or a PLCopen XML project")
    add("--out", metavar="DIR", type=Path, default=Path(), help="default: here")
    add("--fence", choices=[fence.value for fence in Fence], help="default: selector")
    add("--dialect", choices=("openplc", "codesys", "twincat"), help="default: openplc")
    add(
        "--leave-out",
        metavar="NAME",
        action="append",
        default=[],
        help="a variable, instance or block whose state need not reach the standby",
    )
    add("--json", action="store_true", help="print one JSON object")
    parser.set_defaults(handler=_adopt)


def _adopt(args: argparse.Namespace) -> int:
    from plc_supervisor.adopt import report
    from plc_supervisor.adopt.project import Request, adopt_into
    from plc_supervisor.adopt.source import AdoptError, read_source
    from plc_supervisor.settings.resolved import Dialect

    choices = args.fence and Fence(args.fence), args.dialect and Dialect(args.dialect)
    try:
        request = Request(read_source(args.program), args.out, *choices, args.leave_out)
        outcome = adopt_into(request, _is_running)
    except AdoptError as error:
        raise CommandError(str(error), Exit.USAGE) from None
    except OSError as error:
        raise CommandError(f"cannot write {args.out}: {error.strerror}") from None
    if args.json:
        files = {"config": str(outcome.config), "program": str(outcome.download)}
        print(json.dumps(report.summary(outcome.adoption) | files, indent=2))
        return Exit.OK
    print(*report.describe(outcome), sep="\n", flush=True)
    for warning in report.warnings(outcome.adoption):
        print(f"warning: {warning}", file=sys.stderr)
    return Exit.OK


def _is_running(data_dir: Path) -> bool:
    from plc_supervisor.front.client import Client, ControlError, NoDaemonError

    try:
        Client(data_dir, timeout_s=2).status()
    except ControlError as error:
        return not isinstance(error, NoDaemonError)
    return True
