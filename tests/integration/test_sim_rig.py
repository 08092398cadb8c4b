"""The simulator's devices and faults, seen over Modbus and at the plant, with no supervisor."""

import asyncio
import os
import socket
import struct
from contextlib import asynccontextmanager

import pytest

from plc_protocols.link import Address, Area, Fault, LinkError
from plc_protocols.modbus import ModbusLink
from plc_supervisor.core.contract import STATUS_WORDS, Command, Op, Role, Status
from plc_supervisor.settings.load import load
from plc_supervisor.sim.example import WATCH
from plc_supervisor.sim.process import SimError
from plc_supervisor.sim.rig import PROGRAM, WRONG_PROGRAM, Rig
from tests.support.cell import BLOCK_LEASE, DIRECT_SELECTOR, run_on, tank_config

ENABLE, SELECT, FEEDBACK = Address(Area.COIL, 0), Address(Area.HOLDING, 0), Address(Area.INPUT, 0)
HEARTBEAT, SETPOINT = Address(Area.HOLDING, 0), Address(Area.HOLDING, 106)
ON, OFF = b"\0\1", b"\0\0"


def rig_for(folder, setup, cold=False, **options):
    return Rig(load(tank_config(folder, setup, **options)).cells[0], cold=cold)


@asynccontextmanager
async def linked(device, unit=None):
    link = ModbusLink(device.host, device.port, device.unit if unit is None else unit)
    try:
        yield link
    finally:
        await link.close()


async def read(device, address, count=1, timeout_s=10.0, unit=None):
    async with linked(device, unit) as link:
        return await link.read(address, count, timeout_s)


async def write(device, address, data):
    async with linked(device) as link:
        await link.write(address, data, 10.0)


async def failure(request):
    with pytest.raises(LinkError) as error:
        await request
    return error.value.fault


async def status(rig, place, condition=lambda _: True):
    async with asyncio.timeout(30):
        while True:
            record = await read(rig.cell.plcs[place], rig.cell.windows.status, STATUS_WORDS)
            if condition(found := Status.decode(record)):
                return found
            await asyncio.sleep(0.02)


async def order(rig, place, op, seq):
    now = await status(rig, place)
    command = Command(op, 0, 1, 1, seq, now.boot, now.clock_ms, 60_000, promotion=1)
    await write(rig.cell.plcs[place], rig.cell.windows.command, command.encode())
    await status(rig, place, lambda found: found.seq == seq)


async def test_the_plant_sees_two_enabled_plcs(tmp_path):
    async with rig_for(tmp_path, "direct+manual") as rig:
        assert (await run_on(rig, 5)).two_drivers_s == 0
        await write(rig.cell.plcs[1], ENABLE, ON)
        await rig.until(lambda record: record.two_drivers_s > 0, "two drivers")


async def test_each_network_fault_looks_as_it_does_on_a_real_plc(tmp_path):
    async with rig_for(tmp_path, DIRECT_SELECTOR) as rig:
        a = rig.cell.plcs[0]
        await rig.cut("a")
        assert await failure(read(a, HEARTBEAT, timeout_s=0.5)) is Fault.UNANSWERED
        await run_on(rig, 5)
        await rig.heal("a")

        await rig.hang("a")
        await rig.until(lambda record: record.driver is None, "the cutoff")
        assert await failure(read(a, HEARTBEAT, timeout_s=0.5)) is Fault.UNANSWERED
        await rig.wake("a")
        await run_on(rig, 5)

        await rig.stop("a")
        beat = await read(a, HEARTBEAT)
        await asyncio.sleep(0.2)
        assert await read(a, HEARTBEAT) == beat
        assert (await rig.record()).driver is None
        await rig.run("a")
        assert await read(a, ENABLE) == OFF

        await rig.crash("a")
        assert await failure(read(a, HEARTBEAT)) is Fault.REFUSED


async def test_a_device_keeps_to_its_unit_order_and_request_size(tmp_path):
    habits = {"a": {"unit": 7, "order": "CDAB", "max_registers": 50}}
    async with rig_for(tmp_path, DIRECT_SELECTOR, plc_keys=habits) as rig:
        a, value = rig.cell.plcs[0], struct.pack(">f", 61.5)
        await write(a, SETPOINT, value[2:] + value[:2])
        await rig.until(lambda record: record.values.get("level_setpoint") == 61.5, "the setpoint")
        assert len(await read(a, HEARTBEAT, 50)) == 100
        assert await failure(read(a, HEARTBEAT, 51)) is Fault.REJECTED
        await failure(read(a, HEARTBEAT, unit=1))
        await rig.until(lambda record: record.values["mixer"], "the mixer")
        await rig.stop("a")
        shown = (await rig.record()).plcs["a"].values
        coils = struct.unpack(">2H", await read(a, Address(Area.COIL, 8), 2))
        assert coils == (shown["mixer"], shown["drain_valve"])


