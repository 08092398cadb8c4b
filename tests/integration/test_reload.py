"""Changing the configuration under a running plant, judged at the plant."""

import asyncio
import getpass
import json
import os
import signal

from plc_supervisor.front.client import Client
from plc_supervisor.journal.reader import Reader
from plc_supervisor.settings.load import load
from plc_supervisor.sim.rig import Rig
from tests.support import scripted_daemon as script
from tests.support.cell import BLOCK_LEASE, alarms_of, plcsup, run_on, site, tank_config
from tests.support.scripted_daemon import Scripted, until, write_config

# Without wires, a primary whose lease is neither renewed nor held stops: any lapse is a gap.
# The watchdog is as long as the lease, so a late scan that the lease survives is no gap either.
NO_WIRES = {"interlock": False, "wire_timeout": None, "output_cutoff": "400ms"}


async def reload(config):
    code, out, err = await plcsup("reload", config, "--json")
    assert "Traceback" not in err
    return code, json.loads(out)


async def assert_no_gap(rig, since):
    record = await run_on(rig)
    assert record.handover_count == since.handover_count
    assert len(record.spans) == len(since.spans)
    assert record.two_drivers_s == 0


async def test_one_cell_is_added_changed_and_removed_beside_another(tmp_path):
    async with site(tmp_path, BLOCK_LEASE, fence_keys=NO_WIRES) as tank:
        (tmp_path / "other").mkdir()
        keys = {"name": "mixer"}
        other = tank_config(tmp_path / "other", BLOCK_LEASE, cell_keys=keys, fence_keys=NO_WIRES)
        config, data_dir = tank.daemon.config, load(tank.daemon.config).data_dir
        client, alone, mixer = Client(data_dir), config.read_text(), other.read_text()
        mixer = mixer[mixer.index("[[cell]]") :]

        async def mixer_in_step():
            def look():
                cell = client.status("mixer")["cells"][0]
                return cell["state"] == "redundant" and cell

            return await asyncio.to_thread(until, look)

        async with Rig(load(other).cells[0]) as rig:
            await tank.in_step()
            since, term = await tank.rig.record(), (await tank.daemon.status())["term"]

            config.write_text(alone + "\n" + mixer)
            code, result = await reload(config)
            assert (code, result["added"], result["changed"]) == (0, ["mixer"], [])
            before = await mixer_in_step()
            mixer_since = await run_on(rig, 5)

            config.write_text(alone + "\n" + mixer.replace("flap_limit = 20", "flap_limit = 19"))
            code, result = await reload(config)
            assert (code, result["changed"], result["journalled"]) == (0, ["mixer"], True)
            after = await mixer_in_step()
            assert after["primary"] == before["primary"]
            assert after["term"] > before["term"]

            config.write_text(alone)
            os.kill(client.status()["pid"], signal.SIGHUP)
            await asyncio.to_thread(until, lambda: len(client.status()["cells"]) == 1)
            await assert_no_gap(rig, mixer_since)

        assert (await tank.daemon.status())["term"] == term
        events = Reader(data_dir).events("tank", limit=1000)
        notes = [event.details for event in events if event.kind == "daemon"]
        assert [note["what"] for note in notes] == ["started", *["reloaded"] * 3]
        assert [note["user"] for note in notes[1:]] == [*[getpass.getuser()] * 2, "SIGHUP"]

        assert await tank.daemon.stop() == 0
        await tank.daemon.start()
        await tank.in_step()
        await assert_no_gap(tank.rig, since)


async def test_a_bad_or_unchanged_file_restarts_nothing(tmp_path):
    async with site(tmp_path, BLOCK_LEASE, fence_keys=NO_WIRES) as tank:
        await tank.in_step()
        config, client = tank.daemon.config, Client(load(tank.daemon.config).data_dir)
        good, since, before = config.read_text(), await tank.rig.record(), client.status()

        for text, exit_code, words in [
            (good + "\n[[cell", 2, "not valid TOML"),
            (
                'data_dir = "elsewhere"\n' + good[good.index("[[cell]]") :],
                5,
                "data_dir needs a restart",
            ),
        ]:
            config.write_text(text)
            code, result = await reload(config)
            assert code == exit_code
            assert words in result["message"]
            assert alarms_of(client.status()) == {"reload_failed"}
            assert any(words in event["reason"] for event in client.history())

        config.write_text(good + "\n# only a comment\n")
        assert await plcsup("reload", config) == (0, "done: the configuration is unchanged\n", "")
        after = client.status()
        assert not after["alarms"]
        assert after["front_pid"] == before["front_pid"]
        assert after["cells"][0]["term"] == before["cells"][0]["term"]
        await assert_no_gap(tank.rig, since)


async def test_memory_follows_names_and_a_later_front_has_the_new_settings(tmp_path):
    with Scripted(write_config(tmp_path)) as daemon:
        daemon.client.command("pause")
        daemon.set("level", 7)
        moved = script.TAGS.replace("level,holding:102", "level,holding:130")
        (tmp_path / "tags.csv").write_text(moved + "extra,holding:140,UINT,1,setpoint\n")
        assert (await reload(daemon.config))[1]["changed"] == ["tank"]
        old = daemon.front_pid()
        os.kill(old, signal.SIGKILL)
        until(lambda: daemon.front_pid() != old)
        assert (daemon.value("level"), daemon.value("extra")) == (7, 0)
        assert (daemon.cell()["paused"], daemon.cell()["term"]) == (True, 2)

        code, result = await reload(tmp_path / "another.toml")
        assert (code, result["error"]) == (2, "usage")

        extra = tank_config(tmp_path, BLOCK_LEASE, cell_keys={"name": "ua"}, opcua=["a", "b"])
        daemon.config.write_text(extra.read_text())
        code, result = await reload(daemon.config)
        assert code == 5
        assert "OPC UA device, which needs a restart" in result["message"]
        assert daemon.cell()["term"] == 2
        daemon.stop()
