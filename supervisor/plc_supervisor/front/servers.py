"""Keeps the operators' network servers running. One that fails is an alarm and is tried again."""

import asyncio
import importlib
from typing import Final

from plc_supervisor.front.model import Model
from plc_supervisor.settings.resolved import Settings

_RETRY_S: Final = 5.0


class Servers:
    """Each server's module has `async serve(settings, model, ready)`, which runs until cancelled.

    It calls `ready()` once it listens.
    """

    def __init__(self, settings: Settings, model: Model) -> None:
        self._settings, self._model = settings, model
        self.alarms: dict[str, str] = {}

    async def run(self) -> None:
        listens = {"http": self._settings.http, "opcua": self._settings.opcua}
        async with asyncio.TaskGroup() as group:
            for name in (name for name, listen in listens.items() if listen is not None):
                group.create_task(self._keep(name))

    async def _keep(self, name: str) -> None:
        alarm = f"{name}_server"
        # The import takes a second, in which commands and the journal should go on.
        module = await asyncio.to_thread(importlib.import_module, f"{__package__}.{name}.service")
        while True:
            try:
                await module.serve(self._settings, self._model, lambda: self.alarms.pop(alarm, ""))
            except Exception as error:  # noqa: BLE001 - the journal and the commands must go on
                self.alarms[alarm] = f"the [{name}] server is not running: {error}"
            await asyncio.sleep(_RETRY_S)
