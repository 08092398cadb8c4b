"""The conditions of a faulty cell, and names that are also those of the server's own nodes."""

import asyncio

from plc_supervisor.sim.rig import WRONG_PROGRAM
from tests.support.cell import DIRECT_SELECTOR, site
from tests.support.operators import Operators, node_of
from tests.support.scripted_daemon import Scripted, write_config


async def until_value(client, name, wanted):
    node = await node_of(client, name)
    async with asyncio.timeout(60):
        while (await node.read_data_value(raise_on_bad_status=False)).Value.Value != wanted:
            await asyncio.sleep(0.1)


async def test_mismatch_fence_fault_and_flapping_are_conditions(tmp_path):
    options = {"servers": ["opcua"], "cell_keys": {"flap_limit": 1, "flap_window": "600s"}}
    async with (
        site(tmp_path, DIRECT_SELECTOR, **options) as cell,
        Operators(cell.daemon.config, users=False).connect(None) as client,
    ):
        old, new = await cell.in_step()
        await cell.rig.crash(old)
        await until_value(client, "tank.Alarms.Flapping.ActiveState.Id", True)
        await cell.rig.reboot(old, program=WRONG_PROGRAM)
        await until_value(client, "tank.Alarms.Mismatch.ActiveState.Id", True)
        await cell.rig.reboot(old)
        await until_value(client, "tank.Alarms.Mismatch.ActiveState.Id", False)
        text = await node_of(client, "tank.Alarms.LostRedundancy.Message")
        async with asyncio.timeout(60):  # the PLC is back, and the alarm has another reason now
            while "flapping" not in (await text.read_value()).Text:
                await asyncio.sleep(0.1)
        await until_value(client, "tank.Alarms.Mismatch.Retain", True)  # not acknowledged
        await cell.rig.flip_selector(old)
        await until_value(client, "tank.Alarms.FenceFault.ActiveState.Id", True)
        await until_value(client, "tank.Primary", new)


async def test_cells_and_tags_may_have_the_names_of_the_servers_own_nodes(tmp_path):
    names = ("Cells", "Alarms", "CellType")
    tags = "name,address,type,kind\nPlcs,holding:100,UINT,setpoint\na,holding:101,UINT,data\n"
    operators = Operators(write_config(tmp_path, names, tags), users=False)
    with Scripted(operators.config):
        async with operators.connect(None) as client:
            folder = await node_of(client, "Daemon:Cells")
            assert (await folder.read_browse_name()).Name == "Cells"
            assert tuple(n.nodeid.Identifier for n in await folder.get_children()) == names
            for name in names:
                await until_value(client, f"{name}.Plcs.a.Role", "primary")
                await until_value(client, f"{name}.Tags.Plcs", 0)
