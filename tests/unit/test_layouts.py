"""State moves between tag layouts by name."""

from plc_supervisor.core.layouts import carry, carry_patches, differences
from plc_supervisor.core.params import Layout, Place
from plc_supervisor.core.report import Patch

OLD = Layout(1, 5, (Place("a", "INT", 0, 1), Place("b", "REAL", 1, 2), Place("gone", "INT", 3, 1),
                    Place("c", "INT", 4, 1)))  # fmt: skip
NEW = Layout(2, 5, (Place("B", "REAL", 0, 2), Place("added", "INT", 2, 1), Place("a", "INT", 3, 1),
                    Place("c", "UINT", 4, 1)))  # fmt: skip


def test_shared_tags_are_carried_and_the_others_keep_the_targets_values():
    assert carry(b"aabbbbggcc", OLD, NEW, b"0123456789") == b"bbbb45aa89"


def test_a_write_over_several_tags_is_split_and_loses_those_that_are_gone():
    patches = carry_patches([Patch(0, b"aabbbbgg")], OLD, NEW)
    assert patches == [Patch(3, b"aa"), Patch(0, b"bbbb")]


def test_the_differences_name_every_tag_that_does_not_keep_its_value():
    assert differences(OLD, NEW) == (
        "Added, with their initial values: added. Removed, their values dropped: gone."
        " Retyped, their values replaced by initial ones: c (INT to UINT)."
    )
    assert differences(OLD, OLD) == "Every tag keeps its value."
