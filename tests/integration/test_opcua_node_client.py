"""node-opcua, which shares no code with us, as an operator's client of the real daemon."""

import asyncio
import json
import ssl
from contextlib import asynccontextmanager

from tests.support.cell import BLOCK_LEASE, plcsup, site
from tests.support.node import node_command
from tests.support.operators import PASSWORD, Operators


@asynccontextmanager
async def node_client(ops, home):
    der, key = ops.files("hmi")
    pem = home / "hmi-certificate.pem"
    pem.write_text(ssl.DER_cert_to_PEM_cert(der.read_bytes()))
    command, environment = await asyncio.to_thread(node_command, "client.js", home)
    words = ops.url, pem, key, "urn:test:hmi", ops.server_certificate, "operator"
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        *command, *map(str, words), env=environment, stdin=pipe, stdout=pipe
    )
    try:
        process.stdin.write(f"{PASSWORD}\n".encode())
        yield process
    finally:
        if process.returncode is None:
            process.kill()
        process.stdin.close()
        await process.communicate()


async def step(process, name):
    async for line in process.stdout:
        print(line.decode(), end="")
        if line.startswith(b'{"step"'):
            facts = json.loads(line)
            assert facts.pop("step") == name, facts
            return facts
    raise AssertionError(f"the client ended before {name}")


async def test_an_operators_shift(tmp_path):
    async with site(tmp_path, BLOCK_LEASE, supervised=False) as cell:
        ops = Operators(cell.daemon.config)
        await cell.daemon.start()
        await ops.until_listening()
        old, new = await cell.in_step()
        async with node_client(ops, tmp_path) as client:
            seen = await step(client, "browsed")
            assert seen["mode"] == "SignAndEncrypt"
            assert {"Primary", "State", "Tags", "Switchover"} <= set(seen["cell"])
            assert "level_setpoint" in seen["tags"]
            assert await step(client, "subscribed") == {"primary": old, "written": "Good"}

            await cell.rig.crash(old)
            assert await step(client, "failover") == {"primary": new, "setpoint": 57.5}
            assert (await cell.takeover(old, new)).after["level_setpoint"] == 57.5
            assert await step(client, "acknowledged") == {"status": "Good", "user": "operator"}

            await cell.rig.reboot(old)
            assert await cell.in_step() == (new, old)
            client.stdin.write(b"repaired\n")
            assert await step(client, "switched") == {
                "status": "Good",
                "forbidden": "BadUserAccessDenied",
                "losses": 0,
            }
            await cell.takeover(new, old)
            assert await client.wait() == 0

        _, out, _ = await plcsup("history", ops.config, "--json", "--limit", 500)
        details = [event["details"] for event in json.loads(out)["events"]]
        verbs = {each.get("verb") for each in details if each.get("user") == "operator"}
        assert {"set", "switchover", "disqualify"} <= verbs
        assert PASSWORD not in out + cell.daemon.log.read_text()
