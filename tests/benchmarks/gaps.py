"""Measures the gap and the loss at the plant: python -m tests.benchmarks.gaps --help"""

import argparse
import asyncio
import random
import statistics
import tempfile
from pathlib import Path

from plc_supervisor.front.client import Client, ControlError
from plc_supervisor.settings.load import load
from plc_supervisor.sim.daemon import Daemon
from plc_supervisor.sim.example import write_tank_config
from plc_supervisor.sim.rig import Rig

SETUPS = ["block+selector", "direct+selector", "block+lease"]
FAULTS = ["crash", "hang", "switchover"]


async def one_handover(rig, daemon, fault):
    """Cause one handover at a random point of the scan, and mend the old primary."""
    old = await daemon.until_redundant()
    await asyncio.sleep(0.1 + 0.05 * random.random())
    count = (await rig.record()).handover_count
    if fault == "switchover":
        await daemon.command("switchover")
    else:
        await getattr(rig, fault)(old)
    await asyncio.sleep(0.3)  # asking the plant during the gap would take a core from it
    record = await rig.until(lambda record: record.handover_count > count, "a handover")
    if fault == "crash":
        await rig.reboot(old, blank=True)
    elif fault == "hang":
        await rig.wake(old)
    return record.handovers[count - record.handover_count]


async def measure(setup, rounds):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        config = write_tank_config(folder, *setup.split("+"), cell_keys={"flap_window": "1s"})
        settings = load(config)
        cell = settings.cells[0]
        daemon = Daemon(config, folder / "log", Client(settings.data_dir), ControlError)
        async with Rig(cell) as rig, daemon:
            await daemon.start()
            for fault in FAULTS:
                seen = [await one_handover(rig, daemon, fault) for _ in range(rounds)]
                gaps, lost = [1000 * h.gap_s for h in seen], [h.scans_lost for h in seen]
                print(
                    f"| {setup} | {fault} | {statistics.median(gaps):.0f} | {max(gaps):.0f}"
                    f" | {1000 * cell.params.guard_s:.0f} | {statistics.median(lost):g}"
                    f" | {max(lost)} |",
                    flush=True,
                )
            assert (await rig.record()).two_drivers_s == 0


async def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks.gaps")
    parser.add_argument("setups", nargs="*", default=SETUPS, metavar="MODE+FENCE")
    parser.add_argument("--rounds", type=int, default=21, help="handovers for each fault")
    args = parser.parse_args()
    print("| cell | fault | median gap, ms | worst | guard | median scans lost | worst |")
    for setup in args.setups:
        await measure(setup, args.rounds)


if __name__ == "__main__":
    asyncio.run(main())
