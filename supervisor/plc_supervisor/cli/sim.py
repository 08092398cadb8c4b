"""`plcsup sim`: run a configuration's PLCs, selectors and plants."""

import argparse
from contextlib import suppress
from pathlib import Path
from typing import Any

from plc_supervisor.cli.exits import CommandError, Exit


def register(commands: "argparse._SubParsersAction[Any]") -> None:
    parser = commands.add_parser(
        "sim",
        help="simulate a configuration's PLCs",
        description="Runs the PLCs and selectors of a configuration as Modbus servers, and prints "
        "what the plant sees. Type faults such as `crash a`; `help` lists them.",
    )
    parser.add_argument("config", type=Path, metavar="CONFIG", help="the configuration file")
    parser.add_argument(
        "--cold", action="store_true", help="in direct mode, start with no PLC enabled"
    )
    parser.add_argument(
        "--any-address", action="store_true", help="listen at addresses other than loopback"
    )
    parser.add_argument(
        "--no-gate", action="store_true", help="leave a cell's gate to your own `plcsup gate`"
    )
    parser.set_defaults(handler=_simulate)


def _simulate(args: argparse.Namespace) -> int:
    from plc_supervisor.settings.load import load
    from plc_supervisor.sim.process import SimError, run_until_signalled
    from plc_supervisor.sim.session import simulate

    cells = load(args.config).cells
    try:
        with suppress(KeyboardInterrupt):
            run_until_signalled(
                simulate(
                    cells,
                    cold=args.cold,
                    any_address=args.any_address,
                    with_gate=not args.no_gate,
                    config=args.config,
                )
            )
    except SimError as error:
        raise CommandError(str(error)) from error
    return Exit.OK
