"""Pins version 1 of the wire contract, and holds docs/wire-contract.md to it.

PLCs in the field depend on these bytes: a change that fails here needs a new VERSION.
"""

import re
from dataclasses import fields
from operator import attrgetter
from pathlib import Path

import pytest

from plc_supervisor.core import contract as c
from plc_supervisor.core.contract import Command, Op, Page, Stamp, Status

DOC = Path(__file__).parents[2] / "docs" / "wire-contract.md"

# No two bytes of a record's fields are equal, so no field can move unnoticed.
STATUS = Status(
    role=0x02, flags=0x03, term=0x04050607, owner=0x08090A0B, seq=0x0C0D0E0F, boot=0x1011,
    clock_ms=0x12131415, beat=0x1617, fault=0x1819, program=0x1A1B1C1D, layout=0x1E1F2021,
    lease_left_ms=0x2223, quiet_ms=0x2425, longest_scan_ms=0x2627, wire_ms=0x2829,
    wire_levels=0x2A, wires_passive=0x2B, stamp=Stamp(0x2C2D2E2F, 0x30313233, 0x343536373839),
    apply_id=0x3A3B3C3D, frozen_id=0x3E3F4041,
    frozen_stamp=Stamp(0x42434445, 0x46474849, 0x4A4B4C4D4E4F), frozen_clock_ms=0x50515253,
    changed=0x5455565758595A5B,
)  # fmt: skip
STATUS_BYTES = bytes.fromhex(
    "a501 02 03 04050607 08090a0b 0c0d0e0f 1011 12131415 1617 1819 1a1b1c1d 1e1f2021"
    "2223 2425 2627 2829 2a 2b 2c2d2e2f 30313233 343536373839 3a3b3c3d 3e3f4041"
    "42434445 46474849 4a4b4c4d4e4f 50515253 5455565758595a5b 36ac1100"
)
COMMAND = Command(
    op=0x02, flags=0x03, term=0x04050607, owner=0x08090A0B, seq=0x0C0D0E0F, boot=0x1011,
    anchor_ms=0x12131415, lease_ms=0x1617, guard_ms=0x1819, wire_ms=0x1A1B, promotion=0x1C1D1E1F,
    freeze_id=0x20212223, freeze_base=0x24252627, apply_id=0x28292A2B, digest=0x2C2D2E2F,
    stamp=Stamp(0x30313233, 0x34353637, 0x38393A3B3C3D), taken_ms=0x3E3F4041,
    patch_word=0x42434445, patch_words=0x46474849,
)  # fmt: skip
COMMAND_BYTES = bytes.fromhex(
    "a501 02 03 04050607 08090a0b 0c0d0e0f 1011 12131415 1617 1819 1a1b 1c1d1e1f 20212223"
    "24252627 28292a2b 2c2d2e2f 30313233 34353637 38393a3b3c3d 3e3f4041 42434445 46474849"
    "37d00b33"
)
PAGE = Page(version=0x01020304, owner=0x05060708, payload=bytes.fromhex("090a0b0c0d0e"))
PAGE_2_BYTES = bytes.fromhex("01020304 05060708 090a0b0c0d0e 025a006c")

each_record = pytest.mark.parametrize(
    ("record", "wire"),
    [(STATUS, STATUS_BYTES), (COMMAND, COMMAND_BYTES)],
    ids=["status", "command"],
)


def section(title):
    return DOC.read_text(encoding="utf-8").split(f"\n## {title}\n")[1].split("\n## ")[0]


def documented_fields(title, payload_words=0):
    """Each field's bytes according to the table, which must leave no gap."""
    places, end = {}, 0
    for word, size, name in re.findall(
        r"^\| (\d[^|]*) \| ([^|]+) \| `(\S+)`", section(title), re.M
    ):
        start = 2 * sum(int(part) for part in word.replace("n", str(payload_words)).split("+"))
        start += size == "low byte"
        assert start == end, name
        end = start + (1 if "byte" in size else 2 * int(size.replace("n", str(payload_words))))
        places[name] = slice(start, end)
    return places


def documented_checksum(body, a=1):
    b = 0
    for byte in body:
        a = (a + byte) % 65521
        b = (b + a) % 65521
    return b.to_bytes(2) + a.to_bytes(2)


def test_version_and_sizes():
    assert (c.VERSION, c.STATUS_WORDS, c.COMMAND_WORDS, c.PAGE_OVERHEAD_WORDS) == (1, 48, 39, 6)
    assert list(c.Role) == [c.Role.STANDBY, c.Role.GUARD, c.Role.PRIMARY] == [0, 1, 2]
    assert f"Version {c.VERSION}." in DOC.read_text(encoding="utf-8")


@each_record
def test_record_bytes(record, wire):
    assert record.encode() == wire
    assert record.decode(wire) == record
    assert wire[-4:] == documented_checksum(wire[:-4])


def test_page_bytes():
    assert PAGE.encode(2) == PAGE_2_BYTES
    assert Page.decode(2, PAGE_2_BYTES) == PAGE
    assert PAGE_2_BYTES[-4:] == documented_checksum(PAGE_2_BYTES[:-4], a=3)


def test_a_misplaced_or_blank_page_is_no_page():
    assert Page.decode(1, PAGE_2_BYTES) is None
    assert Page.decode(0, bytes(len(PAGE_2_BYTES))) is None


@each_record
def test_any_damaged_byte_is_noticed(record, wire):
    for at in range(len(wire)):
        with pytest.raises(c.ContractError):
            record.decode(wire[:at] + bytes([wire[at] ^ 1]) + wire[at + 1 :])


@pytest.mark.parametrize(
    ("wire", "why"),
    [
        (STATUS_BYTES[:-2], "94 bytes"),
        (bytes(96), "no redundancy block"),
        (b"\xa5\x02" + STATUS_BYTES[2:], "contract 2, not 1"),
    ],
)
def test_a_foreign_record_is_explained(wire, why):
    with pytest.raises(c.ContractError, match=why):
        Status.decode(wire)


@each_record
def test_the_doc_has_every_field_at_its_offset(record, wire):
    title, encoded = type(record).__name__, record.encode()
    places = documented_fields(title)
    assert f"these {len(wire) // 2} words" in section(title)
    assert places.pop("magic") == slice(0, 2)
    assert places.pop("checksum") == slice(len(encoded) - 4, len(encoded))
    assert {name.split(".")[0] for name in places} == {field.name for field in fields(record)}
    for name, place in places.items():
        assert int.from_bytes(encoded[place]) == attrgetter(name)(record), name


def test_the_doc_has_the_page_layout():
    places, encoded = documented_fields("Outbox and inbox", payload_words=3), PAGE.encode(2)
    assert int.from_bytes(encoded[places["version"]]) == PAGE.version
    assert int.from_bytes(encoded[places["owner"]]) == PAGE.owner
    assert encoded[places["payload"]] == PAGE.payload
    assert places["checksum"] == slice(len(encoded) - 4, len(encoded))
    assert c.Paging(10, 4).in_window == [slice(0, 20), slice(20, 40), slice(40, 56)]


def test_the_doc_has_the_ops_and_flags():
    row = r"\| (\d+) \| `(\w+)` \|"
    ops = {name: int(value) for value, name in re.findall(row, section("Ops"))}
    assert ops == {op.name: op.value for op in Op}
    flags = {name: int(value) for value, name in re.findall(row, section("Flags"))}
    assert len(flags) == 8
    assert flags == {name: getattr(c, name) for name in flags}
