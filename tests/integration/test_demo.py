"""`plcsup demo` as a user runs it."""

import asyncio
import json
import os
import re
import signal
import sys
from pathlib import Path

import pytest
from asyncua import Client

from tests.support.cell import plcsup
from tests.support.web import until_status

STEPS = ["sync", "crash", "return", "switchover", "supervisor", "restart", "drift"]


def processes_in(folder):
    found = []
    for entry in Path("/proc").glob("[0-9]*"):
        try:
            if os.readlink(entry / "cwd") == str(folder):
                found.append(int(entry.name))
        except OSError:
            continue
    return [pid for pid in found if pid != os.getpid()]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The demo's temporary and working directory, by which its processes can be found."""
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    return tmp_path


async def leaves_nothing(folder):
    async with asyncio.timeout(30):
        while processes_in(folder):
            await asyncio.sleep(0.1)
    assert list(folder.iterdir()) == []


@pytest.mark.parametrize(
    "options", [[], ["--mode", "direct"], ["--fence", "manual"]], ids=["lease", "direct", "manual"]
)
async def test_the_demo_keeps_its_promises(folder, options):
    code, out, err = await plcsup("demo", "--json", "--slow", "8", *options)
    assert code == 0, out + err
    steps = {step["name"]: step for step in json.loads(out)["steps"]}
    assert list(steps) == STEPS
    assert [step["handovers"] for step in steps.values()] == [0, 1, 0, 1, 0, 0, 0]
    assert [step["driver"] for step in steps.values()] == list("abbaaaa")
    assert all(step["two_drivers_ms"] == 0 for step in steps.values())
    assert steps["switchover"]["scans_lost"] == 0
    await leaves_nothing(folder)


@pytest.mark.parametrize("fence", ["selector", "lease"])
async def test_the_demo_adopts_an_ordinary_program_and_fails_it_over(folder, fence):
    code, out, err = await plcsup("demo", "--adopt", "--json", "--slow", "8", "--fence", fence)
    assert code == 0, out + err
    steps = json.loads(out)["steps"]
    assert [step["name"] for step in steps] == STEPS[:-1]
    assert [step["driver"] for step in steps] == list("abbaaa")
    await leaves_nothing(folder)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
async def test_an_interrupted_demo_leaves_nothing(folder, number):
    command = sys.executable, "-m", "plc_supervisor", "demo", "--slow", "8"
    demo = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
    try:
        await demo.stdout.readuntil(b"come into step")
        assert len(processes_in(folder)) >= 5
    finally:
        demo.send_signal(number)
        await demo.communicate()
    assert demo.returncode == 130
    await leaves_nothing(folder)


async def test_a_lease_in_direct_mode_is_refused():
    code, _, err = await plcsup("demo", "--mode", "direct", "--fence", "lease")
    assert code == 2
    assert "needs block mode" in err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
async def test_a_demo_that_stays_serves_until_it_is_told_to_end(folder, number):
    command = sys.executable, "-m", "plc_supervisor", "demo", "--slow", "8", "--stay"
    demo = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
    try:
        told = (await demo.stdout.readuntil(b"plcsup switchover")).decode()
        page, opcua = re.findall(r"\S+://127\.0\.0\.1\S+", told)
        await until_status(f"{page}readyz", 200)
        async with Client(opcua, timeout=30) as client:
            index = await client.get_namespace_index("urn:plc-supervisor")
            assert await client.get_node(f"ns={index};s=tank.Primary").read_value() == "a"
    finally:
        if demo.returncode is None:
            demo.send_signal(number)
        await demo.communicate()
    assert demo.returncode == 0
    await leaves_nothing(folder)
