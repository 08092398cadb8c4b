import pytest
from hypothesis import given
from hypothesis import strategies as st

from plc_protocols.datatypes import ByteOrder, DataType, reorder

parse = DataType.parse


@pytest.mark.parametrize(
    ("text", "name", "words"),
    [
        ("bool", "BOOL", 1),
        ("Byte", "BYTE", 1),
        ("lreal", "LREAL", 4),
        ("string", "STRING[80]", 40),
        ("STRING(5)", "STRING[5]", 3),
        ("wstring[5]", "WSTRING[5]", 5),
        ("time_of_day", "TOD", 2),
        ("LDATE_AND_TIME", "LDT", 4),
    ],
)
def test_names_and_sizes(text, name, words):
    assert (parse(text).name, parse(text).words) == (name, words)
    assert {parse(text)} == {parse(name)}


@pytest.mark.parametrize(
    ("text", "cause"),
    [("FLOAT", "choose from.*REAL"), ("INT[2]", "unknown"), ("STRING[0]", "1 to")],
)
def test_a_bad_type_is_explained(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse(text)


@pytest.mark.parametrize(
    ("name", "text", "value", "words"),
    [
        ("BOOL", "TRUE", True, "0001"),
        ("SINT", "-2", -2, "fffe"),
        ("BYTE", "16#FF", 255, "00ff"),
        ("UINT", "010", 10, "000a"),
        ("DWORD", "0x1_0000", 65536, "0001 0000"),
        ("ULINT", str(2**64 - 1), 2**64 - 1, "ffff ffff ffff ffff"),
        ("REAL", "1.5", 1.5, "3fc0 0000"),
        ("TIME", "T#1.5s", 1500, "0000 05dc"),
        ("TIME", "-1m_1ms", -60001, "ffff 159f"),
        ("TIME", "250", 250, "0000 00fa"),
        ("LTIME", "LTIME#1us", 1000, "0000 0000 0000 03e8"),
        ("DATE", "D#1970-01-02", 86400, "0001 5180"),
        ("DT", "DT#1970-01-01-00:01:00", 60, "0000 003c"),
        ("TOD", "TOD#00:00:01.5", 1500, "0000 05dc"),
        ("CHAR", "A", "A", "0041"),
        ("WCHAR", "€", "€", "20ac"),
        ("STRING[3]", "abc", "abc", "6162 6300"),
        ("WSTRING[2]", "é", "é", "00e9 0000"),
    ],
)
def test_from_an_operator_to_the_wire_and_back(name, text, value, words):
    assert parse(name).from_text(text) == value
    assert parse(name).encode(value) == bytes.fromhex(words)
    assert parse(name).decode(bytes.fromhex(words)) == value


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("BOOL", "2", "true or false"),
        ("SINT", "128", r"\(-128 to 127\)"),
        ("UINT", "-1", "out of range"),
        ("INT", "1.5", "whole number"),
        ("REAL", "nan", "finite"),
        ("LREAL", "1e999", "finite"),
        ("REAL", "1e39", "out of range"),
        ("TIME", "T#", "duration"),
        ("TIME", "T#1us", "duration"),
        ("TIME", "T#30d", "out of range"),
        ("TOD", "25:00:00", "a time"),
        ("STRING[3]", "abcd", "too long"),
        ("STRING[3]", "€", "cannot hold"),
    ],
)
def test_bad_input_is_explained(name, text, cause):
    with pytest.raises(ValueError, match=cause):
        parse(name).from_text(text)


def test_a_short_integer_needs_no_sign_extension():
    assert parse("SINT").decode(b"\x00\xfe") == -2


@pytest.mark.parametrize(
    ("order", "pair", "long", "text"),
    [
        (ByteOrder.ABCD, b"ABCDEFGH", b"ABCDEFGH", b"ABCDEFGH"),
        (ByteOrder.CDAB, b"CDABGHEF", b"GHEFCDAB", b"ABCDEFGH"),
        (ByteOrder.BADC, b"BADCFEHG", b"BADCFEHG", b"BADCFEHG"),
        (ByteOrder.DCBA, b"DCBAHGFE", b"HGFEDCBA", b"BADCFEHG"),
    ],
)
def test_byte_orders(order, pair, long, text):
    assert reorder(b"ABCDEFGH", parse("REAL"), order) == pair
    assert reorder(b"ABCDEFGH", parse("LINT"), order) == long
    assert reorder(b"ABCDEFGH", parse("STRING[8]"), order) == text


@given(
    st.binary(min_size=24, max_size=24),
    st.sampled_from(["BOOL", "CHAR", "DINT", "LREAL", "STRING[5]", "WSTRING[2]"]).map(parse),
    st.sampled_from(ByteOrder),
)
def test_any_bytes_decode_and_reorder_back(data, kind, order):
    kind.decode(data[: 2 * kind.words])
    assert reorder(reorder(data, kind, order), kind, order) == data
