"""Real etcd members on loopback, and two daemons that share the tank through them."""

import asyncio
import json
import signal
import ssl
import subprocess
import time
import urllib.request
import uuid
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass

from plc_supervisor.front.client import Client, ControlError
from plc_supervisor.settings.load import load
from plc_supervisor.sim.daemon import Daemon
from plc_supervisor.sim.example import free_ports
from plc_supervisor.sim.rig import Rig
from tests.support.cell import Site, tank_config
from tests.support.programs import require
from tests.support.wires import Relay


class Members:
    """An etcd cluster. With `tls`, the client's context, it speaks https."""

    def __init__(self, folder, count=3, *, flags=(), tls: ssl.SSLContext | None = None):
        self._folder, self._flags = folder, flags
        ports = free_ports(2 * count)
        self.ports, self._peers = ports[:count], [f"http://127.0.0.1:{p}" for p in ports[count:]]
        self.scheme = "https" if tls else "http"
        self._web = urllib.request.build_opener(
            urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=tls)
        )
        self._processes = []

    def __enter__(self):
        program = require("etcd")
        everyone = ",".join(f"m{index}={url}" for index, url in enumerate(self._peers))
        try:
            for index, peer in enumerate(self._peers):
                command = [
                    program, f"--name=m{index}", f"--data-dir={self._folder}/m{index}",
                    f"--listen-peer-urls={peer}", f"--initial-advertise-peer-urls={peer}",
                    f"--listen-client-urls={self.url(index)}",
                    f"--advertise-client-urls={self.url(index)}", f"--initial-cluster={everyone}",
                    f"--initial-cluster-token={self._peers[0]}", *self._flags,
                ]  # fmt: skip
                with (self._folder / f"m{index}.log").open("wb") as log:
                    self._processes.append(subprocess.Popen(command, stdout=log, stderr=log))
            self._until_ready()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for process in self._processes:
            process.kill()
            process.wait()

    def url(self, index):
        return f"{self.scheme}://127.0.0.1:{self.ports[index]}"

    def call(self, path, body, index=0):
        request = urllib.request.Request(f"{self.url(index)}/v3/{path}", json.dumps(body).encode())
        with self._web.open(request, timeout=10) as response:
            return json.load(response)

    @asynccontextmanager
    async def without_quorum(self):
        for process in self._processes[1:]:
            process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            for process in self._processes[1:]:
                process.send_signal(signal.SIGCONT)
            await asyncio.to_thread(self._until_ready)

    def _until_ready(self):
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline and all(p.poll() is None for p in self._processes):
            with suppress(OSError):
                for index in range(len(self.ports)):
                    self.call("kv/range", {"key": "AA=="}, index)
                return
            time.sleep(0.1)
        raise AssertionError(f"etcd did not start:\n{(self._folder / 'm0.log').read_text()}")


@dataclass
class Node(Site):
    name: str
    relays: list[Relay]

    @property
    def address(self):
        return f"panel of {self.name}"

    @property
    def data_dir(self):
        return self.daemon.config.parent / "data"

    def cut_off(self):
        """From etcd only: it still reaches the PLCs."""
        for relay in self.relays:
            relay.lose("silence")

    async def reconnect(self):
        for relay in self.relays:
            await relay.heal()

    async def follows(self, owner):
        return await self.daemon.until(
            lambda cell: owner.address in cell["reason"], f"{owner.name} as the owner"
        )


@asynccontextmanager
async def two_nodes(folder, members, setup, *, etcd_keys=None, **options):
    """The owner and its peer, in step. Two PLCs must never have driven at once."""
    plant = tank_config(folder, setup, **options)
    prefix, nodes = f"/test/{uuid.uuid4().hex}", []
    async with AsyncExitStack() as stack:
        rig = await stack.enter_async_context(Rig(load(plant).cells[0]))
        for name in ("north", "south"):
            pairs = zip(members.ports, free_ports(len(members.ports)), strict=True)
            relays = [await stack.enter_async_context(Relay(*pair)) for pair in pairs]
            keys = {
                "endpoints": [f"{members.scheme}://127.0.0.1:{relay.port}" for relay in relays],
                "node": name,
                "address": f"panel of {name}",
                "prefix": prefix,
                **(etcd_keys or {}),
            }
            home = folder / name
            home.mkdir()
            table = "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
            (config := home / "tank.toml").write_text(f"{plant.read_text()}\n[etcd]\n{table}")
            daemon = Daemon(config, home / "daemon.log", Client(home / "data"), ControlError)
            nodes.append(Node(rig, await stack.enter_async_context(daemon), name, relays))
        try:
            await asyncio.gather(*(node.daemon.start() for node in nodes))
            first = await nodes[0].daemon.until(
                lambda cell: cell["primary"] or nodes[1].address in cell["reason"], "an owner", 60
            )
            owner, peer = nodes if first["primary"] else nodes[::-1]
            await owner.in_step()
            await peer.follows(owner)
            yield owner, peer
        finally:
            for node in nodes:
                if node.daemon.log.exists():
                    print(f"--- {node.name}\n{node.daemon.log.read_text()}")
        assert (await rig.record()).two_drivers_s == 0
