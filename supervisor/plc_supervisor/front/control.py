"""The control socket. File permissions say who may use it; the kernel says who is asking."""

import asyncio
import json
import math
import os
import pwd
import socket
import struct
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any, Final

from plc_supervisor.core.report import Verb
from plc_supervisor.front.client import MAX_REQUEST_BYTES, SOCKET_NAME, Json, socket_address
from plc_supervisor.front.limits import RateLimit
from plc_supervisor.front.model import Command, Model, RequestError
from plc_supervisor.front.reloader import Reloader

MAX_CLIENTS: Final = 64
REQUESTS_PER_S: Final = 500  # for each user
IDLE_S: Final = 10.0
_CREDENTIALS: Final = struct.Struct("iII")  # pid, uid, gid
_FIELDS: Final[dict[str, dict[str, tuple[type, ...]]]] = {
    "status": {"cell": (str,), "tags": (bool,)},
    "history": {"cell": (str,), "limit": (int,), "since": (float, int)},
    "reload": {"config": (str,)},
    "command": {
        **dict.fromkeys(("verb", "cell", "plc", "tag", "value", "token"), (str,)),
        **dict.fromkeys(("previous", "confirmed"), (bool,)),
        "off": (list,),
    },
}


class ControlServer:
    def __init__(self, data_dir: Path, model: Model, reloader: Reloader) -> None:
        self._path, self._model, self._reloader = data_dir / SOCKET_NAME, model, reloader
        self._server: asyncio.Server | None = None
        self._inode = 0
        self._clients = self._answering = 0
        self._rates: defaultdict[int, RateLimit] = defaultdict(lambda: RateLimit(REQUESTS_PER_S))

    @property
    def is_listening(self) -> bool:
        return self._server is not None

    async def listen(self) -> None:
        """The caller's engine owns the data directory, so a socket found there is a dead one."""
        listener = socket.socket(socket.AF_UNIX)
        try:
            self._path.unlink(missing_ok=True)
            os.fchmod(listener.fileno(), 0o600)  # Linux creates the file with this mode.
            with socket_address(self._path.parent) as address:
                listener.bind(address)
            self._path.chmod(0o660)
            self._inode = self._path.stat().st_ino
        except OSError:
            listener.close()
            raise
        self._server = await asyncio.start_unix_server(
            self._serve, sock=listener, limit=MAX_REQUEST_BYTES, backlog=2 * MAX_CLIENTS
        )

    async def close(self, timeout_s: float) -> None:
        """Stop listening, and let answers that are under way go out."""
        if self._server is None:
            return
        with suppress(OSError):
            if self._path.stat().st_ino == self._inode:
                self._path.unlink()
        self._server.close()
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while self._answering:
                    await asyncio.sleep(0.01)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients += 1
        try:
            try:
                if self._clients > MAX_CLIENTS:
                    raise RequestError(f"the daemon serves {MAX_CLIENTS} clients at once", "busy")
                await self._converse(reader, writer)
            except RequestError as error:
                await _send(writer, _failure(error))
        except (OSError, asyncio.CancelledError):
            writer.transport.abort()
        finally:
            self._clients -= 1
            writer.close()

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        link = writer.get_extra_info("socket")
        credentials = link.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
        uid = _CREDENTIALS.unpack(credentials)[1]
        while line := await _read_line(reader):
            if not self._rates[uid].allow():
                raise RequestError(f"over {REQUESTS_PER_S} requests a second", "busy")
            self._answering += 1
            try:
                reply = await self._answer(line, uid)
            except RequestError as error:
                reply = _failure(error)
            finally:
                self._answering -= 1
            await _send(writer, reply)
            await asyncio.sleep(0)  # A client with many requests buffered must take turns.

    async def _answer(self, line: bytes, uid: int) -> Json:
        op, fields = _parse(line)
        if op == "status":
            return self._model.status(**fields)
        if op == "history":
            return {"events": await self._model.history(**fields)}
        if op == "reload":
            return await self._reloader.request(await asyncio.to_thread(_user_name, uid), **fields)
        try:
            verb = Verb(fields.pop("verb", ""))
        except ValueError:
            raise RequestError(f"verb must be one of {', '.join(Verb)}") from None
        off = tuple(fields.pop("off", ()))
        if not all(isinstance(name, str) for name in off):
            raise RequestError("off must be a list of names")
        user = await asyncio.to_thread(_user_name, uid)
        return await self._model.command(Command(verb, off=off, **fields), user)


async def _read_line(reader: asyncio.StreamReader) -> bytes:
    try:
        async with asyncio.timeout(IDLE_S):
            return await reader.readline()
    except ValueError:
        raise RequestError(f"a request may have {MAX_REQUEST_BYTES} bytes") from None


async def _send(writer: asyncio.StreamWriter, reply: Json) -> None:
    writer.write(json.dumps(reply).encode() + b"\n")
    async with asyncio.timeout(IDLE_S):
        await writer.drain()


def _failure(error: RequestError) -> Json:
    return {"error": error.code, "message": str(error)}


def _parse(line: bytes) -> tuple[str, dict[str, Any]]:
    try:
        request = json.loads(line)
    except (ValueError, RecursionError):
        request = None
    if not isinstance(request, dict):
        raise RequestError("a request is one JSON object on one line")
    op = request.pop("op", None)
    if not isinstance(op, str) or op not in _FIELDS:
        raise RequestError(f"op must be one of {', '.join(_FIELDS)}")
    fields = {key: value for key, value in request.items() if value is not None}
    for key, value in fields.items():
        if key not in _FIELDS[op]:
            raise RequestError(f"{op} takes no {key!r}")
        if type(value) not in _FIELDS[op][key]:
            raise RequestError(f"{key} must be of type {_FIELDS[op][key][0].__name__}")
        if isinstance(value, int | float) and not abs(value) < math.ldexp(1, 53):
            raise RequestError(f"{key} is out of range")
    return op, fields


def _user_name(uid: int) -> str:
    """May ask a directory service, so it runs in a thread."""
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:
        return f"uid {uid}"
