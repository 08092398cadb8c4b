"""`plcsup probe` against devices with known faults. None of them may ever see a write."""

import argparse
import asyncio
import json
import struct
import time
from contextlib import AsyncExitStack, suppress

import pytest

from plc_supervisor.cli import probe as command
from plc_supervisor.cli.exits import CommandError, Exit
from plc_supervisor.core.contract import BLANK, Status
from plc_supervisor.probe.liveness import Beat, scan_time
from plc_supervisor.probe.survey import probe_cell
from plc_supervisor.settings.load import load
from plc_supervisor.sim.example import free_ports
from plc_supervisor.sim.rig import WRONG_PROGRAM, Rig
from tests.support.cell import BLOCK_SELECTOR, DIRECT_SELECTOR, tank_config
from tests.support.modbus_peers import until

SCAN_S = 0.05
CONFIG = """
[[cell]]
name = "tank"
mode = "{mode}"
scan = "50ms"
longest_scan = "500ms"
timeout = "2s"
tags = [
  {{name = "level", address = 40101, type = "REAL"}},
  {{name = "batches", address = 40103, type = "UDINT"}},
  {{name = "spare", address = 40105, type = "INT"}},
  {{name = "recipe", address = 40106, type = "UINT", count = 150}},
]
plc = [
  {{name = "a", url = "{0}", second_url = "{1}"}},
  {{name = "b", url = "{2}"}},
]
fence = {{kind = "selector", url = "{3}", select = 40501, feedback = 30502}}
"""
SIGNALS = 'signals = {heartbeat = 40001, program = 40002, enable = "coil:0"}'


class Device:
    """A Modbus TCP server whose heartbeat follows the clock."""

    def __init__(self, *, most=125, holes=(), swapped=False, level=50.5, **habits):
        self.most, self.holes, self.swapped, self.level = most, set(holes), swapped, level
        self.habits, self.functions, self.layout, self.peers = habits, [], 0, 0
        self._start = time.monotonic()

    def registers(self):
        scans = 0 if "stopped" in self.habits else int((time.monotonic() - self._start) / SCAN_S)
        values = list(struct.unpack(">4H", struct.pack(">fI", self.level, scans)))
        if self.swapped:
            values = [values[1], values[0], values[3], values[2]]
        program, layout = self.habits.get("program", 7), self.habits.get("layout", self.layout)
        status = Status(
            0, 0, 0, 0, 0, 1, 50 * scans, scans, 0, program, layout, 0, 0, 60, 0, 0, 0,
            BLANK, 0, 0, BLANK, 0, 0,
        ).encode()  # fmt: skip
        words = struct.unpack(f">{len(status) // 2}H", status)
        position = dict.fromkeys((500, 501), self.habits.get("position", 0))
        tags, window = dict(enumerate(values, 100)), dict(enumerate(words, 1024))
        return {0: scans, 1: program, **tags, **position, **window}

    def answer(self, function, start, count):
        wanted, seam = range(start, start + count), self.habits.get("seam", -1)
        if function == 1:
            return b"\1\1\0"
        if count > self.most or self.holes & set(wanted) or seam in wanted[1:]:
            return bytes([function | 0x80, 2])
        registers = self.registers()
        return struct.pack(
            f">BB{count}H", function, 2 * count, *(registers.get(a, 0) for a in wanted)
        )

    async def serve(self, reader, writer):
        self.peers += 1
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while head := await reader.readexactly(7):
                pdu = await reader.readexactly(int.from_bytes(head[4:6]) - 1)
                self.functions.append(pdu[0])
                if "silent" not in self.habits:
                    reply = self.answer(*struct.unpack_from(">BHH", pdu))
                    writer.write(head[:4] + (len(reply) + 1).to_bytes(2) + head[6:] + reply)
        writer.close()
        self.peers -= 1


@pytest.fixture
async def plant(tmp_path):
    """Serves PLC a, its second path, PLC b and the selector. None is a closed port."""
    served = []
    async with AsyncExitStack() as stack:

        async def start(mode, **given):
            devices = [given.get(name, Device()) for name in ("a", "second", "b", "selector")]
            ports, path = free_ports(4), tmp_path / "cell.toml"
            text = CONFIG.format(*(f"modbus://127.0.0.1:{port}" for port in ports), mode=mode)
            path.write_text(text + SIGNALS * (mode == "direct"))
            for device, port in zip(devices, ports, strict=True):
                if device:
                    device.layout = load(path).cells[0].params.layout
                    served.append(device)
                    server = await asyncio.start_server(device.serve, "127.0.0.1", port)
                    await stack.enter_async_context(server)
            return path

        yield start
        await until(lambda: not any(device.peers for device in served))
    assert {function for device in served for function in device.functions} <= {1, 2, 3, 4}


async def run(*words):
    parser = argparse.ArgumentParser()
    command.register(parser.add_subparsers())
    args = parser.parse_args(["probe", *map(str, words)])
    return await asyncio.to_thread(args.handler, args)


