"""`plcsup demo`: fail a simulated cell in several ways and report what the plant saw."""

import argparse
import json
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

from plc_supervisor.cli.exits import CommandError, Exit

if TYPE_CHECKING:
    from plc_supervisor.settings.resolved import Listen
    from plc_supervisor.sim.daemon import Daemon
    from plc_supervisor.sim.story import Step

_SCAN_MS: Final = 10
_TIMEOUT_MS: Final = 40
_LISTEN_S: Final = 60.0
_ROW: Final = "{:38}{:>7}{:>10}{:>12}{:>13}{:>13}"
_STAYING: Final = """
The plant and the supervisor keep running. Ctrl-C ends them.
  Live page  {page}
  OPC UA     {opcua}  (anonymous, read-only)
  Try        {command} switchover {config}"""


def register(commands: "argparse._SubParsersAction[Any]") -> None:
    parser = commands.add_parser(
        "demo",
        help="watch a simulated pair fail over",
        description="Runs two simulated PLCs, a tank and the supervisor; kills the primary, "
        "brings it back, switches over, kills the supervisor and lets one of three level "
        "sensors drift. Exits 1 if a promise broke.",
    )
    parser.add_argument(
        "--adopt", action="store_true", help="adopt an ordinary program, in place of the tank"
    )
    parser.add_argument("--mode", choices=("block", "direct"), default="block")
    parser.add_argument(
        "--fence",
        choices=("lease", "selector", "manual"),
        help="default: lease for the tank in block mode, else selector",
    )
    parser.add_argument(
        "--slow",
        type=int,
        choices=range(1, 11),
        default=1,
        metavar="1..10",
        help=f"multiply the {_SCAN_MS} ms scan and {_TIMEOUT_MS} ms timeout, for a busy machine",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object at the end")
    parser.add_argument(
        "--stay",
        action="store_true",
        help="keep running afterwards, with the live page and the OPC UA server, until Ctrl-C",
    )
    parser.set_defaults(handler=_demo)


def _demo(args: argparse.Namespace) -> int:  # noqa: C901
    import tempfile
    from dataclasses import asdict

    from plc_supervisor.front.client import ControlError
    from plc_supervisor.sim.process import SimError, run_until_signalled

    fence = args.fence or ("lease" if args.mode == "block" and not args.adopt else "selector")
    if args.adopt and args.mode == "direct":
        raise CommandError("an adopted program needs block mode; leave out --mode", Exit.USAGE)
    if (args.mode, fence) == ("direct", "lease"):
        raise CommandError("a lease needs block mode; use --fence selector or manual", Exit.USAGE)
    timings = {"scan_ms": _SCAN_MS * args.slow, "timeout_ms": _TIMEOUT_MS * args.slow}
    steps: list[Step] = []
    verdict: Exit | None = None

    def say(text: str) -> None:
        if not args.json:
            print(text, flush=True)

    def report(step: "Step") -> None:
        steps.append(step)
        say(_row(step))

    def conclude(error: str | None, addresses: dict[str, str]) -> Exit:
        nonlocal verdict
        ok = error is None and not any(step.broken for step in steps)
        if args.json:
            outcome = {"ok": ok, "error": error, "steps": [asdict(step) for step in steps]}
            whole = {"mode": args.mode, "fence": fence, **timings, **outcome, **addresses}
            print(json.dumps(whole, indent=2), flush=True)
        say("\nA gap in brackets is the longest time between two scans: there was no handover.")
        if error:
            say(f"The demo did not finish: {error}")
        say("Every promise held." if ok else "FAILED. On a busy machine, try --slow 3.")
        if addresses:
            beside = Path(sys.executable).with_name("plcsup")  # `make demo` activates nothing
            command = "plcsup" if shutil.which("plcsup") or not beside.exists() else beside
            say(_STAYING.format(command=command, **addresses))
        verdict = Exit.OK if ok else Exit.FAILED
        return verdict

    with tempfile.TemporaryDirectory(prefix="plcsup-demo-") as folder:
        servers = ("http", "opcua") if args.stay else ()
        config, what = _prepare(Path(folder), args, fence, servers, say)
        say(
            f"Two simulated PLCs {what}: {args.mode} mode, {fence} fence, "
            f"{timings['scan_ms']} ms scan, {timings['timeout_ms']} ms timeout.\n"
            "The figures are what the plant saw.\n"
        )
        say(_ROW.format("step", "driver", "gap", "scans lost", "output bump", "two drivers"))
        try:
            run_until_signalled(_play(config, report, lambda found: conclude(None, found)))
        except (SimError, ControlError) as failure:
            if verdict is not None:
                raise CommandError(str(failure), Exit.FAILED) from failure
            return conclude(str(failure), {})
        except KeyboardInterrupt:
            if verdict is None:  # after the verdict, a signal is the way to end a stay
                raise
    return conclude(None, {}) if verdict is None else verdict


def _prepare(
    folder: Path,
    args: argparse.Namespace,
    fence: str,
    servers: tuple[str, ...],
    say: Callable[[str], None],
) -> tuple[Path, str]:
    """The configuration, and what its PLCs do."""
    from plc_supervisor.adopt import demo, report
    from plc_supervisor.core.params import Fence
    from plc_supervisor.sim.example import write_tank_config

    scan_ms, timeout_ms = _SCAN_MS * args.slow, _TIMEOUT_MS * args.slow
    if args.adopt:
        outcome = demo.adopt_mixer(folder, Fence(fence), scan_ms, timeout_ms, servers)
        logic = outcome.adoption.source.text.partition("\nCONFIGURATION")[0]
        found = "\n".join(report.findings(outcome.adoption))
        say(f"{logic}\n$ plcsup adopt mixer.st\n{found}")
        return outcome.config, "run it"
    config = write_tank_config(
        folder,
        args.mode,
        fence,
        cell_keys={"flap_limit": 10},
        voter_keys={},
        servers=servers,
        scan_ms=scan_ms,
        timeout_ms=timeout_ms,
    )
    return config, "hold the level of a tank"


async def _play(
    config: Path, report: "Callable[[Step], None]", announce: Callable[[dict[str, str]], object]
) -> None:
    """Tell the story. If the configuration has servers, announce them and stay."""
    import asyncio

    from plc_supervisor.adopt.demo import MixerStory
    from plc_supervisor.front.client import Client, ControlError
    from plc_supervisor.settings.load import load
    from plc_supervisor.sim.daemon import Daemon
    from plc_supervisor.sim.rig import Rig
    from plc_supervisor.sim.story import Story

    settings = load(config)
    daemon = Daemon(config, config.with_suffix(".log"), Client(settings.data_dir), ControlError)
    async with Rig(settings.cells[0], realtime=True) as rig, daemon:
        async for step in (MixerStory if rig.cell.program else Story)(rig, daemon).steps():
            report(step)
        if settings.http and settings.opcua:
            page, opcua = [await _address(daemon, each) for each in (settings.http, settings.opcua)]
            announce(
                {"page": f"http://{page}/", "opcua": f"opc.tcp://{opcua}", "config": str(config)}
            )
            while True:
                await asyncio.sleep(1)
                await daemon.until(bool, "its status")  # raises if the supervisor has ended


async def _address(daemon: "Daemon", listen: "Listen") -> str:
    """Wait until a server listens, so that the address works as soon as it is printed."""
    import asyncio
    import time

    from plc_supervisor.sim.process import SimError

    address, deadline = f"{listen.host}:{listen.port}", time.monotonic() + _LISTEN_S
    while time.monotonic() < deadline:
        try:
            _, writer = await asyncio.open_connection(listen.host, listen.port)
        except OSError:
            await daemon.until(bool, "its status")
            await asyncio.sleep(0.2)
        else:
            writer.close()
            return address
    raise SimError(f"the supervisor did not listen on {address} within {_LISTEN_S:g} s")


def _row(step: "Step") -> str:
    gap = f"{step.gap_ms:.0f} ms"
    row = _ROW.format(
        step.text,
        step.driver or "none",
        gap if step.handovers else f"({gap})",
        step.scans_lost,
        f"{step.output_bump:.2f} %",
        f"{step.two_drivers_ms:.3g} ms",
    )
    notes = [f"BROKEN: {promise}" for promise in step.broken]
    if step.note:
        notes.append(step.note)
    if step.handovers > 1:
        notes.append(f"{step.handovers} handovers: a process stalled for longer than the timeout")
    return "\n    ".join([row, *notes])
