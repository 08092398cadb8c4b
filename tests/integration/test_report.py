"""The report from a real daemon's journal."""

import asyncio
import json
import time

from plc_supervisor.journal.reader import Reader
from plc_supervisor.settings.load import load
from tests.support.cell import BLOCK_SELECTOR, plcsup, run_on, site


async def test_a_failover_is_down_and_a_killed_daemon_is_unknown(tmp_path):
    async with site(tmp_path, BLOCK_SELECTOR) as cell:
        reader = Reader(load(cell.daemon.config).data_dir)

        async def until_journalled():
            now = time.time()
            async with asyncio.timeout(60):
                while not any(p.end > now for p in reader.periods(cell.rig.cell.name)):
                    await asyncio.sleep(0.1)

        old, new = await cell.in_step()
        await until_journalled()
        await cell.rig.crash(old)
        await cell.daemon.until(lambda s: s["primary"] == new and s["state"] == "unprotected", new)
        await until_journalled()
        await cell.daemon.kill()
        killed_at = time.time()
        await run_on(cell.rig)
        dead_s = time.time() - killed_at
        await cell.daemon.start()
        await cell.daemon.until(lambda s: s["primary"] == new and s["state"] == "unprotected", new)
        await until_journalled()
        await cell.daemon.stop()
        stopped_at = time.time()
        code, out, err = await plcsup("report", cell.daemon.config, "--json")

    assert code == 0, err
    (summary,) = json.loads(out)["cells"]
    periods = reader.periods(summary["cell"])
    assert summary["observed_s"] <= stopped_at - periods[0].start - dead_s
    assert summary["unknown_s"] > dead_s
    assert 0 < summary["protected"] < summary["driven"] < 1
    assert summary["driven_of_period"] < summary["driven"]
    assert summary["coverage"]["worked"] >= 1
    assert {plc["name"]: plc["failures"] for plc in summary["plcs"]}[old] >= 1
