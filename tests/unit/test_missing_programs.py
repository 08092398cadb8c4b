"""A test whose package is missing skips, and the run ends by saying how to install it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import programs

ROOT = Path(__file__).parents[2]
NEEDS = """
from tests.support.programs import require

def test_program(): require("no-such-program")
def test_header(): require("/no/such/header.h")
def test_present(): assert require("sh").endswith("/sh")
"""


@pytest.fixture
def run(tmp_path):
    """Runs pytest on a project with this one's settings and a list of its own."""
    for name in ("tests/conftest.py", "tests/support/programs.py"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    (tmp_path / "tests/test_needs.py").write_text(NEEDS)
    (tmp_path / ".ci").mkdir()
    listed = "# a remark\nsh dash\nno-such-program tool\n\n/no/such/header.h tool-dev\n"
    (tmp_path / ".ci/packages.txt").write_text(listed)

    def run(*words, required=""):
        environment = {**os.environ, programs.REQUIRE_VARIABLE: required}
        command = [sys.executable, "-m", "pytest", "--color=no", *words]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
        return done.returncode, done.stdout.decode().splitlines()

    return run


@pytest.mark.slow
@pytest.mark.parametrize("jobs", ["0", "2"])
def test_the_run_ends_with_the_command_that_installs_what_was_skipped(run, jobs):
    code, (*_, title, command, totals) = run("--numprocesses", jobs)
    assert code == 0
    assert "2 skipped for want of a package" in title
    assert command.endswith("apt-get install --no-install-recommends tool tool-dev")
    assert "1 passed, 2 skipped" in totals


@pytest.mark.slow
def test_a_run_that_skips_nothing_names_no_command(run):
    code, lines = run("-k", "present")
    assert code == 0
    assert not any("apt-get" in line for line in lines)


@pytest.mark.slow
def test_where_programs_are_required_a_missing_one_fails(run):
    code, lines = run(required="1")
    assert code == 1
    assert "2 failed, 1 passed" in lines[-1]


def test_a_program_that_is_not_on_the_list_fails_even_where_it_is_installed():
    with pytest.raises(pytest.fail.Exception, match="add sh and its package"):
        programs.require("sh")
