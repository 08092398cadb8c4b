"""What the commands and servers of this tree give against the simulator, one fact a line.

The recorder runs this on older trees too, so it uses only what every release has.
"""

import asyncio
import json
import re
import urllib.request
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from asyncua import ua

from plc_supervisor.front.http.metrics import GAUGES
from tests.support.cell import BLOCK_LEASE, DIRECT_SELECTOR, plc_of, plcsup, site
from tests.support.operators import NAMESPACE, Operators

MODELS = Path(__file__).parents[2] / "examples/reliability"
ROUTES = ("/", "/healthz", "/metrics", "/pens", "/readyz", "/recent", "/status", "/status.json")
RATES = {"mtbf": "20y", "mttr": "8h"}
PLANT = {
    "voter_keys": {},
    "recipe_words": 4,
    "plc_keys": {"a": RATES, "b": RATES},
    "cell_keys": {
        "ride_through": "5s", "supervisor_mtbf": "2y", "supervisor_mttr": "4h", "coverage": 0.99,
    },
}  # fmt: skip


def keys(value, path=""):
    """The path of every key. An event's details depend on its kind, which the path then names."""
    if isinstance(value, list):
        return {key for item in value for key in keys(item, f"{path}[]")}
    found = set()
    for key, item in value.items() if isinstance(value, dict) else ():
        inner = f"{path}.{key}" + (f"({value.get('kind')})" if key == "details" else "")
        found |= {inner, *keys(item, inner)}
    return found


class Seen(set):
    def note(self, label, value):
        self.update(f"json {label} {key}" for key in keys(value))
        return value

    async def ask(self, verb, *words, label=None, codes=(0,)):
        code, out, err = await plcsup(verb, *words, "--json")
        assert code in codes, f"{verb}: {code}: {out}{err}"
        return self.note(label or verb, json.loads(out))


async def eventually(attempt, what):
    for _ in range(1200):
        with suppress(OSError):
            if found := await attempt():
                return found
        await asyncio.sleep(0.1)
    raise AssertionError(f"{what} did not come")


async def _web(seen, listen):
    def get(route):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{listen.port}{route}", timeout=60) as reply:
            return reply.headers.get_content_type(), reply.read().decode()

    async def has_trend():
        recent = json.loads((await asyncio.to_thread(get, "/recent"))[1])
        return recent["spans"] and recent["handovers"]

    await eventually(has_trend, "the web server")
    for route in ROUTES:
        kind, body = await asyncio.to_thread(get, route)
        seen.add(f"route GET {route} {kind}")
        if kind == "application/json":
            seen.note(route, json.loads(body))
        seen.update(f"metric {each}" for each in re.findall(r"^# TYPE (.*)", body, re.M))
        for name, labels in re.findall(r"^(plcsup_\w+)\{(.*)\}", body, re.M):
            seen.update(f"metric {name} label {each}" for each in re.findall(r'(\w+)="', labels))
    for name, (labels, _) in GAUGES.items():  # some have a sample only after a failure
        seen.update(f"metric plcsup_{name} label {each}" for each in labels)


async def _nodes(seen, client):
    index = await client.get_namespace_index(NAMESPACE)
    level, met = [client.nodes.objects, client.get_node(ua.ObjectIds.BaseObjectType)], set()
    while level:
        parent = level.pop()
        for child in await parent.get_children_descriptions():
            node, is_ours = client.get_node(child.NodeId), child.NodeId.NamespaceIndex == index
            if node in met or not (is_ours or child.NodeClass == ua.NodeClass.ObjectType):
                continue
            met.add(node)
            level.append(node)
            if is_ours:
                line = f"node {child.NodeId.Identifier} {child.NodeClass.name}"
                if child.NodeClass == ua.NodeClass.Variable:
                    type = (await node.read_data_type()).Identifier
                    line += f" {ua.ObjectIdNames.get(type, type)}"
                seen.add(line)


@asynccontextmanager
async def _served(folder, setup, **options):
    async with site(folder, setup, supervised=False, servers=("http", "opcua"), **options) as cell:
        operators = Operators(cell.daemon.config)
        await cell.daemon.start()
        await cell.in_step()
        yield cell, operators


async def lease(folder):
    """Block mode with a voter: every command that it takes, and both servers."""
    seen = Seen()
    async with _served(folder, BLOCK_LEASE, **PLANT) as (cell, operators):
        config = cell.daemon.config
        await cell.daemon.until(lambda status: status["availability"], "its figures", 120)
        await seen.ask("status", config, "--tags")
        await _web(seen, operators.settings.http)
        async with operators.connect("engineer") as client:
            await _nodes(seen, client)
        await seen.ask("check", config)
        await seen.ask("probe", config, codes=(0, 1))
        await seen.ask("user", config, "list")
        await seen.ask("cert", config, "list", label="cert-list")
        await seen.ask("cert", config, "show", label="cert-show")
        await seen.ask("set", config, "level_setpoint", "61")
        await seen.ask("status", config, "--cell", "none", label="error", codes=(2,))
        await seen.ask("update", config, codes=(5,))
        await seen.ask("failover", config, label="failover-asks", codes=(7,))
        await seen.ask("restore", config, label="restore-asks", codes=(7,))
        for verb, *words in (
            *(["pause"], ["resume"], ["disqualify"], ["resync"], ["switchover"]),
            *(["failover", "--yes"], ["restore", "--yes"], ["drill"], ["reload"]),
        ):
            await seen.ask(verb, config, *words)
            if verb not in ("pause", "disqualify"):
                primary, standby = await cell.in_step()
        await cell.rig.crash(primary)
        await cell.daemon.until(
            lambda status: status["primary"] == standby and status["alarms"], "the failover"
        )
        failed = await seen.ask("status", config, label="status-failed", codes=range(10))
        seen -= {line for line in seen if line.startswith("json status-failed")}
        seen.note("status", {"cells": [failed["cells"][0] | {"availability": None}]})
        assert await cell.daemon.stop() == 0
        await seen.ask("history", config, "--limit", "1000")
        await seen.ask("report", config)
    return seen


async def selector(folder):
    """Direct mode behind a selector."""
    seen = Seen()
    async with _served(folder, DIRECT_SELECTOR, recipe_words=4) as (cell, operators):
        async with operators.connect("viewer") as client:
            await _nodes(seen, client)
        await seen.ask("check", cell.daemon.config)
        await seen.ask("probe", cell.daemon.config, codes=(0, 1))
        await seen.ask("drill", cell.daemon.config)
    return seen


async def manual(folder):
    seen = Seen()
    async with site(folder, "block+manual") as cell:
        await cell.daemon.until(
            lambda status: any(plc["qualified"] for plc in status["plcs"]), "a standby"
        )
        primary = (await cell.daemon.status())["primary"]
        await cell.rig.crash(primary)
        await cell.daemon.until(
            lambda status: status["state"] == "blocked" and not plc_of(status, primary)["healthy"],
            "a cell that waits for an operator",
        )
        await seen.ask("confirm-off", cell.daemon.config, primary, "--yes")
    return seen


async def demo(folder):
    seen = Seen()
    await seen.ask("demo", "--slow", "5", codes=(0, 1))
    return seen


async def reliability(folder):
    seen = Seen()
    for model in sorted(MODELS.glob("*.toml")):
        await seen.ask("reliability", model, label=f"reliability({model.stem})")
    return seen


RUNS = {run.__name__: run for run in (lease, selector, manual, demo, reliability)}
