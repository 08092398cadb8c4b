"""Measures gaps, losses and scale beside the alternatives: python -m tests.benchmarks --help"""

import argparse
import asyncio
import importlib
import os
import platform
import re
import signal
import statistics
import sys
import tempfile
import time
import traceback
from contextlib import contextmanager
from pathlib import Path

from plc_protocols.datatypes import DataType
from plc_supervisor.settings.load import load
from plc_supervisor.sim import tank
from plc_supervisor.sim.example import write_tank_config
from plc_supervisor.sim.process import run_until_signalled, signal_group, spawn
from plc_supervisor.sim.rig import Rig
from tests.benchmarks import gaps, vrrp
from tests.benchmarks.gaps import Series, p99, spread

PAGE = Path(__file__).parents[2] / "docs" / "performance.md"
PLOT = PAGE.with_suffix(".svg")
BLOCK = re.compile(r"(?<=<!-- bench:begin -->\n).*(?=<!-- bench:end -->)", re.DOTALL)

PARTS = ("gaps", "script", "vrrp", "loss", "fast", "scale")
SCAN_MS, TIMEOUT_MS, FAST_SCAN_MS, FAST_TIMEOUT_MS = 10, 40, 2, 14
SCRIPT, EAGER, KEEPALIVED = "plain script", "eager script", "keepalived"


async def script_gaps(found, who, faults, rounds):
    with tempfile.TemporaryDirectory() as name:
        timings = {"scan_ms": SCAN_MS, "timeout_ms": TIMEOUT_MS}
        cell = load(write_tank_config(Path(name), "direct", "selector", **timings)).cells[0]
    command = [
        sys.executable, "-m", "tests.benchmarks.plain_script",
        *(str(device.port) for device in (*cell.plcs, cell.selector.device)),
        f"--scan={SCAN_MS / 1000}", f"--timeout={TIMEOUT_MS / 1000}", *["--eager"] * (who == EAGER),
    ]  # fmt: skip
    async with Rig(cell, latest=32, realtime=True) as rig:
        script, shown = await spawn(command, stdout=asyncio.subprocess.PIPE), [""]

        async def listen():
            async for line in script.stdout:
                shown.append(line.decode().strip())

        async def until_redundant():
            return (await rig.until(lambda r: r.driver == shown[-1], "a standby in step")).driver

        listener = asyncio.create_task(listen())
        try:
            for fault in faults:
                found.append(series := Series(who, fault))
                await gaps.repeat(series, rounds, rig, until_redundant)
        finally:
            signal_group(script, signal.SIGKILL)
            await script.wait()
            await listener


