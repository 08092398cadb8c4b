"""Who gets an answer: limits on connections and requests, and the headers of every response."""

import asyncio
import re
from typing import Final, cast

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from plc_supervisor.front.limits import RateLimit
from plc_supervisor.front.model import RequestError
from plc_supervisor.settings.hosts import is_loopback

MAX_CONNECTIONS: Final = 64
CONNECTION_S: Final = 10.0
REQUESTS_PER_S: Final = 100

_PROBES: Final = ("/healthz", "/readyz")
_HOST: Final = re.compile(r"(?:\[([0-9a-f:.]+)\]|([^:\[\]]+))(?::[0-9]{1,5})?")
_HEADERS: Final = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "Server": "plcsup",
}


def guard(local_name: str | None) -> Middleware:
    """`local_name` is the configured host if it is loopback, and turns the Host check on.

    Without that check a web site could point its own name at 127.0.0.1 and read the plant.
    """
    rate = RateLimit(REQUESTS_PER_S)

    def is_addressed_to_us(request: web.Request) -> bool:
        if local_name is None:
            return True
        match = _HOST.fullmatch(request.headers.get("Host", "localhost").lower())
        host = (match[1] or match[2]) if match else ""
        return is_loopback(host) or host == local_name.lower()

    async def answer(request: web.Request, handler: Handler) -> web.StreamResponse:
        if not is_addressed_to_us(request):
            return _refusal(421, "this server is on loopback; ask for localhost or 127.0.0.1")
        if request.method not in ("GET", "HEAD"):
            return _refusal(405, "this server is read-only", {"Allow": "GET, HEAD"})
        if request.path not in _PROBES and not rate.allow():
            return _refusal(429, f"over {REQUESTS_PER_S} requests a second", {"Retry-After": "1"})
        try:
            return await handler(request)
        except RequestError as error:
            return _refusal(400 if error.code == "bad_request" else 503, str(error))
        except web.HTTPException as error:
            return _refusal(error.status, error.reason)

    @web.middleware
    async def middleware(request: web.Request, handler: Handler) -> web.StreamResponse:
        response = await answer(request, handler)
        response.headers.update(_HEADERS)
        response.force_close()
        return response

    return middleware


def _refusal(status: int, text: str, headers: dict[str, str] | None = None) -> web.Response:
    return web.json_response({"error": text}, status=status, headers=headers)


class Door:
    """A connection carries one request and has a deadline, so slow clients cannot pile up.

    When all places are taken the oldest gives way: idle connections do not lock a probe out.
    """

    def __init__(self, runner: web.AppRunner) -> None:
        self._runner = runner
        self._open: dict[asyncio.Transport, asyncio.TimerHandle] = {}

    def admit(self) -> asyncio.Protocol:
        assert self._runner.server is not None
        return _Connection(self, self._runner.server())

    def enter(self, transport: asyncio.Transport) -> None:
        if len(self._open) >= MAX_CONNECTIONS:
            self.drop(next(iter(self._open)))
        loop = asyncio.get_running_loop()
        self._open[transport] = loop.call_later(CONNECTION_S, self.drop, transport)

    def leave(self, transport: asyncio.Transport) -> None:
        if deadline := self._open.pop(transport, None):
            deadline.cancel()

    def drop(self, transport: asyncio.Transport) -> None:
        self.leave(transport)
        transport.abort()

    def close(self) -> None:
        for transport in tuple(self._open):
            self.drop(transport)


class _Connection(asyncio.Protocol):
    """Passes everything on to aiohttp, which has no hook for connections."""

    def __init__(self, door: Door, inner: asyncio.Protocol) -> None:
        self._door, self._inner = door, inner

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._door.enter(self._transport)
        self._inner.connection_made(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._door.leave(self._transport)
        self._inner.connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._inner.data_received(data)

    def eof_received(self) -> bool | None:
        return self._inner.eof_received()

    def pause_writing(self) -> None:
        self._inner.pause_writing()

    def resume_writing(self) -> None:
        self._inner.resume_writing()