def said(part):
    return {finding.check: finding.message for finding in part.findings}


@pytest.mark.parametrize("mode", ["direct", "block"])
async def test_a_sound_cell(plant, capsys, mode):
    code = await run(await plant(mode, selector=Device(position=1)), "--json")
    report = json.loads(capsys.readouterr().out)
    assert report["problems"] == 0, report
    assert code == (Exit.DEGRADED if report["warnings"] else Exit.OK)
    (cell,) = report["cells"]
    assert cell["selected"] == "b"
    assert cell["recommended_timeout_ms"] > 500
    assert [device["path"] for device in cell["devices"]] == [1, 2, 1, 1]
    for plc in cell["devices"][:3]:
        assert plc["scan_ms"] == pytest.approx(50, rel=0.4)
        assert (plc["program"], plc["likely_order"]) == (7, None)


async def test_refusals_are_narrowed_down(plant):
    path = await plant(
        "direct", a=Device(holes=[104, 110, 111]), second=Device(seam=105), b=Device(most=50)
    )
    a, second, b, _ = (await probe_cell(load(path).cells[0])).paths
    assert [u[:3] for u in a.unreadable] == [
        ("spare", "holding:104", 1),
        ("recipe", "holding:110", 2),
    ]
    assert "spare and recipe[0]" in said(second)["boundary"]
    assert "set max_registers = 50" in said(b)["request_size"]
    assert (a.max_registers, second.max_registers, b.unreadable) == (None, None, [])


async def test_word_order_program_stop_and_position(plant):
    path = await plant(
        "direct",
        a=Device(swapped=True, stopped=True),
        second=Device(swapped=True, level=0),
        b=Device(program=8),
        selector=Device(position=5),
    )
    report = await probe_cell(load(path).cells[0])
    a, second, b, selector = report.paths
    assert [plc.likely_order for plc in (a, second, b)] == ["CDAB", "CDAB", None]
    assert "50.5 in CDAB" in said(a)["order"]
    assert "batches stepped by" in said(second)["order"]
    assert "not scanning" in said(a)["scan"]
    assert "a has 0x7, b has 0x8" in said(report)["program"]
    assert "no PLC's index" in said(selector)["selector"]


async def test_block_mode_layout_size_and_window(plant):
    path = await plant("block", a=Device(layout=1), second=Device(most=60), b=Device(holes=[1200]))
    a, second, b, _ = (await probe_cell(load(path).cells[0])).paths
    assert "0x00000001" in said(a)["layout"]
    assert "set max_registers = 60" in said(second)["request_size"]
    assert "outbox window" in said(b)["window"]


async def test_silent_and_absent_devices(plant, capsys):
    silent = Device(silent=True)
    path = await plant("direct", second=None, b=silent, selector=None)
    assert await run(path, "--cell", "TANK") == Exit.FAILED
    out = capsys.readouterr().out
    assert "3 problems" in out
    assert "refused the connection" in out
    assert len(silent.functions) <= 2
    with pytest.raises(CommandError, match="did you mean 'tank'"):
        await run(path, "--cell", "tnak")
    report = await probe_cell(load(path).cells[0], budget_s=0.2)
    assert "incomplete" in said(report.paths[2])


async def test_the_simulated_tank(tmp_path):
    cell = load(tank_config(tmp_path, BLOCK_SELECTOR)).cells[0]
    async with Rig(cell) as rig:
        await rig.reboot("b", program=WRONG_PROGRAM)
        report = await probe_cell(cell)
    assert [f.check for f in report.all_findings if f.severity == "problem"] == ["program"]
    assert not any(path.likely_order or path.unreadable for path in report.paths)


@pytest.mark.parametrize("setup", [BLOCK_SELECTOR, DIRECT_SELECTOR])
async def test_one_plc_on_each_protocol(tmp_path, setup):
    config = tank_config(tmp_path, setup, opcua=["b"])
    async with Rig(load(config).cells[0]):
        if setup == DIRECT_SELECTOR:
            config.write_text(config.read_text().replace('"recipe"', '"recipie"'))
        report = await probe_cell(load(config).cells[0])
    problems = [f.check for f in report.all_findings if f.severity == "problem"]
    missing = [(u.tag, u.values) for u in report.paths[1].unreadable]
    expected = (["unreadable"], [("recipie", 200)]) if setup == DIRECT_SELECTOR else ([], [])
    assert (problems, missing) == expected, report.all_findings
    assert report.paths[1].scan_s


@pytest.mark.parametrize(
    "count",
    [lambda n: n, lambda n: n % 2, lambda n: n % 7, lambda n: 256 * n % 65536, lambda n: -n],
)
def test_scan_time_from_any_kind_of_heartbeat(count):
    beats = [Beat(poll / 400, count(poll // 4)) for poll in range(400)]
    assert scan_time(beats) == pytest.approx(0.01)
