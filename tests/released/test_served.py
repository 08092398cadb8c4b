"""Every released JSON key, route, node id and metric is still served."""

import pytest

from tests.released.records import RELEASES, lacking
from tests.released.served import RUNS, Seen


@pytest.mark.slow
@pytest.mark.timeout(600)
@pytest.mark.parametrize("run", RUNS)
async def test_nothing_that_was_served_is_missing(tmp_path, run):
    seen = await RUNS[run](tmp_path)
    paths = [path for release in RELEASES for path in release.glob(f"served-{run}.txt")]
    assert paths
    assert [line for path in paths for line in lacking(path, seen)] == []


def test_a_missing_key_is_caught_and_a_new_one_is_not(tmp_path):
    old, new = Seen(), Seen()
    old.note("history", {"events": [{"kind": "role", "details": {"how": "start"}}]})
    new.note("history", {"events": [{"kind": "role", "code": "", "details": {"way": "start"}}]})
    new.note("history", {"events": [{"kind": "state", "details": {"how": "start"}}]})
    (path := tmp_path / "served.txt").write_text("\n".join(old))
    assert lacking(path, new) == ["json history .events[].details(role).how"]
