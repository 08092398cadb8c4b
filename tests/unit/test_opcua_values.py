"""IEC values survive the trip through OPC UA's binary encoding, or are refused."""

import pytest
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import variant_from_binary, variant_to_binary

from plc_protocols import opcua_values as values
from plc_protocols.datatypes import DataType

V = ua.VariantType


def over_the_wire(variant):
    return variant_from_binary(Buffer(variant_to_binary(variant)))


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize(
    ("name", "value", "kind"),
    [
        ("BOOL", True, V.Boolean),
        ("SINT", -128, V.SByte),
        ("BYTE", 255, V.Byte),
        ("INT", -2, V.Int64),
        ("ULINT", 2**64 - 1, V.UInt64),
        ("REAL", float("inf"), V.Float),
        ("REAL", 0.1, V.Double),
        ("TIME", -1500, V.Int32),
        ("DT", 1_900_000_000, V.DateTime),
        ("CHAR", "é", V.Byte),
        ("WCHAR", "€", V.String),
        ("STRING[5]", "", V.String),
        ("WSTRING[5]", "größe", V.String),
    ],
)
def test_round_trip(name, value, kind, count):
    type, shape = DataType.parse(name), values.Shape(kind, count if count > 1 else None)
    data = type.encode(value) * count
    variant = over_the_wire(values.to_variant(data, type, count, shape))
    assert values.Shape.of(variant) == shape
    assert values.to_words(variant, type, count) == data


def test_a_value_that_does_not_fit_is_refused_both_ways():
    with pytest.raises(ValueError, match="cannot hold"):
        values.to_variant(b"\xff\xff", DataType("UINT"), 1, values.Shape(V.Int16, None))
    with pytest.raises(ValueError, match="does not fit"):
        values.to_words(ua.Variant(70_000, V.Int32), DataType("INT"), 1)
    with pytest.raises(ValueError, match="cannot take the number 2"):
        values.from_number(2, values.Shape(V.Boolean, None))


def test_a_window_may_be_signed_or_longer_but_not_shorter():
    variant = over_the_wire(values.to_window(b"\xff\xfe", values.Shape(V.Int16, 3)))
    assert variant.Value == [-2, 0, 0]
    assert values.from_window(variant, 1) == b"\xff\xfe"
    with pytest.raises(ValueError, match="array of 4 UInt16"):
        values.from_window(variant, 4)
