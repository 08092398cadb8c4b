"""The files in deploy/, checked by the programs that read them and against a running daemon."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from plc_supervisor.core.report import Alarm
from tests.support.cell import BLOCK_LEASE, plcsup, site
from tests.support.programs import require
from tests.support.web import address_of, get

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
UNIT = (DEPLOY / "systemd/plcsup.service").read_text()
GATE_UNIT = (DEPLOY / "systemd/plcsup-gate.service").read_text()
RULES = (DEPLOY / "prometheus/alerts.yml").read_text()
DASHBOARD = (DEPLOY / "grafana/dashboard.json").read_text()


def run(program, *words):
    done = subprocess.run([require(program), *words], capture_output=True, text=True, check=False)
    return done.returncode, done.stdout + done.stderr


def verify(folder, unit, drop_ins=()):
    path = folder / "plcsup.service"
    path.write_text(unit.replace("/opt/plcsup/bin", str(Path(sys.executable).parent)))
    (folder / "plcsup.service.d").mkdir()
    for name in drop_ins:
        (folder / "plcsup.service.d" / name).write_text((DEPLOY / "systemd" / name).read_text())
    return run("systemd-analyze", "verify", "--recursive-errors=no", path)


@pytest.mark.parametrize("drop_ins", [(), ("realtime.conf", "serial.conf")])
@pytest.mark.parametrize("unit", [UNIT, GATE_UNIT], ids=["run", "gate"])
def test_systemd_accepts_the_unit(tmp_path, unit, drop_ins):
    code, said = verify(tmp_path, unit, drop_ins)
    assert code == 0, said
    assert "plcsup" not in said  # a fault in a drop-in may be only a warning


def test_the_check_of_the_unit_notices_a_misspelt_key(tmp_path):
    assert verify(tmp_path, UNIT.replace("WatchdogSec", "WatchdogSecs"))[0] != 0


@pytest.mark.parametrize("verb", re.findall(r"^Exec\w+=\S+ (\w+)", UNIT + GATE_UNIT, re.MULTILINE))
async def test_the_unit_gives_real_commands(verb):
    assert (await plcsup(verb, "--help"))[0] == 0


def test_each_alert_fires_when_it_should():
    cases = DEPLOY / "prometheus/alerts.test.yml"
    code, said = run("promtool", "test", "rules", cases)
    assert code == 0, said
    tested = re.findall(r"alertname: (\w+)\n", cases.read_text())
    assert set(re.findall(r"- alert: (\w+)", RULES)) == set(tested)


def test_the_dashboard_has_valid_queries(tmp_path):
    queries = [each["expr"] for p in json.loads(DASHBOARD)["panels"] for each in p["targets"]]
    rules = [{"record": f"query{n}", "expr": query} for n, query in enumerate(queries)]
    (tmp_path / "rules.yml").write_text(json.dumps({"groups": [{"name": "g", "rules": rules}]}))
    code, said = run("promtool", "check", "rules", tmp_path / "rules.yml")
    assert code == 0, said


async def test_the_rules_and_the_dashboard_use_what_a_daemon_exports(tmp_path):
    async with site(tmp_path, BLOCK_LEASE, servers=["http"]) as cell:
        await cell.in_step()
        _, text, _ = await get(f"{await address_of(cell.daemon)}/metrics")
    exported = set(re.findall(r"^# TYPE (\w+)", text, re.MULTILINE))
    assert set(re.findall(r"plcsup_\w+", RULES + DASHBOARD)) <= exported
    for names in re.findall(r'plcsup_cell_alarm\{alarm[=!]~"(.*?)"', RULES):
        assert set(names.split("|")) <= set(re.findall(r'alarm="(\w+)"', text))


@pytest.mark.parametrize("alarm", Alarm)
def test_the_runbook_says_what_to_do_about_each_alarm(alarm):
    assert f"\n| `{alarm}` |" in (ROOT / "docs/runbook.md").read_text()
