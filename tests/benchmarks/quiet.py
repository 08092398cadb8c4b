"""Counts false failovers on a busy machine: python -m tests.benchmarks.quiet --help

Nothing is broken on purpose, so every handover at the plant counts. The supervisor and the load
run at normal priority. Exits 1 if there was a handover or a time with two drivers.
"""

import argparse
import asyncio
import os
import shlex
import signal
import sys
import time
from contextlib import AsyncExitStack
from pathlib import Path

from plc_supervisor.sim.process import SimError, run_until_signalled, signal_group, spawn
from tests.benchmarks.bench import demo_cell, handovers_since, print_events
from tests.benchmarks.gaps import SETUPS

POLL_S = 1.0
REPORT_S = 60.0


async def keep_busy(command):
    """Run a command, again whenever it ends, until cancelled."""
    while True:
        process = await spawn(command, stdin=asyncio.subprocess.DEVNULL)
        began = time.monotonic()
        try:
            await process.wait()
        finally:
            signal_group(process, signal.SIGKILL)
            await process.wait()
        if time.monotonic() - began < POLL_S:
            raise SimError(f"the load ended at once: {shlex.join(command)}")


def stolen_ms():
    """How long a hypervisor has withheld this machine's cores. It stalls the PLCs too."""
    return 1000 * int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


async def watch(setup, rig, client, seconds):
    """Returns whether the plant was left alone."""
    first = record = await rig.record(mark=True)
    moved, longest_s, reported = 0, 0.0, first.at
    while record.at - first.at < seconds:
        count, since, stolen = record.handover_count, time.time(), stolen_ms()
        await asyncio.sleep(POLL_S)
        record = await rig.record(mark=True)
        longest_s = max(longest_s, record.longest_gap_s)
        for handover in handovers_since(record, count):
            moved += handover.old != handover.new
            print(
                f"{setup}: at {handover.at - first.at:.1f} s, {handover.old} to {handover.new},"
                f" gap {1000 * handover.gap_s:.0f} ms, {handover.scans_lost} scans lost;"
                f" the hypervisor took {stolen_ms() - stolen:.0f} ms in that second"
            )
        if record.handover_count > count:
            await asyncio.sleep(POLL_S)  # for the journal
            print_events(await asyncio.to_thread(client.history, since=since - POLL_S))
        if record.at - reported >= REPORT_S:
            reported, total = record.at, record.handover_count - first.handover_count
            print(
                f"{setup}: {record.at - first.at:.0f} s, {total} handovers, longest scan gap"
                f" {1000 * longest_s:.0f} ms, load average {os.getloadavg()[0]:.1f}",
                flush=True,
            )
    total = record.handover_count - first.handover_count
    print(
        f"{setup}: in {(record.at - first.at) / 60:.1f} min and {record.scans - first.scans} scans:"
        f" {moved} false failovers, {total - moved} restarts of the same PLC,"
        f" longest scan gap {1000 * longest_s:.0f} ms, {record.late_frames} scans cut off,"
        f" two drivers for {record.two_drivers_s:g} s",
        flush=True,
    )
    return total == 0 and record.two_drivers_s == 0 and record.driver is not None


async def run(args):
    setups = [*(args.setup or ["block+lease"]), *(["block+selector"] if args.selector else [])]
    timings = {"scan_ms": args.scan, "timeout_ms": args.timeout}
    loop = [sys.executable, "-c", "while True: pass"]
    commands = args.load_command or [loop] * len(os.sched_getaffinity(0))
    if args.idle:
        commands = []
    async with AsyncExitStack() as stack:
        cells = [
            await stack.enter_async_context(
                demo_cell(setup, realtime=not args.no_realtime, **timings)
            )
            for setup in setups
        ]
        async with asyncio.TaskGroup() as group:
            loads = [group.create_task(keep_busy(command)) for command in commands]
            watches = [
                group.create_task(watch(setup, rig, client, 60 * args.minutes))
                for setup, (rig, _, client) in zip(setups, cells, strict=True)
            ]
            results = await asyncio.gather(*watches)
            for load in loads:
                load.cancel()
    return 0 if all(results) else 1


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks.quiet")
    parser.add_argument("--minutes", type=float, default=20.0)
    parser.add_argument("--scan", type=int, default=10, metavar="MS")
    parser.add_argument("--timeout", type=int, default=40, metavar="MS")
    parser.add_argument(
        "--setup", action="append", choices=SETUPS, help="repeat it for more (default: block+lease)"
    )
    parser.add_argument("--idle", action="store_true", help="start no load")
    parser.add_argument("--selector", action="store_true", help="add a block+selector cell")
    parser.add_argument(
        "--load-command", action="append", type=shlex.split, metavar="COMMAND",
        help="keeps a core busy; repeat it for each core (default: a busy loop on each)",
    )  # fmt: skip
    parser.add_argument(
        "--no-realtime", action="store_true", help="let the load starve the simulated PLCs too"
    )
    try:
        return run_until_signalled(run(parser.parse_args()))
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
