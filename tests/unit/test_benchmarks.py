"""The benchmarks take too long for the suite, but the docs' commands must at least load."""

import importlib
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_every_benchmark_that_the_docs_name_loads():
    docs = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    named = set(re.findall(r"python -m (tests\.benchmarks\.\w+)", docs))
    assert "tests.benchmarks.clients" in named
    for name in [*named, "tests.benchmarks.__main__"]:
        assert callable(importlib.import_module(name).main), name
