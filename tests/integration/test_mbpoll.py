"""A Modbus client that we did not write reads the synchronised values from the standby."""

import asyncio
import re

from tests.support.cell import each_automatic_setup, run_on, site
from tests.support.programs import require


async def mbpoll(program, device, tag, form):
    process = await asyncio.create_subprocess_exec(
        program, "-m", "tcp", "-p", str(device.port), "-a", str(device.unit), "-1", "-0", "-B",
        "-o", "10", "-t", f"4:{form}", "-r", str(tag.address.offset), device.host,
        stdout=asyncio.subprocess.PIPE,
    )  # fmt: skip
    out = (await process.communicate())[0].decode()
    assert process.returncode == 0, out
    return float(re.search(rf"^\[{tag.address.offset}\]:\s+(\S+)", out, re.MULTILINE)[1])


@each_automatic_setup
async def test_mbpoll_reads_the_standby(tmp_path, setup):
    program = require("mbpoll")
    async with site(tmp_path, setup) as cell:
        _, standby = await cell.in_step()
        device = cell.rig.cell.plcs[cell.rig.plcs.index(standby)]
        tags = {tag.name: tag for tag in cell.rig.cell.tags}
        earlier = await run_on(cell.rig, 5)
        await cell.command("set", "level_setpoint", "61.5")

        assert await mbpoll(program, device, tags["level_setpoint"], "float") == 61.5
        count = await mbpoll(program, device, tags["scan_count"], "int")
        record = await cell.rig.record()
        assert earlier.values["scan_count"] <= count <= record.values["scan_count"]
        assert standby not in {span.plc for span in record.spans}