class Run:
    """Each of PARTS is a method. A failure is noted, and the rest goes on."""

    def __init__(self, args):
        self.args = args
        self.usual, self.large, self.churned, self.quick, self.scaled = [], [], [], [], []
        self.notes, self.has_failed = [], False

    @contextmanager
    def attempt(self, what):
        began = time.monotonic()
        try:
            yield
        except Exception as error:  # noqa: BLE001
            traceback.print_exc()
            self.has_failed = True
            self.notes.append(f"Failed: {what}: {error!r}"[:300])
        print(f"{what}: {time.monotonic() - began:.0f} s", flush=True)

    async def gaps(self):
        for setup in self.args.setups or gaps.SETUPS:
            with self.attempt(setup):
                timings = {"scan_ms": SCAN_MS, "timeout_ms": TIMEOUT_MS}
                await gaps.measure(self.usual, setup, self.args.rounds, **timings)

    async def script(self):
        for who, faults in ((SCRIPT, ("crash", "hang")), (EAGER, ("crash",))):
            with self.attempt(who):
                await script_gaps(self.usual, who, faults, self.args.rounds)

    async def vrrp(self):
        if missing := vrrp.missing():
            self.notes.append(f"keepalived was left out. Not installed: {', '.join(missing)}.")
            return
        with self.attempt(KEEPALIVED):
            self.usual.append(series := Series(KEEPALIVED, "crash"))
            await vrrp.repeat(series, self.args.rounds)

    async def loss(self):
        words = 2048 - sum(DataType(tag.type).words for tag in tank.TAGS.values())
        options = {"scan_ms": SCAN_MS, "timeout_ms": TIMEOUT_MS, "recipe_words": words}
        for setup in self.args.setups or gaps.SETUPS:
            with self.attempt(f"{setup}, 4 KiB"):
                await gaps.measure(self.large, setup, self.args.rounds, ["hang"], **options)
        # The simulated program counts in the first element of each array.
        counter = {"type": "UINT", "kind": "counter"}
        options["recipe_words"] = 0
        options["more_tags"] = [
            {"name": f"count{at}", **counter, "count": min(100, words - at)}
            for at in range(0, words, 100)
        ]
        if "block+selector" not in (self.args.setups or gaps.SETUPS):
            return
        with self.attempt("block+selector, 4 KiB, every page changing"):
            await gaps.measure(
                self.churned, "block+selector", self.args.rounds, ["hang"], **options
            )

    async def fast(self):
        timings = {"scan_ms": FAST_SCAN_MS, "timeout_ms": self.args.fast_timeout}
        for setup in self.args.setups or gaps.SETUPS:
            with self.attempt(f"{setup}, {FAST_SCAN_MS} ms scan"):
                await gaps.measure(self.quick, setup, self.args.rounds, **timings)

    async def scale(self):
        with self.attempt("scale"):
            self.scaled = await importlib.import_module("tests.benchmarks.scale").run()

    def panels(self):
        usual = f"{SCAN_MS} ms scan, {TIMEOUT_MS} ms timeout"
        quick = f"{FAST_SCAN_MS} ms scan, {self.args.fast_timeout} ms timeout"
        titled = {
            usual: self.usual,
            f"{usual}, 4 KiB image": self.large,
            f"{usual}, 4 KiB, every page changing": self.churned,
            quick: self.quick,
        }
        return {title: kept for title, found in titled.items() if (kept := measured(found))}


def measured(found):
    return [series for series in found if series.gaps_ms]


def crash_targets(series, rivals):
    name, ours = f"{series.who}, crash", series.median_ms
    for who in (SCRIPT, EAGER, KEEPALIVED):
        if rival := rivals.get(who):
            share = ours / rival.median_ms
            result = f"{ours:.1f} ms against {rival.median_ms:.1f} ms: {share:.2f}"
            target, met = ("under 1", share < 1) if who == KEEPALIVED else ("0.4", share <= 0.4)
            yield f"{name}, as a share of {who}", result, target, met and not series.failed


def gap_targets(found):
    rivals = {series.who: series for series in found if series.fault == "crash"}
    for series in found:
        if series.floor_ms is None:
            continue
        name, whole = f"{series.who}, {series.fault}", not series.failed
        if series.fault == "switchover":
            limit, lost = series.floor_ms + 4 * SCAN_MS, max(series.lost)
            result = f"worst {max(series.gaps_ms):.1f} ms, {lost} scans lost"
            met = max(series.gaps_ms) <= limit and not lost
            yield name, result, f"{limit:g} ms, none lost", met and whole
        elif series.fault == "crash" and series.who.endswith("selector"):
            yield from crash_targets(series, rivals)
        else:
            median, tail = (ms - series.floor_ms for ms in (series.median_ms, p99(series.gaps_ms)))
            result = f"median {median:+.1f} ms, p99 {tail:+.1f} ms"
            met = median <= 5 and tail <= 20
            yield f"{name}, over the floor", result, "5 ms, 20 ms", met and whole


