"""Runs the OPC UA server for operators."""

import gc
from collections.abc import Callable

from plc_supervisor.front.model import Model
from plc_supervisor.front.opcua import security
from plc_supervisor.front.opcua.plant import Plant
from plc_supervisor.front.opcua.space import NAMESPACE
from plc_supervisor.settings.resolved import Settings


async def serve(settings: Settings, model: Model, ready: Callable[[], object]) -> None:
    server = await security.make_server(settings, model.record)
    plant = Plant(server, await server.register_namespace(NAMESPACE), model, settings.etcd)
    stop_listening = model.listen(plant.hear)
    try:
        await plant.build()
        security.on_write(server, plant.write)
        async with server:
            gc.freeze()  # a full collection over the address space would stall the loop
            ready()
            await plant.follow()
    finally:
        stop_listening()
        gc.unfreeze()
