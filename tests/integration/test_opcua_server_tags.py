"""Tags of every type in the server's address space, and the limit on their number."""

from dataclasses import replace
from datetime import UTC, datetime

from asyncua import Server
from asyncua.ua.ua_binary import struct_to_binary

from plc_protocols.datatypes import DataType
from plc_supervisor.front.opcua.space import OBJECTS, Space
from plc_supervisor.front.opcua.tags import MAX_TAGS, Tags, choose_tags
from plc_supervisor.front.opcua.variable import GOOD, SILENT
from plc_supervisor.settings.load import load
from plc_supervisor.settings.resolved import Kind, Tag
from tests.support.cell import BLOCK_LEASE, tank_config

VALUES = {
    "BOOL": True, "SINT": -5, "BYTE": 200, "INT": -300, "WORD": 65535, "DINT": -70000,
    "ULINT": 2**64 - 1, "REAL": 1.5, "LREAL": 0.1, "TIME": 1500, "DT": 2**31, "LTOD": 7,
    "CHAR": "x", "WCHAR": "é", "STRING[5]": "abc", "WSTRING[3]": "€",
}  # fmt: skip


async def test_every_type_is_shown_and_only_changes_are_published():
    server = Server()
    await server.init()
    space, shown, tags, image = Space(server, 1), Tags(), [], b""
    for count in (1, 3):
        for name, value in VALUES.items():
            kind = DataType.parse(name)
            tags.append(Tag(f"{kind.base}_{count}", kind, count, Kind.DATA, None, len(image) // 2))
            image += kind.encode(value) * count
    await shown.build(space, space.add_object(OBJECTS, "Tags"), tags, len(tags))
    now = datetime.now(UTC)
    await shown.show(image, now, GOOD)
    for node, tag in shown.by_node.items():
        found, value = await server.get_node(node).read_data_value(), VALUES[tag.type.name]
        assert found.Value.Value == (value if tag.count == 1 else [value] * tag.count)
        assert struct_to_binary(found)

    await shown.show(b"\0\0" + image[2:], now, GOOD)
    await shown.show(b"", now, SILENT)
    await shown.show(b"", now, SILENT)
    published = [len(space.variables[node].history) for node in shown.by_node]
    assert published == [3] + [2] * (len(tags) - 1)


def test_beyond_the_limit_setpoints_are_served_first(tmp_path):
    cell, kind = load(tank_config(tmp_path, BLOCK_LEASE)).cells[0], DataType("INT")
    tags = [Tag(f"t{word}", kind, 1, Kind.DATA, None, word) for word in range(MAX_TAGS + 2)]
    tags[-1] = replace(tags[-1], kind=Kind.SETPOINT)
    chosen = choose_tags([replace(cell, tags=tuple(tags))])["tank"]
    assert chosen == [*tags[: MAX_TAGS - 1], tags[-1]]
