"""Codecs and request planning, against references that share no code with them."""

import struct
from dataclasses import fields

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymodbus.client.mixin import ModbusClientMixin
from pymodbus.pdu import DecodePDU

from plc_protocols.datatypes import ByteOrder, DataType, reorder
from plc_protocols.link import Address, Area
from plc_protocols.modbus_pdu import read_query, write_query
from plc_supervisor.core import contract as c
from plc_supervisor.settings.image import plan_spans
from plc_supervisor.settings.resolved import Kind, Tag

seeded = settings(derandomize=True, deadline=None, database=None)
Reference = ModbusClientMixin.DATATYPE


def unsigned(bits):
    return st.integers(0, 2**bits - 1)


def signed(bits):
    return st.integers(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)


NUMBERS = {
    name: (reference, values)
    for names, reference, values in [
        ("SINT", Reference.INT16, signed(8)),
        ("USINT BYTE", Reference.UINT16, unsigned(8)),
        ("INT", Reference.INT16, signed(16)),
        ("UINT WORD", Reference.UINT16, unsigned(16)),
        ("DINT TIME", Reference.INT32, signed(32)),
        ("UDINT DWORD DATE DT TOD", Reference.UINT32, unsigned(32)),
        ("LINT LTIME LDATE LDT", Reference.INT64, signed(64)),
        ("ULINT LWORD LTOD", Reference.UINT64, unsigned(64)),
        ("REAL", Reference.FLOAT32, st.floats(width=32, allow_nan=False)),
        ("LREAL", Reference.FLOAT64, st.floats(allow_nan=False)),
    ]
    for name in names.split()
}
types = st.sampled_from([*NUMBERS, "BOOL", "CHAR", "WCHAR", "STRING[5]", "WSTRING[3]"]).map(
    DataType.parse
)
orders = st.sampled_from(ByteOrder)


@pytest.mark.parametrize("name", NUMBERS)
@settings(seeded, max_examples=30)
@given(data=st.data(), order=orders)
def test_numbers_lie_in_registers_as_pymodbus_has_them(name, data, order):
    kind, (reference, numbers) = DataType.parse(name), NUMBERS[name]
    values = data.draw(st.lists(numbers, min_size=1, max_size=3))
    word_order = "little" if order in ("CDAB", "DCBA") else "big"
    word = "<H" if order in ("BADC", "DCBA") else ">H"
    expected = b"".join(
        struct.pack(word, register)
        for value in values
        for register in ModbusClientMixin.convert_to_registers(value, reference, word_order)
    )
    assert reorder(b"".join(map(kind.encode, values)), kind, order) == expected
    back, size = reorder(expected, kind, order), 2 * kind.words
    assert [kind.decode(back[at : at + size]) for at in range(0, len(back), size)] == values


@seeded
@given(
    kind=types, value=st.integers(-(2**65), 2**65) | st.integers(-300, 300) | st.text(max_size=6)
)
def test_a_value_is_refused_or_comes_back(kind, value):
    try:
        words = kind.encode(value)
    except ValueError:
        return
    near = pytest.approx(value, rel=1e-7) if "REAL" in kind.name else value
    assert kind.decode(words) == near


@seeded
@given(kind=types, order=orders, data=st.data())
def test_any_words_decode_and_survive_reordering(kind, order, data):
    words = data.draw(st.binary(min_size=2 * kind.words, max_size=2 * kind.words))
    assert isinstance(kind.decode(words), int | float) == (
        "CHAR" not in kind.name and not kind.length
    )
    assert reorder(reorder(words, kind, order), kind, order) == words


@settings(seeded, max_examples=300)
@given(kind=types, text=st.text(max_size=8) | st.text("0123456789#:._-+Tdhmsex", max_size=14))
def test_typed_text_is_refused_in_words_or_fits(kind, text):
    try:
        value = kind.from_text(text)
    except ValueError as error:
        message = str(error)
    else:
        assert len(kind.encode(value)) == 2 * kind.words
        return
    assert kind.name in message


@seeded
@given(second=st.integers(0, 59), ns=st.integers(0, 10**9 - 1))
def test_a_typed_time_keeps_every_digit_or_is_refused(second, ns):
    clock, total_ns = f"00:00:{second:02}.{ns:09}", second * 10**9 + ns
    assert DataType("LTOD").from_text(f"LTOD#{clock}") == total_ns
    assert DataType("LDT").from_text(f"LDT#1970-01-01-{clock}") == total_ns
    if ns % 10**6:
        with pytest.raises(ValueError, match="TOD takes"):
            DataType("TOD").from_text(f"TOD#{clock}")


@seeded
@given(offset=st.integers(0, 65000), values=st.lists(unsigned(16), min_size=1, max_size=123))
def test_pymodbus_reads_our_requests_as_we_mean_them(offset, values):
    decode, words = DecodePDU(is_server=True).decode, struct.pack(f">{len(values)}H", *values)
    write = decode(write_query(Address(Area.HOLDING, offset), words).pdu)
    assert (write.address, write.registers) == (offset, values)
    coils = decode(write_query(Address(Area.COIL, offset), words).pdu)
    assert (coils.address, coils.bits[: len(values)]) == (offset, [bool(v) for v in values])
    read = decode(read_query(Address(Area.INPUT, offset), len(values)).pdu)
    assert (read.function_code, read.address, read.count) == (4, offset, len(values))


