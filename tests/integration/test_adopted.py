"""An adopted program in simulated PLCs, under a real daemon, with mbpoll as the HMI."""

import asyncio
import re
from contextlib import asynccontextmanager

from plc_protocols.link import Address, Area
from plc_supervisor.front.client import Client, ControlError
from plc_supervisor.settings.load import load
from plc_supervisor.sim.daemon import Daemon
from plc_supervisor.sim.example import free_ports
from plc_supervisor.sim.rig import Rig
from tests.adopt.projects import PROGRAMS, program, save
from tests.support.cell import Site, plcsup, run_on
from tests.support.programs import require

DOSING = (PROGRAMS / "dosing.st").read_text()
GATE = """
[[cell.fence.io]]
url = "modbus://127.0.0.1:5100"
listen = { a = "127.0.0.1:5101", b = "127.0.0.1:5102" }
"""


async def adopt(folder, text, *options):
    code, out, err = await plcsup("adopt", save(folder, text), "--out", folder, *options)
    assert code == 0, err
    return out


@asynccontextmanager
async def adopted(folder, text, *options, more=""):
    await adopt(folder, text, *options)
    config, ports = folder / "plcsup.toml", iter(free_ports(6))
    text = re.sub(r"(?<=127\.0\.0\.1:)\d+", lambda _: str(next(ports)), config.read_text() + more)
    config.write_text(text.replace('"250ms"', '"600ms"\nlongest_scan = "300ms"'))
    await adopt(folder, (folder / "plant.st").read_text())
    settings = load(config)
    daemon = Daemon(config, folder / "daemon.log", Client(settings.data_dir), ControlError)
    async with Rig(settings.cells[0], config=config) as rig, daemon:
        await daemon.start()
        yield Site(rig, daemon)
        assert (await rig.record()).two_drivers_s == 0


async def hmi(site, plc, register, *value):
    port = site.rig.cell.plcs[site.rig.plcs.index(plc)].port
    words = f"-1 -0 -o 5 -r {register} -p {port} 127.0.0.1".split()
    process = await asyncio.create_subprocess_exec(
        require("mbpoll"), *words, *map(str, value), stdout=asyncio.subprocess.PIPE
    )
    out, _ = await process.communicate()
    assert process.returncode == 0
    return None if value else int(re.search(rb"\]:\s+(\d+)", out)[1])


async def press(rig, button, until):
    await rig.set_input(button, 1)
    await rig.until(lambda record: record.values.get(until), until)
    await rig.set_input(button, 0)
    await run_on(rig, 25)


async def until_copied(site, plc, name, value):
    await site.rig.until(lambda r: r.plcs[plc].values[name] == value, f"{name} in {plc}")


async def test_a_failover_through_the_gate_keeps_the_motor_the_dose_and_the_hmis_value(tmp_path):
    require("mbpoll")
    async with adopted(tmp_path, DOSING, more=GATE) as site:
        rig, (old, new) = site.rig, await site.in_step()
        assert await hmi(site, old, 1024) == 20
        await press(rig, "%IX100.0", "dosing.motor")
        await hmi(site, old, 1024, 1)
        await until_copied(site, new, "dosing.dose_s", 1)
        await until_copied(site, new, "dosing.dose_valve", 0)
        await hmi(site, new, 1024, 99)
        await rig.crash(old)
        record = await rig.until(lambda record: record.driver == new, "a takeover")
        assert record.handovers[-1].after == record.handovers[-1].before
        await run_on(rig, 25)
        coils = [await rig.remote_point(Address(Area.COIL, at)) for at in (800, 801)]
        assert (coils, await hmi(site, new, 1024)) == ([1, 0], 1)


async def test_a_setpoint_from_the_operator_does_not_undo_one_from_the_hmi(tmp_path):
    require("mbpoll")
    text = program("a AT %MW0 : INT; b AT %MW1 : INT; sum AT %QW0 : INT;", body="sum := a + b;")
    async with adopted(tmp_path, text, "--dialect", "codesys") as site:
        primary, _ = await site.in_step()
        await asyncio.gather(hmi(site, primary, 1024, 30), site.command("set", "p.b", "12"))
        await site.rig.until(lambda record: record.values["p.sum"] == 42, "both values")
        await site.command("switchover")
        assert (await run_on(site.rig, 5)).values["p.sum"] == 42


async def test_an_edited_program_is_brought_in_by_the_steps_that_adopt_prints(tmp_path):
    async with adopted(tmp_path, DOSING) as site:
        rig, config, (old, new) = site.rig, site.daemon.config, await site.in_step()
        await press(rig, "%IX100.0", "dosing.motor")
        await press(rig, "%IX100.2", "dosing.parts_shown")
        edited = DOSING.replace(
            "    running :", "    bonus : INT := 100; early : BOOL;\n    running :"
        )
        out = await adopt(tmp_path, edited.replace("parts.CV;", "SEL(early, bonus, 0) + parts.CV;"))
        line = re.search(r"Take the line (tags = \S+) out of the standby's", out)[1]

        async def load_into(plc):
            head, name, rest = config.read_text().partition(f'name = "{plc}"')
            config.write_text(head + name + rest.replace(line, "", 1))
            await site.command("reload")
            await rig.reboot(plc)

        await load_into(new)
        await site.daemon.until(lambda cell: "mismatch" in str(cell), "the mismatch")
        assert "dosing.bonus" in str(await site.command("update", "--yes"))
        await site.in_step()
        await site.command("switchover")
        await load_into(old)
        await site.in_step()
        await site.command("switchover")
        record = await run_on(rig, 5)
        assert (record.driver, record.values["dosing.motor"]) == (old, 1)
        assert record.values["dosing.parts_shown"] == 101
