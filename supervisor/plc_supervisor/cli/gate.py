"""`plcsup gate`: let a cell's PLCs share Modbus remote I/O."""

import argparse
import signal
import time
from contextlib import ExitStack
from pathlib import Path

from plc_supervisor.cli.exits import CommandError, Exit


def register(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    summary = "pass only the selected PLC's writes to shared remote I/O, until SIGTERM or Ctrl-C"
    parser = commands.add_parser("gate", help=summary, description=summary)
    parser.add_argument("config", type=Path, metavar="CONFIG")
    parser.add_argument("--cell", metavar="NAME", help="only this cell")
    parser.add_argument("--log-format", choices=("console", "json"), default="console")
    parser.set_defaults(handler=_gate)


def _gate(args: argparse.Namespace) -> int:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)

    import uvloop

    from plc_supervisor.core.report import Detail
    from plc_supervisor.front.logs import Log
    from plc_supervisor.gate import store
    from plc_supervisor.gate.relay import GateError
    from plc_supervisor.gate.service import serve
    from plc_supervisor.journal.records import Record
    from plc_supervisor.settings.load import load

    settings = load(args.config)
    cells = [cell for cell in settings.cells if cell.gate and args.cell in (None, cell.name)]
    if not cells:
        which = "no cell" if args.cell is None else f"no cell named {args.cell!r}"
        raise CommandError(
            f"{args.config} has {which} with a gate; add a [[cell.fence.io]] table for each "
            "module to a selector fence",
            Exit.USAGE,
        )
    log = Log(args.log_format)

    def tell(cell: str, text: str, is_warning: bool) -> None:
        details: dict[str, Detail] = {"what": "warning"} if is_warning else {}
        log.record(Record(time.time(), cell, "gate", text, details=details))

    with ExitStack() as stack:
        stack.callback(log.close, 1.0)
        for cell in cells:
            folder = store.folder_of(settings.data_dir, cell.name)
            try:
                stack.enter_context(store.own(folder))
            except BlockingIOError:
                message = f"a gate is already running on {folder}"
                raise CommandError(message, Exit.REFUSED) from None
            except OSError as error:
                raise CommandError(f"cannot use the data directory: {error}") from error
        try:
            uvloop.run(serve(cells, settings.data_dir, tell))
        except GateError as error:
            raise CommandError(str(error)) from error
    return Exit.OK
