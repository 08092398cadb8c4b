"""A simulated tank cell under a real daemon, with timings that noise cannot upset."""

import asyncio
import json
import sys
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

import pytest

from plc_supervisor.front.client import Client, ControlError
from plc_supervisor.settings.load import load
from plc_supervisor.sim.daemon import Daemon
from plc_supervisor.sim.example import write_tank_config
from plc_supervisor.sim.rig import Rig

SCAN_MS = 20
TIMEOUT_MS = 400
QUIET_SCANS = 75  # longer than a failover: the timeout and the guard together

BLOCK_LEASE, BLOCK_SELECTOR = "block+lease", "block+selector"
DIRECT_SELECTOR = "direct+selector"
MANUAL = ["block+manual", "direct+manual"]
AUTOMATIC = [BLOCK_LEASE, BLOCK_SELECTOR, DIRECT_SELECTOR]
each_automatic_setup = pytest.mark.parametrize("setup", AUTOMATIC)

_FENCE_KEYS = {
    "lease": {"output_cutoff": "200ms", "output_delay": "100ms", "wire_timeout": "400ms"},
    "selector": {"travel": "10ms"},
    "manual": {},
}


def tank_config(folder, setup, *, cell_keys=None, fence_keys=None, **options):
    mode, fence = setup.split("+")
    return write_tank_config(
        folder,
        mode,
        fence,
        scan_ms=SCAN_MS,
        timeout_ms=TIMEOUT_MS,
        cell_keys={"longest_scan": "200ms", "flap_limit": 20, **(cell_keys or {})},
        fence_keys={**_FENCE_KEYS[fence], **(fence_keys or {})},
        **options,
    )


async def plcsup(*words, stdin=b""):
    """Run the command as a user does. Returns its exit code, output and error output."""
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-m", "plc_supervisor", *map(str, words),
        stdin=pipe, stdout=pipe, stderr=pipe,
    )  # fmt: skip
    try:
        out, err = await process.communicate(stdin)
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
    return process.returncode, out.decode(), err.decode()


async def run_on(rig, scans=QUIET_SCANS):
    """Wait until this many more scans have reached the plant.

    The record names a driver, which one that is read during a late scan does not.
    """
    goal = (await rig.record()).scans + scans
    return await rig.until(lambda r: r.scans >= goal and r.driver, f"{scans} more scans")


def plc_of(status, name):
    return next(plc for plc in status["plcs"] if plc["name"] == name)


def alarms_of(status):
    return {alarm["alarm"] for alarm in status["alarms"]}


@dataclass
class Site:
    rig: Rig
    daemon: Daemon
    # The last level set since the last takeover.
    acknowledged: float | None = field(default=None, init=False)

    async def in_step(self):
        """Wait for full redundancy. Returns the primary and the first standby."""
        primary = await self.daemon.until_redundant()
        await self.rig.until(lambda record: record.driver == primary, f"{primary} driving")
        return primary, next(name for name in self.rig.plcs if name != primary)

    async def command(self, verb, *words):
        code, out, err = await plcsup(verb, self.daemon.config, *words, "--json")
        assert code == 0, out + err
        return json.loads(out)

    async def set_level(self, value):
        await self.daemon.command("set", tag="level_setpoint", value=str(value))
        self.acknowledged = value

    async def takeover(self, old, new):
        """Wait for a handover, and check that the process went on from where it was."""
        record = await self.rig.until(lambda record: record.driver == new, f"{new} driving")
        handover = record.handovers[-1]
        assert (handover.old, handover.new) == (old, new)
        before, after = handover.before, handover.after
        # The image's age, and the time for which a cut-off primary drives on.
        p = self.rig.cell.params
        assert handover.scans_lost <= (p.max_lag_s + p.timeout_s + p.guard_s) / p.scan_s
        assert after["scan_count"] > 1
        # In direct mode a write is safe, and acknowledged, before the primary's next scan uses it.
        acknowledged, self.acknowledged = self.acknowledged, None
        expected = before["level_setpoint"] if acknowledged is None else acknowledged
        assert after["level_setpoint"] == expected
        # The integral moves by less than 1 a scan.
        assert abs(after["level_integral"] - before["level_integral"]) < handover.scans_lost + 1
        return handover

    async def undisturbed(self, since):
        """Let the process run on, and check that nothing has happened to it since a record."""
        record = await run_on(self.rig)
        assert record.handovers[since.handover_count :] == ()
        assert record.spans[-1].plc == since.spans[-1].plc
        return record


@asynccontextmanager
async def site(folder, setup, *, supervised=True, **options):
    """A running cell. Whatever the test does to it, two PLCs must never have driven at once."""
    config = tank_config(folder, setup, **options)
    settings = load(config)
    daemon = Daemon(config, folder / "daemon.log", Client(settings.data_dir), ControlError)
    async with Rig(settings.cells[0]) as rig, daemon:
        try:
            if supervised:
                await daemon.start()
            yield Site(rig, daemon)
        finally:
            if daemon.log.exists():
                print(daemon.log.read_text())  # pytest shows it if the test fails
        assert (await rig.record()).two_drivers_s == 0
