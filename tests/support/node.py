"""Runs the scripts in tests/node. Their packages are installed once, into an ignored folder."""

import fcntl
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support.programs import require

SCRIPTS = Path(__file__).parents[1] / "node"
CACHE = Path(__file__).parents[2] / ".node-cache"


def install() -> None:
    wanted, installed = SCRIPTS / "package.json", CACHE / "installed.json"
    CACHE.mkdir(exist_ok=True)
    with (CACHE / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if installed.exists() and installed.read_bytes() == wanted.read_bytes():
            return
        shutil.copy(wanted, CACHE)
        options = "--no-audit", "--no-fund", "--no-package-lock", "--ignore-scripts"
        command = [require("npm"), "install", *options]
        done = subprocess.run(command, cwd=CACHE, capture_output=True, text=True, check=False)
        if done.returncode:
            pytest.fail(f"npm could not install {wanted}:\n{done.stderr}", pytrace=False)
        shutil.copy(wanted, installed)


def node_command(script: str, home: Path) -> tuple[list[str], dict[str, str]]:
    """The command and environment for a script. node-opcua keeps its certificates in `home`."""
    node = require("node")
    install()
    paths = {"NODE_PATH": str(CACHE / "node_modules"), "XDG_CONFIG_HOME": str(home)}
    return [node, str(SCRIPTS / script)], {**os.environ, **paths}
