"""A PLC program is updated, and taken back, with the process running."""

import json

import pytest

from plc_supervisor.settings.load import load
from tests.support.cell import BLOCK_LEASE, DIRECT_SELECTOR, plc_of, plcsup, run_on, site


def give_own_tags(config, plc):
    """The new program has a tag in front of all others, lacks one and has retyped another."""
    rows = ["name,address,type,count,kind", "purge_count,holding:90,UINT,3,data"]
    for tag in load(config).cells[0].tags:
        count = 150 if tag.name == "recipe" else tag.count
        if tag.name != "old_flag":
            rows.append(f"{tag.name},{tag.address},{tag.type.name},{count},{tag.kind}")
    (config.parent / "new.csv").write_text("\n".join(rows))
    text = config.read_text().replace(f'name = "{plc}"\n', f'name = "{plc}"\ntags = "new.csv"\n')
    config.write_text(text)


@pytest.mark.parametrize("setup", [BLOCK_LEASE, DIRECT_SELECTOR])
async def test_a_new_program_takes_over_by_tag_name_and_hands_back(tmp_path, setup):
    old_flag = {"name": "old_flag", "type": "UINT", "kind": "setpoint", "address": "holding:190"}
    async with site(tmp_path, setup, more_tags=[old_flag]) as cell:
        rig, daemon, config = cell.rig, cell.daemon, cell.daemon.config
        old, new = await cell.in_step()
        await cell.set_level(61)
        await daemon.command("set", tag="old_flag", value="77")
        start = await rig.record()

        give_own_tags(config, new)
        await cell.command("reload")
        rig.cell = load(config).cells[0]
        await rig.reboot(new, blank=True, program=99)
        await daemon.until(lambda c: "program 99" in plc_of(c, new)["reason"], "the mismatch")
        assert (await plcsup("switchover", config))[0] == 5

        code, _, question = await plcsup("update", config)
        assert code == 7
        for words in ("values: purge_count", "dropped: old_flag", "(UINT x 200 to UINT x 150)"):
            assert words in question
        await cell.command("update", "--yes")
        await cell.in_step()
        await cell.undisturbed(start)

        await cell.command("switchover")
        assert (await cell.takeover(old, new)).scans_lost == 0
        await cell.in_step()
        await cell.set_level(47)
        assert (await run_on(rig, 2)).values["level_setpoint"] == 47
        code, out, _ = await plcsup("set", config, "old_flag", "5", "--json")
        assert (code, json.loads(out)["message"]) == (5, f"the program in {new} has no such tag")

        await cell.command("switchover")
        assert (await cell.takeover(new, old)).scans_lost == 0
        await cell.in_step()
        tags = (await cell.command("status", "--tags"))["cells"][0]["tags"]
        values = {tag["name"]: tag["value"] for tag in tags}
        assert (values["old_flag"], values["level_setpoint"]) == (77, 47)
