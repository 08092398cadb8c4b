"""What tells a client which supervisor to use."""

import asyncio
import os
import signal
from contextlib import AsyncExitStack
from dataclasses import replace

import pytest
from asyncua import ua

from plc_supervisor.core.contract import Stamp
from plc_supervisor.core.report import Alarm, AlarmView, CellView, Image
from plc_supervisor.core.states import State
from plc_supervisor.front.client import Client, ControlError
from plc_supervisor.front.opcua.redundancy import merit, service_level
from plc_supervisor.front.opcua.security import make_server
from plc_supervisor.front.opcua.security.certificates import own_identity
from plc_supervisor.settings.resolved import Etcd
from plc_supervisor.sim.daemon import Daemon
from tests.support.cell import BLOCK_LEASE, plcsup, site, tank_config
from tests.support.etcd import Members
from tests.support.operators import Operators, free_port, node_of
from tests.support.web import address_of, get

IDS = ua.ObjectIds
SUPPORT = IDS.Server_ServerRedundancy_RedundancySupport
URIS = IDS.Server_ServerRedundancy_ServerUriArray
OWNED = CellView(10.0, "tank", State.UNPROTECTED, "", "a", 1, False, (), (), None, owner="n1")
FRESH, STALE = (Image(Stamp(1, 1, 1), b"", at, 7) for at in (9.9, 5.0))


def level(*cells):
    return service_level([merit(view, image, 1.0, "n1") for view, image in cells])


async def until_level(client, wanted):
    async with asyncio.timeout(60):
        while await client.get_node(IDS.Server_ServiceLevel).read_value() != wanted:
            await asyncio.sleep(0.1)


def test_the_level_ranks_the_nodes():
    cut_off = replace(OWNED, alarms=(AlarmView(Alarm.ETCD, None, "", 0.0),))
    theirs = replace(OWNED, state=State.OBSERVING, owner="n2", owner_address="there")
    assert level((OWNED, FRESH), (replace(OWNED, state=State.FAILOVER), FRESH)) == 255
    assert 200 > level((cut_off, FRESH)) > level((theirs, FRESH)) > level((OWNED, STALE)) > 1
    assert level((theirs, STALE)) == level((theirs, None)) == level((OWNED, None)) == 1
    assert level(*[(OWNED, FRESH)] * 999, (theirs, None)) == 199
    assert level((OWNED, FRESH), *[(theirs, None)] * 999) == 2


async def test_a_single_daemon_shows_no_redundancy_and_a_true_level(tmp_path):
    async with site(tmp_path, BLOCK_LEASE, servers=["opcua"]) as cell:
        await cell.in_step()
        async with Operators(cell.daemon.config, users=False).connect(None) as client:
            await until_level(client, 255)
            assert await client.get_node(SUPPORT).read_value() == ua.RedundancySupport.None_
            assert await (await node_of(client, "tank.Owner")).read_value() == ""
            with pytest.raises(ua.uaerrors.BadNodeIdUnknown):
                await client.get_node(URIS).read_value()
            engine = (await cell.command("status"))["pid"]
            os.kill(engine, signal.SIGSTOP)
            try:
                await until_level(client, 1)
            finally:
                os.kill(engine, signal.SIGCONT)
            await until_level(client, 255)


async def test_a_certificate_from_before_the_cluster_is_kept_with_a_warning(tmp_path):
    settings = Operators(tank_config(tmp_path, BLOCK_LEASE), users=False).settings
    old, _ = own_identity(settings.data_dir, "localhost")
    records = []
    server = await make_server(replace(settings, etcd=Etcd("n1", "here", (), ())), records.append)
    assert server.get_application_uri() == old.uri
    assert any("urn:plc-supervisor:node:n1" in record.reason for record in records)


async def start_node(stack, plant, members, name):
    config = plant.parent / name / plant.name
    config.parent.mkdir()
    config.write_text(
        f'{plant.read_text()}\n[etcd]\nendpoints = ["{members.url(0)}"]\nnode = "{name}"\n'
        f'peers = ["n1", "n2", "n3"]\nttl = "6s"\n[http]\nlisten = "127.0.0.1:{free_port()}"\n'
    )
    operators = Operators(config, users=False)
    control = Client(operators.settings.data_dir)
    daemon = Daemon(config, config.with_name("daemon.log"), control, ControlError)
    await (await stack.enter_async_context(daemon)).start()
    return daemon, operators


async def test_the_level_leads_clients_to_the_owner_and_then_to_its_successor(tmp_path):
    async with site(tmp_path, BLOCK_LEASE, supervised=False) as cell, AsyncExitStack() as stack:
        members, plant = stack.enter_context(Members(tmp_path, 1)), cell.daemon.config
        first, at_first = await start_node(stack, plant, members, "n1")
        await first.until_redundant(60)
        second, at_second = await start_node(stack, plant, members, "n2")
        await second.until(lambda status: status["owner"] == "n1", "the owner", 60)
        uris = [f"urn:plc-supervisor:node:n{number}" for number in (1, 2, 3)]
        assert "owner: n1, this node" in (await plcsup("status", first.config))[1]
        assert f"owner: n1, at {at_first.url}" in (await plcsup("status", second.config))[1]
        for daemon, owned in ((first, 1), (second, 0)):
            _, metrics, _ = await get(f"{await address_of(daemon)}/metrics")
            assert f'plcsup_cell_owned{{cell="tank"}} {owned}' in metrics

        async with at_second.connect(None) as two:
            async with at_first.connect(None) as one:
                await until_level(one, 255)
                await until_level(two, 1)
                owner = await node_of(one, "tank.Owner")
                for client, own in ((one, uris[0]), (two, uris[1])):
                    redundancy = client.get_node(IDS.Server_ServerRedundancy)
                    kind = await redundancy.read_type_definition()
                    assert kind.Identifier == IDS.NonTransparentRedundancyType
                    found = {p.nodeid.Identifier: p for p in await redundancy.get_properties()}
                    assert await found[SUPPORT].read_value() == ua.RedundancySupport.Warm
                    listed = await found[URIS].read_value()
                    assert (listed[0], sorted(listed)) == (own, uris)
                    assert (await client.get_endpoints())[0].Server.ApplicationUri == own
                    assert await client.get_node(owner.nodeid).read_value() == "n1"
            servers = {each.ApplicationUri: each.DiscoveryUrls for each in await two.find_servers()}
            assert servers[uris[0]] == [at_first.url]
            assert await (await node_of(two, "tank.OwnerAddress")).read_value() == at_first.url

            await first.kill()
            await until_level(two, 255)
            assert await two.get_node(owner.nodeid).read_value() == "n2"
