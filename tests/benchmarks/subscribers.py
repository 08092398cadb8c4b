"""The OPC UA clients of `tests.benchmarks.clients`, in a process of their own.

Arguments: the configuration, the number of clients and the publishing interval in ms. It answers
lines on stdin: `count` with the notifications so far, and `behind N` with the number of clients
whose scan count does not reach N.
"""

import asyncio
import sys
from contextlib import AsyncExitStack, suppress
from pathlib import Path

from asyncua import Client, ua

from plc_supervisor.settings.load import load

_CHUNK = 250
_FIRST_VALUES_S = 300
_CATCH_UP_S = 10


class Listener:
    def __init__(self):
        self.count, self.scan, self.heard = 0, 0, set()

    def datachange_notification(self, node, value, data):
        name = node.nodeid.Identifier
        self.count += 1
        self.heard.add(name)
        if name == "tank.Tags.scan_count" and data.monitored_item.Value.StatusCode.is_good():
            self.scan = value


async def subscribe(client, names, interval_ms):
    index, listener = await client.get_namespace_index("urn:plc-supervisor"), Listener()
    nodes = [client.get_node(ua.NodeId(f"tank.Tags.{name}", index)) for name in names]
    subscription = await client.create_subscription(interval_ms, listener)
    for start in range(0, len(nodes), _CHUNK):
        chunk = nodes[start : start + _CHUNK]
        handles = await subscription.subscribe_data_change(
            chunk, queuesize=1, sampling_interval=interval_ms
        )
        if refused := [handle for handle in handles if isinstance(handle, ua.StatusCode)]:
            raise SystemExit(f"the server refused {len(refused)} items: {refused[0].name}")
    return listener


async def until(condition, timeout_s):
    async with asyncio.timeout(timeout_s):
        while not condition():
            await asyncio.sleep(0.1)


async def behind(listeners, scan):
    with suppress(TimeoutError):
        await until(lambda: all(each.scan >= scan for each in listeners), _CATCH_UP_S)
    return sum(each.scan < scan for each in listeners)


async def main(config, count, interval_ms):
    settings = load(Path(config))
    url = f"opc.tcp://{settings.opcua.host}:{settings.opcua.port}"
    names = [tag.name for tag in settings.cells[0].tags]
    async with AsyncExitStack() as stack:
        listeners = []
        for _ in range(int(count)):
            client = Client(url, timeout=60, watchdog_intervall=30)
            client.session_timeout = 120_000
            await stack.enter_async_context(client)
            listeners.append(await subscribe(client, names, int(interval_ms)))
        await until(lambda: all(len(e.heard) == len(names) for e in listeners), _FIRST_VALUES_S)
        while words := (await asyncio.to_thread(sys.stdin.readline)).split():
            if words[0] == "behind":
                print(await behind(listeners, float(words[1])), flush=True)
            else:
                print(sum(each.count for each in listeners), flush=True)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
