"""What each path answers."""

import re
from importlib.resources import files
from typing import Final

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from plc_supervisor.core.states import State
from plc_supervisor.front.http.metrics import Metrics
from plc_supervisor.front.http.past import Past
from plc_supervisor.front.http.trend import KEPT_S, MAX_PENS
from plc_supervisor.front.model import Model, RequestError

_TYPES: Final = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
}


class Routes:
    def __init__(self, model: Model, past: Past) -> None:
        self._model, self._past = model, past
        self._registry = CollectorRegistry()
        self._registry.register(Metrics(model, past))

    def table(self) -> list[web.RouteDef]:
        handlers: dict[str, Handler] = {
            "/status": self._status,
            "/status.json": self._status,
            "/metrics": self._metrics,
            "/healthz": self._health,
            "/readyz": self._readiness,
            "/recent": self._recent,
            "/pens": self._pens,
        }
        for entry in (files(__package__) / "page").iterdir():
            if kind := _TYPES.get(entry.name.rpartition(".")[2]):
                path = "/" if entry.name == "index.html" else f"/{entry.name}"
                handlers[path] = _constant(entry.read_bytes(), kind)
        return [web.get(path, handler) for path, handler in handlers.items()]

    async def _status(self, request: web.Request) -> web.Response:
        return web.json_response(self._model.status(request.query.get("cell")))

    async def _metrics(self, request: web.Request) -> web.Response:
        encode, kind = choose_encoder("")  # the plain text format, which every scraper reads
        return web.Response(body=encode(self._registry), headers={"Content-Type": kind})

    async def _health(self, request: web.Request) -> web.Response:
        return _verdict(["the engine has stopped reporting"] if self._model.is_stale else [])

    async def _readiness(self, request: web.Request) -> web.Response:
        """Ready means in charge of a primary. A lost standby is an alarm, and still ready."""
        status = self._model.status(request.query.get("cell"))
        driven = (State.REDUNDANT, State.UNPROTECTED, State.SWITCHOVER, State.FAILOVER)
        return _verdict(
            [
                f"{cell['name']} is {cell['state']}: {cell['reason']}"
                for cell in status["cells"]
                if cell["state"] not in driven
            ]
        )

    async def _recent(self, request: web.Request) -> web.Response:
        query = request.query
        cell, seconds = self._model.cell(query.get("cell")), query.get("seconds", "60")
        if not re.fullmatch("[0-9]{1,6}", seconds) or not 1 <= int(seconds) <= KEPT_S:
            raise RequestError(f"seconds must be a whole number from 1 to {KEPT_S}")
        tags = [tag for tag in query.getall("tag") if tag] if "tag" in query else None
        return web.json_response(self._past.recent(cell.name, tags, int(seconds)))

    async def _pens(self, request: web.Request) -> web.Response:
        trend = self._past.cells[self._model.cell(request.query.get("cell")).name].trend
        return web.json_response({"tags": trend.choices(), "most": MAX_PENS})


def _constant(body: bytes, kind: str) -> Handler:
    async def handler(request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=kind, charset="utf-8")

    return handler


def _verdict(problems: list[str]) -> web.Response:
    return web.Response(status=503 if problems else 200, text="\n".join(problems or ["ok"]) + "\n")
