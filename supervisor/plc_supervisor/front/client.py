"""Talks to a running daemon over its control socket. Needs only the standard library.

The protocol is one JSON object a line, each request answered by one reply.
"""

import json
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Final

SOCKET_NAME: Final = "control.sock"
MAX_REQUEST_BYTES: Final = 256 * 1024
_MAX_PATH_BYTES: Final = 100

Json = dict[str, Any]


class ControlError(Exception):
    """The daemon rejected a request. `code` is bad_request, busy, denied or failed."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


class NoDaemonError(ControlError):
    """Nothing listens on the control socket, so nothing was sent."""

    def __init__(self, message: str) -> None:
        super().__init__("no_daemon", message)


class NoAnswerError(ControlError):
    """The request was sent and not answered: a command may or may not have been carried out."""

    def __init__(self, message: str) -> None:
        super().__init__("no_answer", message)


@contextmanager
def socket_address(data_dir: Path) -> Iterator[str]:
    """A name for the control socket that fits AF_UNIX, however long `data_dir` is."""
    path = str(data_dir / SOCKET_NAME)
    if len(os.fsencode(path)) <= _MAX_PATH_BYTES:
        yield path
        return
    directory = os.open(data_dir, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{directory}/{SOCKET_NAME}"
    finally:
        os.close(directory)


class Client:
    """Each call uses a connection of its own, so a client outlives restarts of the daemon.

    `cell` may be left out where the daemon has only one.
    """

    def __init__(self, data_dir: Path, timeout_s: float = 10.0) -> None:
        self._data_dir, self._timeout_s = data_dir, timeout_s

    def status(self, cell: str | None = None, *, tags: bool = False) -> Json:
        return self.request({"op": "status", "cell": cell, "tags": tags})

    def command(self, verb: str, cell: str | None = None, **arguments: Any) -> Json:
        """Give a command and wait for its result.

        The arguments are `plc`; `tag` and `value` (text) for set; `previous` for restore; and, to
        confirm, `confirmed=True` with the `plc`, `off` and `token` of the first result.
        """
        request = {"op": "command", "verb": verb, "cell": cell, **arguments}
        return self.request(request, extra_s=60.0)

    def reload(self, config: Path | None = None) -> Json:
        """Have the daemon read its file again. If that is not `config`, it says other_config."""
        request = {"op": "reload", "config": str(config.absolute()) if config else None}
        return self.request(request, extra_s=120.0)

    def history(
        self, cell: str | None = None, *, limit: int = 50, since: float | None = None
    ) -> list[Json]:
        reply = self.request({"op": "history", "cell": cell, "limit": limit, "since": since})
        return list(reply["events"])

    def request(self, request: Json, extra_s: float = 0.0) -> Json:
        line = json.dumps(request).encode() + b"\n"
        if len(line) > MAX_REQUEST_BYTES:
            raise ControlError("bad_request", f"a request may have {MAX_REQUEST_BYTES} bytes")
        with socket.socket(socket.AF_UNIX) as link:
            link.settimeout(self._timeout_s)
            self._connect(link)
            link.settimeout(self._timeout_s + extra_s)
            reply = _exchange(link, line)
        if "error" in reply:
            raise ControlError(reply["error"], reply["message"])
        return reply

    def _connect(self, link: socket.socket) -> None:
        try:
            with socket_address(self._data_dir) as address:
                link.connect(address)
        except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
            raise NoDaemonError(f"no daemon is running on {self._data_dir}") from None
        except PermissionError:
            path = self._data_dir / SOCKET_NAME
            raise ControlError("denied", f"you have no permission to use {path}") from None
        except OSError as error:
            raise ControlError("busy", f"the daemon accepts no connection: {error}") from None


def _exchange(link: socket.socket, line: bytes) -> Json:
    try:
        try:  # noqa: SIM105
            link.sendall(line)
        except ConnectionError:
            pass  # A daemon that turns us away closes early; its reason can still be read.
        with link.makefile("rb") as stream:
            reply: Json = json.loads(stream.readline())
    except TimeoutError:
        raise NoAnswerError("the daemon did not answer in time") from None
    except (OSError, ValueError):
        raise NoAnswerError("the daemon closed the connection without an answer") from None
    return reply
