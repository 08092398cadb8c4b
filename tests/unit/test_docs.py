"""What the docs say of the code, and their links."""

import re
from pathlib import Path
from typing import get_args

import pytest

from plc_supervisor.core.handover import STAGES
from plc_supervisor.core.reasons import Code
from plc_supervisor.core.states import State

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def stages():
    rows = ["| stage | once it is done | given up if |", "| --- | --- | --- |"]
    for stage in STAGES:
        reasons = "; ".join(check.__doc__ for check in stage.gives_up)
        rows.append(f"| {stage.name} | {stage.guarantee} | {reasons} |")
    return "\n".join(rows)


def first_column(page, heading=""):
    section = (ROOT / "docs" / page).read_text().partition(heading or "#")[2]
    return re.findall(r"^\| `(\w+)` \|", section.split("\n## ")[0] if heading else section, re.M)


def test_the_table_of_stages_is_the_one_that_the_code_executes():
    assert stages() in (ROOT / "docs/promises.md").read_text(), f"paste this in:\n{stages()}"


def test_every_state_is_explained():
    assert first_column("promises.md", "## States of a cell") == list(State)


def test_every_reason_code_is_explained_once():
    assert sorted(first_column("reasons.md")) == sorted(filter(None, get_args(Code)))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
