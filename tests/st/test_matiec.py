"""Compiles the OpenPLC dialect with OpenPLC's own compiler, where there is one."""

import shutil
import subprocess
from pathlib import Path

import pytest

from plc_supervisor.codegen import generate
from tests.st.plc import LIBRARY_LOGIC, LIBRARY_TAGS, every_type, make_cell

ADDRESSED = ["lamps,coil:7,BOOL,3,output", "levels,input:4,DINT,2,input"]


def compile_text(folder, text):
    program = shutil.which("iec2c")
    if program is None:
        pytest.skip("iec2c is not on PATH")
    home = Path(program).resolve().parent
    libraries = [
        lib for lib in (home / "lib", home.parent / "lib") if (lib / "ieclib.txt").exists()
    ]
    assert libraries, "ieclib.txt belongs in a folder lib, beside iec2c or one level up"
    (folder / "cell.st").write_text(text)
    command = [program, "-f", "-l", "-p", "-r", "-R", "-a", "-I", libraries[0], "cell.st"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def test_matiec_compiles_every_type_and_block(tmp_path):
    cell = make_cell(tmp_path, [*every_type("openplc"), *LIBRARY_TAGS, *ADDRESSED])
    result = compile_text(tmp_path, generate(cell, "openplc", LIBRARY_LOGIC)["cell.st"])
    assert result.returncode == 0, result.stderr
    assert "PLCSUP_MAIN_body__" in (tmp_path / "POUS.c").read_text()
