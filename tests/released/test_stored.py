"""The journal, users file and etcd records that a release wrote are read whole."""

import base64
import json
import re
import shutil

import pytest
from asyncua.ua.uaerrors import BadUserAccessDenied

from plc_supervisor.engine.cluster.gateway import Stored
from plc_supervisor.engine.cluster.records import Ledger, Owner
from plc_supervisor.front.client import Client, ControlError
from plc_supervisor.front.opcua.security.users import Users, has_password
from plc_supervisor.settings.load import load
from plc_supervisor.sim.daemon import Daemon
from plc_supervisor.sim.example import free_ports
from plc_supervisor.sim.rig import Rig
from tests.released.records import each_release
from tests.released.stored import LEVEL, USERS, readings
from tests.support.cell import BLOCK_LEASE, Site, plc_of, run_on, tank_config
from tests.support.etcd import Members
from tests.support.operators import PASSWORD, Operators, node_of

pytestmark = each_release
PORT = re.compile(r"(?<=127\.0\.0\.1:)\d+")


def differences(old, new, path=""):
    """Where `new` is not `old`. It may have more keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key in new:
                yield from differences(value, new[key], f"{path}.{key}")
            else:
                yield f"{path}.{key} is gone"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{path}[{index}]")
    elif new != (pytest.approx(old, rel=1e-9, abs=0) if isinstance(old, float) else old):
        yield f"{path} was {old!r} and is {new!r}"


def copy_of(release, folder):
    """The configuration of a copy of the plant, on free ports, and what the release read there."""
    config = shutil.copytree(release / "journal", folder / "plant") / "tank.toml"
    ports = free_ports(len(PORT.findall(text := config.read_text())))
    config.write_text(PORT.sub(lambda _: str(ports.pop()), text))
    return config, json.loads(config.with_name("readings.json").read_text())


def daemon_of(config):
    return Daemon(config, config.with_name("log"), Client(load(config).data_dir), ControlError)


def records_of(release):
    return json.loads((release / "etcd/records.json").read_text())


@pytest.mark.slow
async def test_history_report_and_memory_are_what_the_release_gave(tmp_path, release):
    config, then = copy_of(release, tmp_path)
    until = then.pop("until")
    assert list(differences(then, await readings(config, until))) == []


def test_a_changed_or_missing_reading_is_caught(release):
    then, now = (json.loads((release / "journal/readings.json").read_text()) for _ in range(2))
    now["memory"] |= {"paused": False, "new": 1}
    del now["history"]["events"][0]["kind"]
    assert list(differences(then, now)) == [
        ".history.events[0].kind is gone",
        ".memory.paused was True and is False",
    ]


@pytest.mark.slow
async def test_a_daemon_goes_on_from_the_journal(tmp_path, release):
    config, then = copy_of(release, tmp_path)
    async with Rig(load(config).cells[0]) as rig, daemon_of(config) as daemon:
        cell = Site(rig, daemon)
        await daemon.start()
        status = await daemon.until(
            lambda now: now["state"] == "blocked" and all(p["healthy"] for p in now["plcs"]),
            "blank PLCs",
        )
        assert status["paused"]
        assert status["term"] > then["memory"]["term"]
        await cell.command("restore", "--yes")
        assert (await run_on(rig, 2)).values["level_setpoint"] == LEVEL
        (barred,) = then["memory"]["disqualified"]
        assert "disqualified" in plc_of(await daemon.status(), barred)["reason"]
        old = then["history"]["events"]
        events = (await cell.command("history", "--limit", "1000"))["events"]
        assert len(events) > len(old)
        assert list(differences(old, events[: len(old)])) == []


def test_the_users_keep_their_roles_and_passwords(release):
    users = Users(release / "journal/data").read()
    assert {name: str(user.role) for name, user in users.items()} == USERS
    assert has_password(users["otto"], PASSWORD)
    assert not has_password(users["otto"], PASSWORD.upper())


@pytest.mark.slow
async def test_the_users_log_in(tmp_path, release):
    config, _ = copy_of(release, tmp_path)
    operators = Operators(config, users=False)
    operators.make_station("hmi")
    async with daemon_of(config) as daemon:
        await daemon.start()
        for name in USERS:
            async with operators.connect(name) as client:
                await (await node_of(client, "tank.State")).read_browse_name()
        with pytest.raises(BadUserAccessDenied):
            async with operators.connect("otto", password=PASSWORD.upper()):
                pass


@pytest.mark.parametrize(("key", "kind"), [("owner", Owner), ("cell", Ledger)])
def test_an_etcd_record_decodes_and_is_written_back_with_all_its_keys(release, key, kind):
    text = records_of(release)[f"/plcsup/{key}/tank"]
    record = kind.of(Stored(text.encode(), 1, 0))
    assert list(differences(json.loads(text), json.loads(record.text()))) == []


@pytest.mark.slow
async def test_a_daemon_yields_to_the_old_owner_and_then_inherits_its_ledger(tmp_path, release):
    def encoded(text):
        return base64.b64encode(text.encode()).decode()

    records = records_of(release)
    owner, ledger = (json.loads(records[f"/plcsup/{key}/tank"]) for key in ("owner", "cell"))
    with Members(tmp_path, 1) as members:
        for key, value in records.items():
            members.call("kv/put", {"key": encoded(key), "value": encoded(value)})
        config = tank_config(tmp_path, BLOCK_LEASE)
        table = f'[etcd]\nendpoints = ["{members.url(0)}"]\nnode = "west"\naddress = "west"\n'
        config.write_text(config.read_text() + table)
        async with Rig(load(config).cells[0]), daemon_of(config) as daemon:
            await daemon.start()
            status = await daemon.until(lambda now: now["owner"] == owner["node"], "the old owner")
            assert status["owner_address"] == owner["address"]
            members.call("kv/deleterange", {"key": encoded("/plcsup/owner/tank")})
            (barred,) = ledger["disqualified"]
            status = await daemon.until(
                lambda now: (
                    now["term"] > ledger["term"] and "disqualified" in plc_of(now, barred)["reason"]
                ),
                "the ledger's settings",
            )
            assert (status["owner"], status["paused"]) == ("west", True)
