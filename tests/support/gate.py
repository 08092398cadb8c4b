"""A gate between bare masters and a module that judges it. Both are written apart from it."""

import asyncio
import contextlib
import math
import socket
import struct
import sys
from pathlib import Path

from plc_supervisor.gate.relay import Relay
from plc_supervisor.settings.load import load
from plc_supervisor.sim.example import free_ports
from plc_supervisor.sim.process import spawn
from tests.support.modbus_peers import HOST, until

TAGS = Path(__file__).parents[2] / "examples/gate/tags.csv"
A, B, NOBODY = 0, 1, 0xFFFF
AT_REST, DRAINING, SAVING, READING = range(4)
NO_ANSWER = 11


def read(start=0, count=1, code=4):
    return struct.pack(">BHH", code, start, count)


def write(value, address=0):
    return struct.pack(">BHH", 6, address, value)


async def _next_frame(reader):
    head = await reader.readexactly(7)
    return head, await reader.readexactly(int.from_bytes(head[4:6]) - 1)


class Client:
    """A Modbus TCP master that connects when it needs to."""

    def __init__(self, port, source=None):
        self.port, self._source = port, source and (source, 0)
        self.reader = self.writer = None

    async def send(self, pdu, unit=1):
        if self.writer is None:
            opening = asyncio.open_connection(HOST, self.port, local_addr=self._source)
            self.reader, self.writer = await opening
        self.writer.write(struct.pack(">HHHB", 77, 0, len(pdu) + 1, unit) + pdu)

    async def reply(self):
        try:
            async with asyncio.timeout(30):
                head, pdu = await _next_frame(self.reader)
        except (asyncio.IncompleteReadError, ConnectionError) as error:
            self.close()
            raise ConnectionResetError from error
        assert head[:4] == b"\0\x4d\0\0"
        return pdu

    async def ask(self, pdu, unit=1):
        await self.send(pdu, unit)
        return await self.reply()

    async def word(self, address, code=4):
        reply = await self.ask(read(address, 1, code))
        assert reply[:2] == bytes((code, 2)), reply
        return int.from_bytes(reply[2:])

    def close(self):
        if self.writer:
            self.writer.close()
        self.writer = None


