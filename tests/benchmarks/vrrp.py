"""The comparison: keepalived at VRRP's shortest interval, between two network namespaces.

The namespaces have no name, and no link but the one between them. They end with their processes.
"""

import asyncio
import random
import shutil
import signal
import tempfile
import time
from contextlib import AsyncExitStack
from datetime import datetime
from pathlib import Path

from plc_supervisor.sim.process import SimError, signal_group, spawn

ADDRESS = "192.0.2.100"
INTERVAL_S = 0.01

_PIPE = asyncio.subprocess.PIPE
_PATIENCE_S = 10.0
# The highest priority that a backup may have gives the shortest wait.
_CONFIG = f"""\
global_defs {{
    vrrp_version 3
}}
vrrp_instance bench {{
    state BACKUP
    interface link0
    virtual_router_id 51
    priority 254
    nopreempt
    advert_int {INTERVAL_S}
    virtual_ipaddress {{
        {ADDRESS}/32
    }}
}}
"""


def missing():
    return [name for name in ("keepalived", "ip", "unshare", "nsenter") if not shutil.which(name)]


async def _end(process):
    signal_group(process, signal.SIGKILL)
    await process.communicate()


async def _line_with(process, wanted):
    async with asyncio.timeout(_PATIENCE_S):
        last = ""
        while line := (await process.stdout.readline()).decode():
            if wanted(line):
                return line
            last = line
    raise SimError(f"a process of the VRRP comparison ended: {last.strip()}")


class Router:
    def __init__(self, stack, folder):
        self._stack, self._folder = stack, folder
        self._prefix, self.pid, self._monitor, self._keepalived = [], 0, None, None

    async def _spawn(self, *words):
        streams = {"stdin": _PIPE, "stdout": _PIPE, "stderr": asyncio.subprocess.STDOUT}
        process = await spawn([*self._prefix, *map(str, words)], **streams)
        self._stack.push_async_callback(_end, process)
        return process

    async def ip(self, words):
        process = await self._spawn("ip", *words.split())
        out, _ = await process.communicate()
        if process.returncode:
            raise SimError(f"ip {words}: {out.decode().strip()}")
        return out.decode()

    async def create(self):
        holder = await self._spawn("unshare", "--net", "sh", "-c", "echo ready && exec cat")
        await _line_with(holder, lambda line: line == "ready\n")
        self.pid, self._prefix = holder.pid, ["nsenter", f"--target={holder.pid}", "--net"]
        self._monitor = await self._spawn("ip", "-tshort", "-oneline", "monitor", "address")
        self._folder.mkdir()
        (self._folder / "conf").write_text(_CONFIG)

    async def start(self):
        await self.ip(f"address flush dev link0 to {ADDRESS}/32")
        for stale in self._folder.glob("*.pid"):
            stale.unlink()
        self._keepalived = await self._spawn(
            "keepalived", "--dont-fork", "--log-console", "--no-syslog", "--vrrp", "--dont-respawn",
            f"--use-file={self._folder}/conf", f"--pid={self._folder}/main.pid",
            f"--vrrp_pid={self._folder}/vrrp.pid",
        )  # fmt: skip
        await _line_with(self._keepalived, lambda line: "Entering BACKUP" in line)

    async def kill(self):
        """Both of its processes at once, so that neither sends a farewell."""
        await _end(self._keepalived)

    async def has_address(self):
        return ADDRESS in await self.ip("address show dev link0")

    async def gained_address(self, since):
        """When it first did so after that time of day."""

        def stamp(line):
            return datetime.fromisoformat(line[1 : line.index("]")]).timestamp()

        def is_gain(line):
            return ADDRESS in line and "Deleted" not in line and stamp(line) > since

        return stamp(await _line_with(self._monitor, is_gain))


async def repeat(series, rounds):
    """Fill a series with the times from killing the master until the backup has the address."""
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        master, backup = routers = [Router(stack, folder / name) for name in "ab"]
        for router in routers:
            await router.create()
        await master.ip(f"link add link0 type veth peer name link0 netns {backup.pid}")
        for host, router in enumerate(routers, 1):
            await router.ip(f"address add 192.0.2.{host}/24 dev link0")
            await router.ip("link set link0 up")
        await master.start()
        await master.gained_address(0)
        for _ in range(rounds):
            await backup.start()
            await asyncio.sleep(10 * INTERVAL_S)
            if await backup.has_address():
                series.extra += 1
                master, backup = backup, master
            await asyncio.sleep(random.uniform(1, 3) * INTERVAL_S)
            killed_at = time.time()
            await master.kill()
            series.gaps_ms.append(1000 * (await backup.gained_address(killed_at) - killed_at))
            master, backup = backup, master