def targets(run):
    yield from gap_targets(measured(run.usual))
    for image, found in (("4 KiB", run.large), ("4 KiB, every page changing", run.churned)):
        for series in measured(found):
            median, tail = statistics.median(series.lost), p99(series.lost)
            met = median <= 2 and tail <= 3 and not series.failed
            name = f"{series.who}, scans lost, {image}"
            yield name, f"median {median:g}, p99 {tail}", "2, 3", met
    for setup in gaps.SETUPS:
        if found := [series for series in measured(run.quick) if series.who == setup]:
            worst = max(max(series.gaps_ms) for series in found)
            stray = sum(series.extra + series.failed for series in found)
            result = f"worst {worst:.1f} ms, {stray} extra or failed handovers"
            met = worst < 20 and not stray and len(found) == len(gaps.FAULTS)
            yield f"{setup}, {FAST_SCAN_MS} ms scan, every fault", result, "under 20 ms, none", met
    yield from run.scaled


def table(head, rows):
    lines = (head, ["---"] * len(head), *rows)
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def series_table(found):
    head = ["supervisor", "fault", "n", "gap, ms", "floor, ms", "scans lost", "extra", "failed"]
    rows = (
        [
            each.who, each.fault, len(each.gaps_ms), spread(each.gaps_ms),
            "" if each.floor_ms is None else f"{each.floor_ms:g}",
            spread(each.lost) if each.lost else "no state", each.extra, each.failed,
        ]
        for each in found
    )  # fmt: skip
    return table(head, rows)


def hardware():
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    return (
        f"{os.cpu_count()} cores of {model[1] if model else platform.machine()},"
        f" {platform.system()} {platform.release().split('-')[0]},"
        f" Python {platform.python_version()}"
    )


def report(run, plot=False):
    args = run.args
    words = [*args.parts, f"--rounds {args.rounds}", f"--fast-timeout {args.fast_timeout}"]
    words += [f"--setup {setup}" for setup in args.setups]
    verdicts = ((*row, "met" if met else "**missed**") for *row, met in targets(run))
    legend = "Gaps and losses below are median / 99th percentile (p99) / worst."
    if args.rounds < 100:
        legend += " With fewer than 100 handovers, p99 is the worst case."
    pieces = [
        f"Command: `python -m tests.benchmarks {' '.join(words)}`\n\nHardware: {hardware()}.",
        *run.notes,
        table(["measure", "result", "target", "verdict"], verdicts),
        legend,
        *([f"![Every measured gap, with medians and floors]({PLOT.name})"] if plot else []),
        *(f"### {title}\n\n{series_table(found)}" for title, found in run.panels().items()),
    ]
    return "\n\n".join(pieces) + "\n"


def write(run):
    panels = run.panels()
    text, count = BLOCK.subn(lambda _: report(run, plot=bool(panels)), PAGE.read_text())
    if not count:
        raise SystemExit(f"{PAGE} has no bench:begin and bench:end marks")
    PAGE.write_text(text)
    if panels:
        importlib.import_module("tests.benchmarks.plots").draw(panels, PLOT)


async def run_parts(run):
    for part in run.args.parts or PARTS:
        with run.attempt(f"part {part}"):
            await getattr(run, part)()


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks")
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)} (default: all)")
    parser.add_argument(
        "--setup", dest="setups", action="append", default=[], choices=gaps.SETUPS,
        help="only this mode and fence in gaps, loss and fast; may be repeated",
    )  # fmt: skip
    parser.add_argument("--rounds", type=int, default=15, help="handovers for each fault")
    parser.add_argument(
        "--fast-timeout", type=int, default=FAST_TIMEOUT_MS, metavar="MS",
        help=f"the timeout at the {FAST_SCAN_MS} ms scan (default: %(default)s)",
    )  # fmt: skip
    parser.add_argument("--write", action="store_true", help=f"put the results in {PAGE.name}")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no part named {', '.join(sorted(unknown))}; there are {', '.join(PARTS)}")
    if not 1 <= args.rounds <= 1000:
        parser.error("--rounds must be 1 to 1000")
    run = Run(args)
    try:
        run_until_signalled(run_parts(run))
    except KeyboardInterrupt:
        run.has_failed, args.write = True, False
        run.notes.append("Interrupted.")
    print(f"\n{report(run)}", end="")
    if args.write:
        write(run)
    return int(run.has_failed)


if __name__ == "__main__":
    sys.exit(main())
