"""Has this tree write the files that a plant keeps, and says what it reads from them."""

import base64
import json
import shutil
from pathlib import Path

from plc_supervisor.journal.reader import Reader
from plc_supervisor.settings.load import load
from plc_supervisor.settings.resolved import USERS_FILE
from tests.released.served import PLANT, eventually
from tests.support.cell import BLOCK_LEASE, plcsup, run_on, site
from tests.support.etcd import Members, two_nodes
from tests.support.operators import PASSWORD

TANK = Path(__file__).parents[2] / "examples/tank"
USERS = {"vera": "viewer", "otto": "operator", "edith": "engineer"}
LEVEL = 63.5
LEASE = '[cell.fence]\nkind = "lease"\noutput_cutoff = "60ms"\ninterlock = true\n'


def dump(path, value):
    path.write_text(json.dumps(value, indent=1, sort_keys=True) + "\n")


async def _output(*words, stdin=b""):
    code, out, err = await plcsup(*words, stdin=stdin)
    assert code == 0, out + err
    return out


async def readings(config, until):
    """All that this tree makes of the journal beside `config`."""
    settings = load(config)
    reader, cell = Reader(settings.data_dir), settings.cells[0]
    memory, image = reader.memory(cell), reader.image(cell.name)
    return {
        "history": json.loads(await _output("history", config, "--limit", "1000", "--json")),
        "report": json.loads(await _output("report", config, "--until", until, "--json")),
        "memory": {
            "term": memory.term,
            "paused": memory.paused,
            "disqualified": sorted(memory.disqualified),
            "setpoints": [[patch.word, patch.data.hex()] for patch in memory.setpoints],
        },
        "image": {"data": image.data.hex(), "program": image.program, "stamp": list(image.stamp)},
    }


async def journal(scratch, out):
    async with site(scratch, BLOCK_LEASE, **PLANT) as cell:
        config = cell.daemon.config
        old, new = await cell.in_step()
        await cell.set_level(LEVEL)
        await cell.rig.crash(old)
        await cell.takeover(old, new)
        await cell.rig.reboot(old)
        await cell.in_step()
        await cell.command("switchover")
        await cell.in_step()
        await cell.command("pause")
        await cell.command("disqualify", new)
        await run_on(cell.rig)
        assert await cell.daemon.stop() == 0
    for name, role in USERS.items():
        await _output("user", config, "add", name, "--role", role, stdin=PASSWORD.encode())
    (out / "data" / USERS_FILE).parent.mkdir(parents=True)
    shutil.copy(config, out)
    for name in ("journal.db", USERS_FILE):
        shutil.copy(scratch / "data" / name, out / "data" / name)
    until = json.loads(await _output("history", config, "--json"))["events"][-1]["time"]
    dump(out / "readings.json", {"until": until, **await readings(config, until)})


def held_by(members):
    everything = members.call("kv/range", {"key": "AA==", "range_end": "AA=="}).get("kvs", ())
    pairs = (
        (base64.b64decode(kv[part]).decode() for part in ("key", "value")) for kv in everything
    )
    return dict(map(tuple, pairs))


async def etcd(scratch, out):
    with Members(scratch, 1) as members:
        keys = {"prefix": "/plcsup"}
        async with two_nodes(scratch, members, BLOCK_LEASE, etcd_keys=keys) as (owner, _):
            _, standby = await owner.in_step()
            await owner.command("pause")
            await owner.command("disqualify", standby)

            async def records():
                held = held_by(members)
                return held if json.loads(held["/plcsup/cell/tank"])["disqualified"] else None

            dump(out / "records.json", await eventually(records, "the ledger"))


async def programs(scratch, out):
    for dialect in ("openplc", "codesys"):
        (folder := out / dialect).mkdir()
        for name in ("tank.toml", "tags.csv", "tank-logic.st"):
            shutil.copy(TANK / name, folder)
        config = folder / "tank.toml"
        text = config.read_text().partition("\n")[2]
        if dialect == "codesys":
            text = text.partition("[cell.fence]")[0] + LEASE
        config.write_text(text)
        await _output("generate", config, "--dialect", dialect)


WRITERS = {write.__name__: write for write in (journal, etcd, programs)}
