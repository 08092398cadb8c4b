"""`plcsup init` leaves a project that every other command accepts."""

from pathlib import Path

import pytest

from plc_supervisor.cli.main import main
from plc_supervisor.front.client import Client, ControlError
from plc_supervisor.settings.load import load
from plc_supervisor.sim.daemon import Daemon
from plc_supervisor.sim.example import free_ports
from plc_supervisor.sim.rig import Rig

SETUPS = ["block+selector", "block+lease", "block+manual", "direct+selector", "direct+manual"]


def init(folder, setup):
    mode, fence = setup.split("+")
    return main(["init", str(folder), "--mode", mode, "--fence", fence])


@pytest.mark.parametrize("setup", SETUPS)
def test_it_checks_and_generates(tmp_path, setup, capsys):
    assert init(tmp_path / "new", setup) == 0
    config = str(tmp_path / "new/plcsup.toml")
    assert main(["check", config]) == 0
    assert main(["generate", config]) == (0 if "block" in setup else 2)
    assert "rb_wire" not in capsys.readouterr().err


@pytest.mark.parametrize("setup", ["block+selector", "block+lease", "direct+selector"])
@pytest.mark.slow
async def test_it_runs_against_the_simulator(tmp_path, setup):
    init(tmp_path, setup)
    config = tmp_path / "plcsup.toml"
    text = config.read_text()
    for old, new in zip((5061, 5062, 5063), free_ports(3), strict=True):
        text = text.replace(f":{old}", f":{new}")
    config.write_text(text)
    settings = load(config)
    daemon = Daemon(config, tmp_path / "log", Client(settings.data_dir), ControlError)
    async with Rig(settings.cells[0]) as rig, daemon:
        await daemon.start()
        primary = await daemon.until_redundant()
        await rig.until(lambda record: record.driver == primary, "the primary driving")


def test_it_overwrites_nothing(tmp_path, capsys):
    (tmp_path / "tags.csv").write_text("mine")
    assert main(["init", str(tmp_path)]) == 2
    assert "will not overwrite" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_it_refuses_what_cannot_work(tmp_path, capsys):
    assert init(tmp_path, "direct+lease") == 2
    (tmp_path / "file").touch()
    assert main(["init", str(tmp_path / "file")]) == 1
    assert "cannot write" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["tags.csv", "tank-logic.st"])
def test_its_tank_is_the_example(tmp_path, name):
    main(["init", str(tmp_path)])
    example = Path(__file__).parents[2] / "examples/tank" / name
    assert (tmp_path / name).read_text() == example.read_text()
