"""Runs the HTTP server on the address in `[http]`."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import AsyncExitStack

from aiohttp import web
from aiohttp.http import HttpProcessingError

from plc_supervisor.front.http.guards import Door, guard
from plc_supervisor.front.http.past import Past
from plc_supervisor.front.http.routes import Routes
from plc_supervisor.front.model import Model
from plc_supervisor.settings.hosts import is_loopback
from plc_supervisor.settings.resolved import Settings


async def serve(settings: Settings, model: Model, ready: Callable[[], object]) -> None:
    assert settings.http is not None
    log = logging.getLogger(__name__)
    log.addFilter(_is_our_fault)
    async with AsyncExitStack() as stack:
        past = Past(model)
        stack.callback(model.listen(past.notice))
        await past.recall()

        app = web.Application()
        runner = web.AppRunner(
            app, access_log=None, logger=log, shutdown_timeout=0.5, auto_decompress=False
        )
        door = Door(runner)
        server = await asyncio.get_running_loop().create_server(
            door.admit, settings.http.host, settings.http.port, start_serving=False
        )
        stack.callback(server.close)
        is_local = all(is_loopback(each.getsockname()[0]) for each in server.sockets)
        app.middlewares.append(guard(settings.http.host if is_local else None))
        app.add_routes(Routes(model, past).table())
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        stack.callback(door.close)
        await server.start_serving()
        ready()
        await asyncio.Event().wait()


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A client must not be able to fill the log with malformed requests."""
    error = record.exc_info[1] if record.exc_info else None
    return not isinstance(error, HttpProcessingError | ConnectionError)
