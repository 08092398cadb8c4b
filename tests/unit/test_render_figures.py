"""Availability in the text of `plcsup status`."""

import pytest

from plc_supervisor.cli.render import _share


@pytest.mark.parametrize(
    ("share", "text"),
    [(None, "unknown"), (0.0, "0 %"), (0.57, "57 %"), (1 - 1e-13, "99.9999 %"), (1.0, "100 %")],
)
def test_only_a_share_with_no_loss_reads_as_100_percent(share, text):
    assert _share(share) == text
