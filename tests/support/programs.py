"""System programs that tests need. Their packages are listed in .ci/packages.txt."""

import os
import shutil

import pytest

REQUIRE_VARIABLE = "PLCSUP_REQUIRE_PROGRAMS"


def require(name: str) -> str:
    """Return a program's path. Without it the test skips, or fails where skips are not allowed."""
    if path := shutil.which(name):
        return path
    reason = f"needs the program {name}, which is not installed"
    if os.environ.get(REQUIRE_VARIABLE):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)