async def test_the_selector_follows_sticks_and_flips(tmp_path):
    async with rig_for(tmp_path, DIRECT_SELECTOR, cold=True) as rig:
        selector = rig.cell.selector.device
        await rig.stick_selector()
        await write(selector, SELECT, ON)
        await asyncio.sleep(0.2)
        assert (await read(selector, FEEDBACK), (await rig.record()).connected) == (OFF, "a")
        await rig.stick_selector(False)
        await rig.until(lambda record: record.connected == "b", "b connected")
        assert await read(selector, FEEDBACK) == ON
        await rig.flip_selector("a")
        record = await rig.until(lambda record: record.connected == "a", "a connected")
        assert (await read(selector, FEEDBACK), record.scans) == (OFF, 0)


async def test_a_block_keeps_its_state_over_a_power_cycle_unless_blank(tmp_path):
    async with rig_for(tmp_path, BLOCK_LEASE) as rig:
        await order(rig, 0, Op.CLAIM, 1)
        await order(rig, 0, Op.PROMOTE, 2)
        await run_on(rig, 5)
        await rig.reboot("a")
        kept, record = await status(rig, 0), await rig.record()
        assert (kept.role, kept.term, kept.boot, kept.program) == (Role.STANDBY, 1, 2, PROGRAM)
        assert kept.stamp.scan == record.plcs["a"].scan >= record.scans

        await rig.reboot("a", blank=True, program=WRONG_PROGRAM)
        blank = await status(rig, 0)
        assert (blank.term, blank.boot, blank.stamp.scan, blank.program) == (0, 1, 0, WRONG_PROGRAM)


async def test_the_plant_carries_each_interlock_wire(tmp_path):
    # An edge that comes later than output_delay is lost, and a stuck wire has no second one.
    async with rig_for(tmp_path, BLOCK_LEASE, plcs=3, fence_keys={"output_delay": "30s"}) as rig:
        await status(rig, 0, lambda found: found.wires_passive == 0b11)
        await rig.stick_wire("c", True)
        await status(rig, 0, lambda found: (found.wires_passive, found.wire_levels) == (0b01, 0b11))
        await rig.stick_wire("c", None)
        await rig.hang("b")
        await status(rig, 0, lambda found: found.wires_passive == 0b10)


async def test_a_fault_word_and_a_drifting_value_show(tmp_path):
    async with rig_for(tmp_path, BLOCK_LEASE) as rig:
        a, address = rig.cell.plcs[0], rig.cell.watches[0].address
        assert int.from_bytes(await read(a, address)) == 40
        await rig.drift("a", WATCH, 1000)
        await rig.fault("a", 9)
        faulted = await status(rig, 0, lambda found: found.fault == 9)
        await status(rig, 0, lambda found: found.clock_ms > faulted.clock_ms + 50)
        assert int.from_bytes(await read(a, address)) > 80


async def test_a_port_in_use_is_named_and_nothing_is_left_running(tmp_path):
    rig = rig_for(tmp_path, DIRECT_SELECTOR)
    port = rig.cell.plcs[1].port
    with socket.create_server(("127.0.0.1", port)), pytest.raises(SimError) as error:
        await rig.__aenter__()
    assert f"PLC b of cell tank cannot listen on 127.0.0.1:{port}: the port is in" in str(
        error.value
    )
    assert rig.pids == {}


async def test_a_prefix_goes_before_the_command_and_hung_children_are_ended(tmp_path):
    cell, marker = load(tank_config(tmp_path, BLOCK_LEASE)).cells[0], tmp_path / "ran"
    prefix = ["sh", "-c", 'touch "$0" && exec "$@"', str(marker)]
    async with Rig(cell, prefixes={"b": prefix}) as rig:
        pids = rig.pids.values()
        await rig.hang("b")
    assert marker.exists()
    assert len(pids) == 3
    for pid in pids:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)