stamps = st.builds(c.Stamp, unsigned(32), unsigned(32), unsigned(48))


def records(kind, widths):
    """`widths` has each field's bits, in order; 0 stands for a stamp."""
    assert len(widths) == len(fields(kind))
    return st.builds(kind, *(unsigned(bits) if bits else stamps for bits in widths))


statuses = records(
    c.Status, [8, 8, 32, 32, 32, 16, 32, 16, 16, 32, 32, 16, 16, 16, 16, 8, 8, 0, 32, 32, 0, 32, 64]
)
commands = records(
    c.Command, [8, 8, 32, 32, 32, 16, 32, 16, 16, 16, 32, 32, 32, 32, 32, 0, 32, 32, 32]
)


def damaged(record, mask):
    """The record with each byte in turn changed, cut at each length, and too long."""
    for at in range(len(record)):
        yield record[:at] + bytes([record[at] ^ mask]) + record[at + 1 :]
        yield record[:at]
    yield record + bytes(2)


@seeded
@given(record=statuses | commands, mask=st.integers(1, 255))
def test_a_record_comes_back_whole_or_is_refused(record, mask):
    assert record.decode(record.encode()) == record
    for wrong in damaged(record.encode(), mask):
        with pytest.raises(c.ContractError):
            record.decode(wrong)


@seeded
@given(
    page=st.builds(c.Page, unsigned(32), unsigned(32), st.binary(min_size=2, max_size=234)),
    places=st.lists(st.integers(0, 9000), min_size=2, max_size=2, unique=True),
    mask=st.integers(1, 255),
)
def test_a_page_comes_back_whole_and_in_its_place_or_is_refused(page, places, mask):
    index, elsewhere = places
    record = page.encode(index)
    assert c.Page.decode(index, record) == page
    assert c.Page.decode(elsewhere, record) is None
    assert not any(c.Page.decode(index, wrong) for wrong in damaged(record, mask))


@st.composite
def tag_lists(draw):
    tags, word = [], 0
    for area in sorted(draw(st.sets(st.sampled_from(Area), min_size=1))):
        offset = 0
        for _ in range(draw(st.integers(1, 6))):
            offset += draw(st.sampled_from([0, 0, 0, 1, 9]))
            kind = DataType("BOOL") if area.is_bits else draw(types)
            count = draw(st.integers(1, 2500 if area.is_bits else 90))
            use = draw(st.sampled_from([Kind.DATA, Kind.PID, Kind.OUTPUT]))
            tags.append(Tag(f"t{len(tags)}", kind, count, use, Address(area, offset), word))
            word, offset = word + tags[-1].words, offset + tags[-1].words
    return tags


@seeded
@given(tags=tag_lists(), limit=st.integers(4, 125))
def test_spans_cover_the_image_in_requests_that_modbus_can_carry(tags, limit):
    words = [(tag, at) for tag in tags for at in range(tag.words)]
    spans = plan_spans(tags, limit)
    assert [w for s in spans for w in range(s.word, s.word + s.words)] == list(range(len(words)))
    for span in spans:
        (first, at), inside = words[span.word], words[span.word : span.word + span.words]
        start = first.address.plus(at)
        assert at % first.type.words == 0, "a value is split"
        addresses = [tag.address.plus(n) for tag, n in inside]
        assert addresses == [start.plus(n) for n in range(span.words)], "a gap is bridged"
        assert 0 < span.words <= (1968 if start.area.is_bits else min(limit, 123))
        assert span.writable == (start.area in ("coil", "holding"))
        assert {tag.kind is not Kind.OUTPUT for tag, _ in inside} == {span.verify}


@seeded
@given(image_words=st.integers(1, 3000), page_words=st.integers(1, 117), data=st.data())
def test_pages_tile_the_image_and_the_window(image_words, page_words, data):
    paging = c.Paging(image_words, page_words)
    for slices, words in (paging.in_image, image_words), (paging.in_window, paging.window_words):
        assert [0, *(s.stop for s in slices)] == [*(s.start for s in slices), 2 * words]
    for image, window in zip(paging.in_image, paging.in_window, strict=True):
        assert 0 < image.stop - image.start <= 2 * page_words
        assert window.stop - window.start == len(
            c.Page(1, 1, bytes(image.stop - image.start)).encode(0)
        )
    assert paging.marked(2**c.CHANGE_BITS - 1) == list(range(paging.count))
    word = data.draw(st.integers(0, image_words - 1))
    words = data.draw(st.integers(1, image_words - word))
    touched = [
        index
        for index, where in enumerate(paging.in_image)
        if where.start < 2 * (word + words) and where.stop > 2 * word
    ]
    assert list(paging.covering(word, words)) == touched
