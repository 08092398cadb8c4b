"""System programs and headers that tests need. `.ci/packages.txt` is the one list of them."""

import os
import shutil
from pathlib import Path

import pytest

REQUIRE_VARIABLE = "PLCSUP_REQUIRE_PROGRAMS"
LIST = Path(__file__).parents[2] / ".ci/packages.txt"
ABSENT = "is not installed; it is in the package"


def packages() -> dict[str, str]:
    """The apt package of each program, and of each file named by its absolute path."""
    lines = LIST.read_text().splitlines()
    return dict(line.split() for line in lines if line.strip() and not line.startswith("#"))


def find(name: str) -> str | None:
    if name.startswith("/"):
        return name if os.path.exists(name) else None
    return shutil.which(name)


def require(name: str) -> str:
    """Return a program's path. Without it the test skips, or fails where skips are not allowed."""
    package = packages().get(name)
    if package is None:
        pytest.fail(f"add {name} and its package to .ci/packages.txt", pytrace=False)
    if path := find(name):
        return path
    reason = f"{name} {ABSENT} {package}"
    if os.environ.get(REQUIRE_VARIABLE):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def install_command() -> str:
    """For all that is missing: a test skips at its first need, and may have others."""
    missing = dict.fromkeys(package for name, package in packages().items() if not find(name))
    sudo = "sudo " if os.geteuid() else ""
    install = f"apt-get install --no-install-recommends {' '.join(missing)}"
    return f"{sudo}apt-get update && {sudo}{install}"