class Module:
    """A Modbus TCP module. Input register n holds `level` + n, and every third input is on.

    While `awake` is clear it takes requests in but does nothing. It carries them out afterwards,
    even if their connection has gone, as a frozen device does.
    """

    def __init__(self, port):
        self.port, self.level = port, 100
        self.arrived, self.done = [], []  # requests
        self.awake = asyncio.Event()
        self.awake.set()
        self.instead = None  # takes a request; may return the reply, or b"" for none
        self.on_done = lambda pdu: None
        self._writers = set()

    async def start(self):
        self._server = await asyncio.start_server(self._serve, HOST, self.port)

    def stop(self):
        self._server.close()
        self.hang_up()

    async def close(self):
        self.awake.set()
        self.stop()
        await until(lambda: not self._writers)

    def hang_up(self):
        for writer in self._writers:
            writer.transport.abort()

    @property
    def written(self):
        return [int.from_bytes(pdu[3:]) for pdu in self.done if pdu[0] == 6]

    async def _serve(self, reader, writer):
        self._writers.add(writer)
        with contextlib.suppress(asyncio.IncompleteReadError, OSError, asyncio.CancelledError):
            while True:
                head, pdu = await _next_frame(reader)
                self.arrived.append(pdu)
                await self.awake.wait()
                reply = self.instead(pdu) if self.instead else None
                if reply is None:
                    self.done.append(pdu)
                    self.on_done(pdu)
                    reply = self._reply(pdu)
                if reply and not writer.is_closing():
                    writer.write(head[:4] + (len(reply) + 1).to_bytes(2) + head[6:] + reply)
        writer.transport.abort()
        self._writers.remove(writer)

    def _reply(self, pdu):
        if pdu[0] not in (1, 2, 3, 4, 23):
            return pdu[:5] if pdu[0] in (15, 16) else pdu
        start, count = struct.unpack_from(">HH", pdu, 1)
        if pdu[0] > 2:
            data = b"".join((self.level + start + n).to_bytes(2) for n in range(count))
        else:
            bits = sum(((start + n) % 3 == 0) << n for n in range(count))
            data = bits.to_bytes((count + 7) // 8, "little")
        return bytes((pdu[0], len(data))) + data


def gate_config(folder, urls=(None,), *, timeout="30s", hosts=(HOST, HOST), **io_keys):
    """Returns the file, the selector's port, and for each module its own, a's and b's port."""
    first, second, control, *rest = free_ports(3 + 3 * len(urls))
    ports = [rest[at : at + 3] for at in range(0, len(rest), 3)]
    text = f"""
        data_dir = "data"
        [[cell]]
        name = "tank"
        mode = "block"
        scan = "20ms"
        longest_scan = "200ms"
        timeout = "{timeout}"
        flap_limit = 20
        tags = "{TAGS}"
        plc = [
            {{ name = "a", url = "modbus://{hosts[0]}:{first}" }},
            {{ name = "b", url = "modbus://{hosts[1]}:{second}" }},
        ]
        [cell.fence]
        kind = "selector"
        url = "modbus://{HOST}:{control}"
        select = "holding:0"
        feedback = "input:0"
        travel = "20ms"
    """
    keys = {"request_timeout": "20s", "max_age": "60s", **io_keys}
    for url, (own, a, b) in zip(urls, ports, strict=True):
        text += f"""
            [[cell.fence.io]]
            url = "{url or f"modbus://{HOST}:{own}"}"
            listen = {{ a = "{HOST}:{a}", b = "{HOST}:{b}" }}
        """
        text += "".join(f'{key} = "{value}"\n' for key, value in keys.items())
    (folder / "plant.toml").write_text(text)
    return folder / "plant.toml", control, ports


class Bench:
    """The modules, a master of each PLC for the first of them, and the supervisor's end."""

    def __init__(self, folder, urls=(None,), **keys):
        self.config, control, self.ports = gate_config(folder, urls, **keys)
        self.modules = [Module(own) for own, _, _ in self.ports]
        self.module = self.modules[0]
        self._clients = []
        self.control, self.a, self.b = map(self.client, (control, *self.ports[0][1:]))

    def client(self, port, source=None):
        self._clients.append(Client(port, source))
        return self._clients[-1]

    async def __aenter__(self):
        for module in self.modules:
            await module.start()
        return self

    async def __aexit__(self, *_):
        self.hang_up()
        for module in self.modules:
            await module.close()

    def hang_up(self):
        for client in self._clients:
            client.close()

    async def feedback(self):
        return await self.control.word(0)

    async def select(self, plc):
        assert await self.control.ask(write(plc)) == write(plc)

    async def until(self, address, value):
        async with asyncio.timeout(30):
            while await self.control.word(address) != value:
                await asyncio.sleep(0.002)

    async def until_step(self, step):
        await self.until(1003, step)

    async def change_over(self, plc):
        await self.select(plc)
        await self.until(0, plc)

    async def stays(self, plc, polls=30):
        """The feedback shows `plc` for far longer than a changeover takes."""
        for _ in range(polls):
            assert await self.feedback() == plc
            await asyncio.sleep(0.005)


@contextlib.asynccontextmanager
async def gated(folder, urls=(None,), saved="a", **keys):
    """A gate in this process. An exception that escapes it fails the test."""
    errors = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context))
    async with Bench(folder, urls, **keys) as bench:
        bench.log, bench.saves = [], []
        cell = load(bench.config).cells[0]
        relay = Relay(
            cell, saved, bench.saves.append, lambda *line: bench.log.append(line), -math.inf
        )
        running = asyncio.ensure_future(relay.run())
        try:
            await relay.open()
            yield bench
            assert not running.done()
        finally:
            running.cancel()
            await relay.close()
    assert errors == []


class GateProcess:
    """`plcsup gate`, as a user starts it."""

    def __init__(self, config, port, **environment):
        self.config, self._port, self._environment = config, port, environment
        self.log = config.with_name("gate.log")
        self.selection = config.parent / "data/gate/tank/selection"
        self.process = None

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        await self.kill()
        print(self.log.read_text())  # pytest shows it if the test fails
        assert "Traceback" not in self.log.read_text()

    async def start(self):
        command = sys.executable, "-m", "plc_supervisor", "gate", str(self.config)
        with self.log.open("ab") as log:
            self.process = await spawn(
                command, stdout=log, stderr=log, env=self._environment or None
            )
        async with asyncio.timeout(60):
            while True:
                assert self.process.returncode is None, self.log.read_text()
                with contextlib.suppress(OSError):
                    socket.create_connection((HOST, self._port)).close()
                    return
                await asyncio.sleep(0.01)

    async def logged(self, words):
        await until(lambda: words in self.log.read_text())
        return self.log.read_text()

    async def kill(self):
        if self.process and self.process.returncode is None:
            self.process.kill()
            await self.process.wait()
