"""The verbs, flags and configuration keys of this tree, one fact a line.

A fact is always a permission, such as `optional`, so a tree that asks for more lacks a line.
"""

import argparse
import json

from plc_supervisor.cli.main import build_parser
from plc_supervisor.settings.schema import json_schema


def commands(parser=None, verb="plcsup"):
    parser = parser or build_parser()
    lines, place, needed = {verb}, 0, []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                lines |= commands(inner, f"{verb} {name}")
            continue
        place += not action.option_strings
        names = action.option_strings or [f"<{place}>"]
        needed += names[-1:] if action.required else []
        for name in set(names) - {"-h", "--help"}:
            takes_value = action.option_strings and action.nargs != 0
            lines.add(f"{verb} {name}" + " VALUE" * bool(takes_value))
            lines.update(f"{verb} {name} {choice}" for choice in action.choices or ())
    return lines | {f"{verb} needs only: {' '.join(needed) or '-'}"}


def configuration():
    schema = json.loads(json_schema())

    def walk(path, node):
        if "$ref" in node:
            node = schema["$defs"][node["$ref"].rpartition("/")[2]]
        for variant in (*node.get("anyOf", ()), *node.get("oneOf", ())):
            yield from walk(path, variant)
        yield from (f"{path} = {json.dumps(choice)}" for choice in node.get("enum", ()))
        if "items" in node:
            yield from walk(f"{path}[]", node["items"])
        for key, inner in node.get("properties", {}).items():
            name = f"{path}.{key}".lstrip(".")
            yield name
            if key not in node.get("required", ()):
                yield f"{name} optional"
            yield from walk(name, inner)

    return set(walk("", schema))
