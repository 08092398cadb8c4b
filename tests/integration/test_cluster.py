"""Two daemons and three etcd members share one cell. The plant's record is the judge."""

import json
import time
from datetime import UTC, datetime

import pytest

from tests.support.cell import BLOCK_LEASE, DIRECT_SELECTOR, alarms_of, plc_of, plcsup, run_on
from tests.support.etcd import Members, two_nodes

each_kind = pytest.mark.parametrize("setup", [BLOCK_LEASE, DIRECT_SELECTOR])


@pytest.fixture(scope="module")
def members(tmp_path_factory):
    with Members(tmp_path_factory.mktemp("etcd")) as cluster:
        yield cluster


async def adoption(node, what):
    began = time.monotonic()
    cell = await node.daemon.until(lambda cell: cell["primary"], "a primary")
    print(f"takeover after {what}: {time.monotonic() - began:.2f} s")
    return cell


def stamp():
    return datetime.now(UTC).isoformat()


@each_kind
async def test_the_owner_dies_and_then_the_primary(tmp_path, members, setup):
    async with two_nodes(tmp_path, members, setup) as (owner, peer):
        primary, standby = await owner.in_step()
        began = stamp()
        code, out, err = await plcsup("switchover", peer.daemon.config)
        assert code != 0
        assert f"node {owner.name} owns the cell, at {owner.address}" in out + err
        await owner.set_level(61)
        since, term = await run_on(owner.rig), (await owner.daemon.status())["term"]

        await owner.daemon.kill()
        cell = await adoption(peer, f"a kill, {setup}")
        assert (cell["primary"], cell["term"]) == (primary, term + 1)
        await peer.in_step()
        assert (await peer.rig.record()).handover_count == since.handover_count
        await peer.rig.crash(primary)
        handover = await peer.takeover(primary, standby)
        assert handover.after["level_setpoint"] == 61

        await run_on(peer.rig, 25)
        assert await peer.daemon.stop() == 0
        reports = []
        for also in ((), ("--also", owner.data_dir)):
            words = "--since", began, "--until", stamp(), "--json", *also
            code, out, err = await plcsup("report", peer.daemon.config, *words)
            assert code == 0, err
            reports.append(json.loads(out)["cells"][0])
        alone, both = reports
        assert both["observed_s"] > alone["observed_s"]
        assert both["unknown_s"] > 1  # nobody watched while the dead owner's lease ran out
        assert both["gaps"]["count"] == 1
        assert (both["coverage"]["needed"], both["coverage"]["worked"]) == (1, 1)
        assert both["planned_down_s"] == 0
        assert both["unplanned_down_s"] == pytest.approx(handover.gap_s, abs=0.5)


@each_kind
async def test_etcd_loses_its_quorum(tmp_path, members, setup):
    patient = {"max_blind": "10min"}  # however long etcd takes to come back
    async with two_nodes(tmp_path, members, setup, cell_keys=patient) as (owner, peer):
        primary, standby = await owner.in_step()
        since = await owner.rig.record()
        async with members.without_quorum():
            for node in (owner, peer):
                await node.daemon.until(lambda cell: "etcd" in alarms_of(cell), "the alarm")
            await owner.undisturbed(since)  # past the end of the mandate
            assert (await peer.daemon.status())["primary"] is None
            if setup == BLOCK_LEASE:
                assert "etcd has not stored" in (await owner.daemon.command("pause"))["message"]
                await owner.daemon.command("resume")
                await owner.rig.crash(primary)
                await owner.takeover(primary, standby)
            else:
                await owner.daemon.until(lambda cell: cell["state"] == "observing", "the lapse")
                await owner.rig.crash(primary)
                await owner.daemon.until(lambda c: "not_in_charge" in alarms_of(c), "the alarm")
                record = await owner.rig.record()
                assert (record.connected, record.plcs[standby].logic) == (primary, False)
        for node in (owner, peer):
            await node.daemon.until(lambda cell: "etcd" not in alarms_of(cell), "no alarm")
        await peer.follows(owner)
        await owner.takeover(primary, standby)  # behind the selector, the failover that waited


@each_kind
async def test_an_owner_is_cut_off_and_its_successor_freezes(tmp_path, members, setup):
    async with two_nodes(tmp_path, members, setup) as (first, second):
        primary, standby = await first.in_step()
        since = await first.rig.record()
        first.cut_off()
        await adoption(second, f"a partition, {setup}")
        await second.in_step()
        await first.daemon.until(lambda cell: cell["state"] == "observing", "that it is out")
        await second.undisturbed(since)
        await second.daemon.command("switchover")  # which the first must not undo
        await second.takeover(primary, standby)
        since = await second.rig.record()
        await first.reconnect()
        await first.follows(second)
        await second.in_step()

        second.daemon.freeze()
        await adoption(first, f"a freeze, {setup}")
        assert await first.in_step() == (standby, primary)
        await first.undisturbed(since)
        await first.daemon.command("switchover")
        await first.takeover(standby, primary)
        since, term = await first.rig.record(), (await first.daemon.status())["term"]
        second.daemon.thaw()
        assert alarms_of(await second.follows(first)) == set()
        await first.undisturbed(since)
        assert (await first.daemon.status())["term"] == term


async def test_a_lease_with_no_wires_outlasts_a_lapse_a_reload_and_a_stop(tmp_path, members):
    no_wires = {"interlock": False, "wire_timeout": None}
    async with two_nodes(tmp_path, members, BLOCK_LEASE, fence_keys=no_wires) as (owner, peer):
        _, standby = await owner.in_step()
        since, term = await owner.rig.record(), (await owner.daemon.status())["term"]
        peer.cut_off()
        owner.cut_off()
        await run_on(owner.rig, 250)  # both leases expire
        await owner.reconnect()
        await owner.daemon.until(lambda cell: "etcd" not in alarms_of(cell), "no alarm")
        await owner.daemon.command("pause")
        await owner.daemon.command("disqualify", plc=standby)
        await peer.reconnect()
        assert (await peer.follows(owner))["term"] == term

        config = owner.daemon.config
        config.write_text(config.read_text().replace("flap_limit = 20", "flap_limit = 21"))
        code, out, err = await plcsup("reload", config)
        assert code == 0, out + err
        await owner.daemon.until(lambda cell: cell["primary"] and cell["term"] > term, "a new term")
        await peer.follows(owner)

        assert await owner.daemon.stop() == 0
        assert (await adoption(peer, "a clean stop"))["paused"]
        await peer.undisturbed(since)
        assert "disqualified" in plc_of(await peer.daemon.status(), standby)["reason"]
