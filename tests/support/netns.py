"""A cell and its daemon in network and mount namespaces of their own, where the kernel drops
packets and the disk fills up.

The namespaces have no name and no link to the outside. They end, with their rules and mounts, when
their last process does, so even a killed test run leaves nothing behind.
"""

import asyncio
import errno
import json
import os
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from plc_supervisor.front.client import Client, ControlError
from plc_supervisor.settings.load import load
from plc_supervisor.sim.daemon import Daemon
from plc_supervisor.sim.process import spawn
from plc_supervisor.sim.rig import SELECTOR, Rig
from tests.support.cell import Site, tank_config
from tests.support.programs import require

DIRECTIONS = {"both": ("dport", "sport"), "requests": ("dport",), "replies": ("sport",)}
DISK_BYTES = 4 << 20

_PIPE = asyncio.subprocess.PIPE
# Dropping on input loses a packet silently. On output the sender would be told.
_CHAIN = "add chain inet faults links { type filter hook input priority 0; }"


class Namespace:
    def __init__(self, pid):
        self._pid = pid
        self.prefix = [require("nsenter"), f"--target={pid}", "--net", "--mount"]

    async def run(self, program, *words):
        process = await spawn([*self.prefix, require(program), *words], stdout=_PIPE, stderr=_PIPE)
        out, err = await process.communicate()
        if process.returncode:
            raise OSError(f"{program} {' '.join(words)}: {err.decode().strip()}")
        return out.decode()

    def outside(self, path):
        """The name by which this process reaches a file in there."""
        return Path(f"/proc/{self._pid}/root{path}")


@asynccontextmanager
async def namespace():
    for program in ("ip", "nft", "nsenter"):
        require(program)
    command = [require("unshare"), "--net", "--mount", "sh", "-c", "echo ready && exec cat"]
    holder = await spawn(command, stdin=_PIPE, stdout=_PIPE, stderr=_PIPE)
    try:
        if not await holder.stdout.readline():
            error = (await holder.stderr.read()).decode().strip()
            pytest.skip(f"needs permission to make network and mount namespaces: {error}")
        for kind in ("net", "mnt"):
            assert not os.path.samefile(f"/proc/{holder.pid}/ns/{kind}", f"/proc/self/ns/{kind}")
        inside = Namespace(holder.pid)
        await inside.run("ip", "link", "set", "lo", "up")
        try:
            await inside.run("nft", f"add table inet faults; {_CHAIN}")
        except OSError as error:
            pytest.skip(f"needs a kernel that permits nftables: {error}")
        yield inside
    finally:
        await holder.communicate(b"")


@dataclass
class IsolatedSite(Site):
    """A link is named after the device at its far end: a PLC, or SELECTOR."""

    client: Client
    inside: Namespace
    ports: dict[str, int]
    data_dir: Path

    async def drop(self, links, direction="both", percent=100):
        """Lose packets on these links, from the same instant on all."""
        ports = ", ".join(str(self.ports[link]) for link in links)
        chance = f"numgen random mod 100 < {percent}" if percent < 100 else ""
        rules = (
            f"add rule inet faults links tcp {end} {{ {ports} }} {chance} counter drop"
            for end in DIRECTIONS[direction]
        )
        await self.inside.run("nft", "; ".join(rules))

    async def dropped(self):
        """How many packets the present rules have lost."""
        listing = json.loads(await self.inside.run("nft", "--json", "list ruleset"))["nftables"]
        steps = (step for item in listing if "rule" in item for step in item["rule"]["expr"])
        return sum(step["counter"]["packets"] for step in steps if "counter" in step)

    async def heal(self):
        assert await self.dropped(), "the fault touched no packet"
        await self.inside.run("nft", "flush chain inet faults links")

    async def ask(self, verb, **arguments):
        """The result of a command, whatever its outcome."""
        return await asyncio.to_thread(self.client.command, verb, **arguments)

    async def until_daemon(self, read, condition, what):
        """Poll one of the client's methods, also while the front is away."""
        seen = None
        for _ in range(600):
            try:
                if condition(seen := await asyncio.to_thread(read)):
                    return seen
            except ControlError as error:
                seen = error
            await asyncio.sleep(0.05)
        raise AssertionError(f"the daemon did not show {what}: {seen}")

    def fill_disk(self):
        """Needs `small_disk`. Returns the file to delete to make room again."""
        filler = self.data_dir / "filler"
        with pytest.raises(OSError, match=os.strerror(errno.ENOSPC)):
            filler.write_bytes(bytes(DISK_BYTES))
        return filler


@asynccontextmanager
async def isolated_site(folder, setup, *, small_disk=False, **options):
    """A running cell. Whatever the test does to it, two PLCs must never have driven at once."""
    config = tank_config(folder, setup, **options)
    settings = load(config)
    cell = settings.cells[0]
    ports = {plc.name: plc.port for plc in cell.plcs}
    if cell.selector:
        ports[SELECTOR] = cell.selector.device.port
    async with namespace() as inside:
        if small_disk:
            settings.data_dir.mkdir()
            size, place = f"size={DISK_BYTES},mode=750", str(settings.data_dir)
            try:
                await inside.run("mount", "-t", "tmpfs", "-o", size, "tmpfs", place)
            except OSError as error:
                pytest.skip(f"needs permission to mount a tmpfs: {error}")
        data_dir = inside.outside(settings.data_dir)
        client = Client(data_dir)
        daemon = Daemon(config, folder / "daemon.log", client, ControlError, inside.prefix)
        async with Rig(cell, prefixes=dict.fromkeys(ports, inside.prefix)) as rig, daemon:
            try:
                await daemon.start()
                yield IsolatedSite(rig, daemon, client, inside, ports, data_dir)
            finally:
                if daemon.log.exists():
                    print(daemon.log.read_text())  # pytest shows it if the test fails
            assert (await rig.record()).two_drivers_s == 0
