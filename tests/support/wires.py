"""What lies between a link and a device: a TCP relay that can fail, a pty pair, an RTU server."""

import asyncio
import contextlib
import subprocess
from pathlib import Path

from tests.support.modbus_peers import HOST, until
from tests.support.programs import require


class Relay:
    """One network path to a port on loopback."""

    def __init__(self, target_port, port):
        self.port, self._target = port, target_port
        self._silent = False
        self._writers = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, HOST, self.port)
        return self

    async def __aexit__(self, *_):
        self.lose("refusal")
        await until(lambda: not self._writers)

    def lose(self, how):
        self._silent = how == "silence"
        if not self._silent:
            self._server.close()
            for writer in self._writers:
                writer.transport.abort()

    async def heal(self):
        self._silent = False
        if not self._server.is_serving():
            await self.__aenter__()

    async def _serve(self, reader, writer):
        self._writers.add(writer)
        try:
            with contextlib.suppress(OSError):
                answers, onward = await asyncio.open_connection(HOST, self._target)
                await asyncio.gather(self._pump(reader, onward), self._pump(answers, writer))
        finally:
            writer.transport.abort()
            self._writers.remove(writer)

    async def _pump(self, reader, writer):
        with contextlib.suppress(OSError):
            while data := await reader.read(4096):
                if not self._silent:
                    writer.write(data)
        writer.transport.abort()


@contextlib.asynccontextmanager
async def running(*command, **streams):
    process = await asyncio.create_subprocess_exec(*command, **streams)
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.kill()
        await process.communicate()


@contextlib.asynccontextmanager
async def pty_pair(near):
    """A cable whose near end appears at the path `near`. Yields the far end's path."""
    far = near.with_suffix(".far")
    async with running(require("socat"), *(f"pty,rawer,link={end}" for end in (near, far))):
        await until(lambda: near.exists() and far.exists())
        yield far
    near.unlink()
    far.unlink()


def build_rtu_plc(folder):
    """Compile the libmodbus server for a cable's far end. Returns the program's path."""
    require("/usr/include/stdio.h")
    require("/usr/include/modbus/modbus.h")
    source, binary = Path(__file__).with_name("rtu_plc.c"), folder / "rtu_plc"
    subprocess.run([require("gcc"), source, "-o", binary, "-lmodbus"], check=True)
    return binary
