"""`plcsup init`: starts a configuration that works as it is against the simulator."""

import argparse
import os
import shlex
from pathlib import Path
from typing import Any

from plc_supervisor.cli.exits import CommandError, Exit
from plc_supervisor.core.params import Fence, Mode


def register(commands: "argparse._SubParsersAction[Any]") -> None:
    summary = "start a working configuration"
    parser = commands.add_parser("init", help=summary, description=summary)
    add = parser.add_argument
    add("folder", metavar="DIR", type=Path, nargs="?", default=Path(), help="default: here")
    add("--mode", choices=[m.value for m in Mode], default="block", help="default: block")
    add("--fence", choices=[f.value for f in Fence], default="selector", help="default: selector")
    parser.set_defaults(handler=_init)


def _init(args: argparse.Namespace) -> int:
    from plc_supervisor.codegen.project import CONFIG, project_files

    mode, fence = Mode(args.mode), Fence(args.fence)
    if mode is Mode.DIRECT and fence is Fence.LEASE:
        raise CommandError("a lease needs --mode block; or use --fence selector", Exit.USAGE)
    texts = {args.folder / name: text for name, text in project_files(mode, fence).items()}
    if taken := [str(path) for path in texts if os.path.lexists(path)]:
        message = f"will not overwrite {', '.join(taken)}; choose another folder"
        raise CommandError(message, Exit.USAGE)
    try:
        args.folder.mkdir(parents=True, exist_ok=True)
        for path, text in texts.items():
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
            print(f"wrote {path}")
    except OSError as error:
        place = error.filename or args.folder
        raise CommandError(f"cannot write {place}: {error.strerror}") from None

    steps = {"check": "the gaps to expect", "sim": "simulated PLCs", "run": "in a second terminal"}
    if mode is Mode.BLOCK:
        steps["generate"] = "the program for real PLCs"
    print("\nNext:")
    for command, why in steps.items():
        print(f"  plcsup {command:8} {shlex.quote(str(args.folder / CONFIG))}  # {why}")
    return Exit.OK
