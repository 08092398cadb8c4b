"""What tells a client which supervisor to use."""

import asyncio
import os
import signal
from dataclasses import replace

import pytest
from asyncua import ua

from plc_supervisor.core.contract import Stamp
from plc_supervisor.core.report import Alarm, AlarmView, CellView, Image
from plc_supervisor.core.states import State
from plc_supervisor.front.opcua.redundancy import merit, service_level
from plc_supervisor.front.opcua.security import make_server
from plc_supervisor.front.opcua.security.certificates import own_identity
from plc_supervisor.settings.resolved import Etcd
from tests.support.cell import BLOCK_LEASE, site, tank_config
from tests.support.operators import Operators, node_of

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
