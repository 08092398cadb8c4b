"""Compares the failover gap with and without OPC UA clients: python -m tests.benchmarks.clients

The primary hangs behind a selector, at the demo's timings. Idle and loaded phases take turns on one
daemon, so that a drift in the machine's own load falls on both. Exits 1 if the median gap grew by
more than a tenth, if there was a false failover under load, or if notifications did not arrive.
"""

import argparse
import asyncio
import json
import random
import signal
import statistics
import sys
import time
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from plc_supervisor.settings.load import load
from plc_supervisor.sim import tank
from plc_supervisor.sim.process import signal_group, spawn
from tests.benchmarks.bench import demo_cell, handovers_since

CHANGING = 64  # the most tags beside the tank's that a simulated PLC advances
TOLERANCE = 0.10


@dataclass
class Tally:
    gaps_ms: list[float] = field(default_factory=list)
    false_failovers: int = 0
    seconds: float = 0.0
    notifications: int = 0
    starved: int = 0  # times that a client did not catch up with the plant after a phase


def more_tags(total):
    kinds = ["counter"] * CHANGING + ["data"] * (total - len(tank.TAGS) - CHANGING)
    return [{"name": f"tag_{i}", "type": "UINT", "kind": kind} for i, kind in enumerate(kinds)]


@asynccontextmanager
async def subscribers(config, args):
    """Yields, once every item has had its first value, a way to ask the clients a question."""
    pipe = asyncio.subprocess.PIPE
    words = "-m", "tests.benchmarks.subscribers", config, args.clients, args.interval
    process = await spawn(
        ["nice", "-n19", sys.executable, *map(str, words)], stdin=pipe, stdout=pipe
    )

    async def ask(question):
        process.stdin.write(f"{question}\n".encode())
        if not (line := await asyncio.wait_for(process.stdout.readline(), 600)):
            raise SystemExit("the clients have ended")
        return json.loads(line)

    try:
        await ask("count")
        yield ask
        process.stdin.close()
        await asyncio.wait_for(process.wait(), 120)
    finally:
        signal_group(process, signal.SIGKILL)
        await process.wait()


async def hang_gap_ms(rig, daemon):
    """Hang the primary at a random point of the scan, and wake it once another drives."""
    old = await daemon.until_redundant()
    await asyncio.sleep(random.uniform(0.1, 0.15))
    count = (await rig.record()).handover_count
    await rig.hang(old)
    await asyncio.sleep(0.3)  # asking the plant during the gap would take a core from it
    record = await rig.until(lambda record: record.handover_count > count, "a handover")
    await rig.wake(old)
    return 1000 * handovers_since(record, count)[0].gap_s


async def phase(rig, daemon, args, tally):
    """Hang the primary so many times, and leave it alone for a while."""
    for _ in range(args.rounds):
        tally.gaps_ms.append(await hang_gap_ms(rig, daemon))
    await asyncio.sleep(args.quiet)


async def measure(args):
    idle, loaded = Tally(), Tally()
    options = {"recipe_words": 0, "more_tags": more_tags(args.items), "servers": ["opcua"]}
    options |= {"scan_ms": 10 * args.slow, "timeout_ms": 40 * args.slow}
    keys = {"flap_window": "1s"}
    async with demo_cell("block+selector", cell_keys=keys, **options) as (rig, daemon, _):
        await listening(load(daemon.config).opcua)
        for _ in range(args.turns):
            async with counting(rig, args, idle):
                await phase(rig, daemon, args, idle)
            # Connecting and leaving are the heaviest moments, so a failover in them counts too.
            async with counting(rig, args, loaded), subscribers(daemon.config, args) as ask:
                before, began = await ask("count"), time.monotonic()
                await phase(rig, daemon, args, loaded)
                loaded.notifications += await ask("count") - before
                loaded.seconds += time.monotonic() - began
                loaded.starved += await ask(f"behind {(await rig.record()).values['scan_count']}")
        assert (await rig.record()).two_drivers_s == 0
    return idle, loaded


@asynccontextmanager
async def counting(rig, args, tally):
    """Every handover that the plant sees beyond those of the hangs is a false failover."""
    before = (await rig.record()).handover_count
    yield
    tally.false_failovers += (await rig.record()).handover_count - before - args.rounds


async def listening(listen):
    async with asyncio.timeout(120):
        while True:
            try:
                return (await asyncio.open_connection(listen.host, listen.port))[1].close()
            except OSError:
                await asyncio.sleep(0.5)


def report(args, idle, loaded):
    print(
        f"{args.items} tags, of which {CHANGING} ({CHANGING / args.items:.1%}) change every scan,"
        f" beside the tank's {len(tank.TAGS)}; published every {args.interval} ms\n"
        "| clients x items | hangs | median gap, ms | worst | false failovers |"
    )
    for label, tally in (("none", idle), (f"{args.clients} x {args.items}", loaded)):
        print(
            f"| {label} | {len(tally.gaps_ms)} | {statistics.median(tally.gaps_ms):.1f}"
            f" | {max(tally.gaps_ms):.1f} | {tally.false_failovers} |"
        )
    growth = statistics.median(loaded.gaps_ms) / statistics.median(idle.gaps_ms) - 1
    due = args.clients * CHANGING * 1000 / args.interval
    print(
        f"median gap {growth:+.1%}; {loaded.notifications / loaded.seconds:.0f} notifications a"
        f" second, where {due:.0f} would keep pace; {loaded.starved} clients fell behind"
    )
    return growth <= TOLERANCE and not loaded.false_failovers and not loaded.starved


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks.clients", description=__doc__)
    parser.add_argument("--clients", type=int, default=20)
    parser.add_argument("--items", type=int, default=1000, help="tags; each client monitors all")
    parser.add_argument("--interval", type=int, default=500, help="of publishing, in ms")
    parser.add_argument("--turns", type=int, default=3, help="pairs of an idle and a loaded phase")
    parser.add_argument("--rounds", type=int, default=15, help="hangs in each phase")
    parser.add_argument("--quiet", type=float, default=20, help="seconds with no fault in a phase")
    parser.add_argument("--slow", type=int, default=1, help="multiply the scan and the timeout")
    args = parser.parse_args()
    if args.items < (least := CHANGING + len(tank.TAGS)):
        parser.error(f"--items must be at least {least}")
    return 0 if report(args, *asyncio.run(measure(args))) else 1


if __name__ == "__main__":
    sys.exit(main())
