"""Metrics, probes, the page's data and the server's guards, on a real daemon."""

import asyncio
import json
import os
import signal
from contextlib import suppress

from prometheus_client.parser import text_string_to_metric_families

from plc_supervisor.front.http.guards import MAX_CONNECTIONS
from plc_supervisor.front.http.trend import MAX_PENS
from tests.support.cell import BLOCK_SELECTOR, alarms_of, run_on, site
from tests.support.web import PATIENCE_S, address_of, get, until_status


async def metrics(url):
    """By name and label values, in the order of the labels' names."""
    families = text_string_to_metric_families((await get(f"{url}/metrics"))[1])
    samples = [sample for family in families for sample in family.samples]
    assert all(sample.name.startswith("plcsup_") for sample in samples)
    return {
        (s.name.removeprefix("plcsup_"), *(s.labels[key] for key in sorted(s.labels))): s.value
        for s in samples
    }


async def data(url):
    status, text, _ = await get(url)
    assert status == 200, text
    return json.loads(text)


async def test_monitoring_follows_a_failover_and_a_silent_engine(tmp_path):
    async with site(tmp_path, BLOCK_SELECTOR, servers=["http"]) as cell:
        url = await address_of(cell.daemon)
        old, new = await cell.in_step()
        await until_status(f"{url}/readyz", 200)
        seen = await metrics(url)
        assert seen["cell_redundant", "tank"] == seen["plc_primary", "tank", old] == 1
        assert seen["plc_qualified", "tank", new] == seen["engine_up",] == 1
        assert seen["plc_image_age_seconds", "tank", new] >= 0
        assert seen["handovers_total", "tank", "failover"] == 0
        assert sum(v for key, v in seen.items() if key[0] == "handovers_total") == 1  # the start

        await run_on(cell.rig, 25)
        await cell.rig.crash(old)
        await cell.daemon.until(
            lambda c: c["primary"] == new and "lost_redundancy" in alarms_of(c), "an alarm"
        )
        await run_on(cell.rig, 25)
        seen = await metrics(url)
        assert seen["handovers_total", "tank", "failover"] == 1
        assert seen["cell_alarm", "lost_redundancy", "tank"] == 1
        assert seen["cell_state", "tank", "unprotected"] == seen["plc_primary", "tank", new] == 1
        assert seen["cell_redundant", "tank"] == seen["plc_up", "tank", old] == 0
        assert seen["last_handover_gap_seconds", "tank"] > 0
        assert seen["last_handover_scans_lost", "tank"] >= 0
        assert (await get(f"{url}/readyz"))[0] == 200

        recent = await data(f"{url}/recent?tag=scan_count&tag=recipe[199]")
        assert recent["handovers"][-1]["plc"] == new
        assert any(span["plcs"][old] == "primary" for span in recent["spans"])
        assert recent["spans"][-1]["plcs"] == {old: "down", new: "primary"}
        counts = [value for value in recent["pens"][0]["values"] if value is not None]
        assert counts[0] < counts[-1]

        status = await data(f"{url}/status")
        assert status.keys() == (await data(f"{url}/status.json")).keys()
        os.kill(status["pid"], signal.SIGSTOP)
        await until_status(f"{url}/healthz", 503)
        assert (await get(f"{url}/readyz"))[0] == 503
        seen = await metrics(url)
        assert seen["cell_state", "tank", "unknown"] == 1
        ups = ("engine_up", "plc_up", "plc_primary", "plc_qualified", "cell_redundant")
        assert not any(value for key, value in seen.items() if key[0] in ups)
        os.kill(status["pid"], signal.SIGCONT)
        await until_status(f"{url}/healthz", 200)


async def test_guards(tmp_path):
    async with site(tmp_path, BLOCK_SELECTOR, servers=["http"]) as cell:
        url = await address_of(cell.daemon)
        port = int(url.rpartition(":")[2])
        for host, wanted in [
            (f"localhost:{port}", 200),
            ("[::1]", 200),
            ("plant.invalid", 421),
            ("127.0.0.1.invalid", 421),
        ]:
            assert (await get(f"{url}/status", headers={"Host": host}))[0] == wanted, host
        for method in ("POST", "PUT", "DELETE"):
            assert (await get(f"{url}/status", method))[0] == 405
        for path, wanted in [
            ("/", 200),
            ("/service.py", 404),
            ("/status?cell=none", 400),
            ("/recent?tag=none", 400),
            ("/recent?tag=recipe[200]", 400),
            ("/recent?seconds=nan", 400),
            ("/recent?seconds=601", 400),
            ("/recent?" + "tag=level&" * (MAX_PENS + 1), 400),
        ]:
            status, _, headers = await get(url + path)
            assert status == wanted, path
            assert "default-src 'none'" in headers["Content-Security-Policy"]

        idle = [await asyncio.open_connection("127.0.0.1", port) for _ in range(MAX_CONNECTIONS)]
        try:
            assert (await get(f"{url}/healthz"))[0] == 200
            idle[-1][1].write(b"this is not HTTP\r\n\r\n")
            assert b" 400 " in await idle[-1][0].readline()
            async with asyncio.timeout(PATIENCE_S):
                for reader, _ in idle:
                    with suppress(ConnectionError):
                        await reader.read()
        finally:
            for _, writer in idle:
                writer.close()
        assert await cell.daemon.stop() == 0
        assert "Traceback" not in cell.daemon.log.read_text()
