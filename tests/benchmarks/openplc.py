"""Handovers of examples/tank on OpenPLC runtimes, judged from the PLCs' own registers.

    python -m tests.benchmarks.openplc CONFIG HOOK [--failovers 50] [--switchovers 20]

The PLCs, any selector and `plcsup run CONFIG` must be running already, on this machine: the gap
compares the PLCs' clocks. CONFIG needs a `flap_limit` above the number of failovers. HOOK is your
program, called as `HOOK kill|start|freeze|thaw PLC`.
"""

import argparse
import socket
import struct
import subprocess
import sys
import threading
import time
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import NamedTuple

from plc_supervisor.core.contract import STATUS_WORDS, ContractError, Role, Status
from plc_supervisor.front.client import Client
from plc_supervisor.settings.load import load

SHOWN = ("scan_count", "batch_count", "run_time", "inlet_valve", "level_setpoint")
REPAIR = {"kill": "start", "freeze": "thaw"}
LONGEST_RUN_S = 3600


class Scan(NamedTuple):
    status: Status
    scan_count: int
    batch_count: int
    run_time: int
    inlet_valve: float
    level_setpoint: float

    @property
    def drives(self):
        return self.status.role == Role.PRIMARY


class Observer(threading.Thread):
    """Reads a PLC's tags and status in one request, which OpenPLC answers between two scans."""

    def __init__(self, cell, plc):
        super().__init__(daemon=True)
        self.plc, self.scans = plc, []
        self._tags = [next(tag for tag in cell.tags if tag.name == name) for name in SHOWN]
        self._first = min(tag.address.offset for tag in self._tags)
        self._words = cell.windows.status.offset + STATUS_WORDS - self._first

    def run(self):
        deadline = time.monotonic() + LONGEST_RUN_S
        while time.monotonic() < deadline:
            with suppress(OSError, ContractError):
                self._follow(deadline)
            time.sleep(0.15)

    def _follow(self, deadline):
        request = struct.pack(">HHHBBHH", 1, 0, 6, self.plc.unit, 3, self._first, self._words)
        address, size = (self.plc.host, self.plc.port), 9 + 2 * self._words
        with socket.create_connection(address, 0.5) as link:
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            link.settimeout(0.03)
            heard = time.monotonic()
            while time.monotonic() < min(deadline, heard + 1):
                link.sendall(request)
                try:
                    if not (reply := link.recv(4096)):
                        return
                except TimeoutError:
                    continue  # frozen, or the connection is not served
                if len(reply) % size:
                    return  # two of OpenPLC's threads share this connection
                heard = time.monotonic()
                for at in range(0, len(reply), size):  # several after a freeze
                    self._note(reply[at + 9 : at + size])
                time.sleep(0.005)

    def _note(self, data):
        status = Status.decode(data[-2 * STATUS_WORDS :])
        if not self.scans or status != self.scans[-1].status:
            self.scans.append(Scan(status, *(self._value(t, data) for t in self._tags)))

    def _value(self, tag, data):
        at = 2 * (tag.address.offset - self._first)
        return tag.type.decode(data[at : at + 2 * tag.words])


def until(read, what):
    for _ in range(1500):
        if found := read():
            return found
        time.sleep(0.02)
    sys.exit(f"did not see {what} within 30 s")


def ready(client, observers):
    """The primary and the standby. The daemon's word only paces the run."""
    cell = client.status()["cells"][0]
    if cell["state"] != "redundant" or not all(o.scans for o in observers):
        return None
    old, new = sorted(observers, key=lambda o: o.plc.name != cell["primary"])
    last, other = old.scans[-1], new.scans[-1]
    fresh = abs(last.status.clock_ms - other.status.clock_ms) < 100
    return (old, new) if fresh and last.drives and not other.drives else None


def hand_over(kind, client, hook, observers):
    until(lambda: ready(client, observers), "a qualified standby")
    time.sleep(0.2)
    old, new = until(lambda: ready(client, observers), "a qualified standby")
    mark = len(new.scans)
    if kind in REPAIR:
        subprocess.run([hook, kind, old.plc.name], check=True)
    else:
        client.command("switchover")
    try:
        at = until(
            lambda: next((i for i in range(mark, len(new.scans)) if new.scans[i].drives), None),
            f"{new.plc.name} take over after a {kind}",
        )
        before, after = next(s for s in reversed(old.scans) if s.drives), new.scans[at]
        seen = len(old.scans)
    finally:
        if kind in REPAIR:
            subprocess.run([hook, REPAIR[kind], old.plc.name], check=True)
    until(lambda: old.scans[seen:] and not old.scans[-1].drives, "the old primary stand by")
    # Scans that the observer missed count against the product.
    ran = (after.status.beat - new.scans[at - 1].status.beat) & 0xFFFF
    gap_ms = after.status.clock_ms - before.status.clock_ms
    late = [s for s in old.scans[seen:] if s.drives and s.status.clock_ms >= after.status.clock_ms]
    return {
        "gap ms": gap_ms,
        "scans lost": max(0, before.scan_count + ran - after.scan_count),
        "scans not observed": ran - 1,
        "timer error ms": abs(after.run_time - before.run_time - gap_ms),
        "valve step %": abs(after.inlet_valve - before.inlet_valve),
        "batches lost": max(0, before.batch_count - after.batch_count),
        "setpoint change": abs(after.level_setpoint - before.level_setpoint),
        "late scans of the old primary": len(late),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("config", type=Path)
    parser.add_argument("hook")
    parser.add_argument("--failovers", type=int, default=50)
    parser.add_argument("--switchovers", type=int, default=20)
    args = parser.parse_args()
    settings = load(args.config)
    cell, client = settings.cells[0], Client(settings.data_dir)
    observers = [Observer(cell, plc) for plc in cell.plcs]
    for observer in observers:
        observer.start()
    until(lambda: ready(client, observers), "a qualified standby")
    client.command("set", tag="level_setpoint", value="60")  # a cold start would show as 50
    time.sleep(3)
    marks = [len(observer.scans) for observer in observers]

    plan = [("kill", "kill", "freeze", "freeze")[n % 4] for n in range(args.failovers)]
    results = {}
    try:
        for kind in plan + ["switchover"] * args.switchovers:
            results.setdefault(kind, []).append(hand_over(kind, client, args.hook, observers))
    finally:
        for kind, rows in results.items():
            print(f"{kind}: {len(rows)} times; median, worst")
            for key in rows[0] if rows else ():
                values = [row[key] for row in rows]
                print(f"  {key:30} {median(values):8.4g} {max(values):8.4g}")
    runs = [observer.scans[mark:] for observer, mark in zip(observers, marks, strict=True)]
    pairs = [(a, b) for run in runs for a, b in pairwise(run) if a.drives and b.drives]
    steps = [
        abs(b.inlet_valve - a.inlet_valve) for a, b in pairs if b.scan_count == a.scan_count + 1
    ]
    print(f"largest valve step in one ordinary scan: {max(steps):.3f} %")
    last = max((scan for run in runs for scan in run), key=lambda scan: scan.run_time)
    print(f"at the end: {last.batch_count} batches of 3.5 s in {last.run_time / 1000:.1f} s")
    promotions = {s.status.stamp[:2] for run in runs for s in run if s.drives}
    print(f"handovers that the PLCs showed: {len(promotions) - 1}")
    carried_on = all(row["setpoint change"] == 0 for rows in results.values() for row in rows)
    return 0 if carried_on and last.level_setpoint == 60 else 1


if __name__ == "__main__":
    sys.exit(main())
