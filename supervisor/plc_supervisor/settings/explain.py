"""Puts pydantic's findings into the words of the configuration file."""

from collections.abc import Iterator, Sequence
from typing import Final

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from plc_supervisor.settings.errors import quoted, suggest
from plc_supervisor.settings.schema import TABLES

Location = Sequence[int | str]

_EXPECTED: Final = {
    "model_type": "a table, with a header in [single brackets]",
    "dict_type": 'a table of names and values, as in {{ a = "...", b = "..." }}',
    "list_type": "a list of tables, each with a header in [[double brackets]]",
    "bool_type": "true or false, without quotes",
    "int_type": "a whole number, without quotes",
    "int_parsing": "a whole number",
    "float_type": "a number, without quotes",
    "float_parsing": "a number",
    "finite_number": "a finite number",
    "string_type": "text in quotes",
    "greater_than_equal": "at least {ge}",
    "less_than_equal": "at most {le}",
    "string_too_long": "at most {max_length} characters",
}


def explain(error: ValidationError, table: str = "") -> Iterator[tuple[Location, str]]:
    """Each finding's place and message. `table` is the key of the table that was validated."""
    for detail in error.errors(include_url=False):
        location = [part for part in detail["loc"] if part not in ("<file>", "<inline>")]
        keys = [table, *(part for part in location if isinstance(part, str))]
        yield location, _message(detail, keys)


def _message(detail: ErrorDetails, keys: list[str]) -> str:
    kind, context, value = detail["type"], detail.get("ctx", {}), detail["input"]
    if kind == "value_error":
        return str(context["error"])
    if kind == "missing":
        return f"is required. {TABLES[keys[-2]].model_fields[keys[-1]].description}"
    if kind == "extra_forbidden":
        return _unknown_key(keys[-2], keys[-1])
    if kind == "too_short":
        return f"{len(value)} given; at least {context['min_length']} needed"
    if kind == "too_long":
        return f"{len(value):,} given; the limit is {context['max_length']:,}"
    if kind in _EXPECTED:
        found = "a table" if isinstance(value, dict) else quoted(value)
        if any(word in keys[-1] for word in ("password", "secret", "token")):
            found = "something else"
        return f"must be {_EXPECTED[kind].format_map(context)}; found {found}"
    return detail["msg"]


def _unknown_key(table: str, key: str) -> str:
    # A key written below the wrong header is TOML's most common trap.
    homes = [name for name, model in TABLES.items() if key in model.model_fields]
    if len(homes) == 1:
        home = f"in the {homes[0]} table" if homes[0] else "at the top, above the first table"
        return f"unknown key here; it belongs {home}"
    return f"unknown key{suggest(key, TABLES[table].model_fields)}"


def key_path(document: object, location: Location) -> str:
    """As in `cell[tank].plc[#2].url`: an entry goes by its name, or else by its position."""
    path, node = "", document
    for part in location:
        if isinstance(part, int):
            node = node[part] if isinstance(node, list) else None
            name = node.get("name") if isinstance(node, dict) else None
            usable = isinstance(name, str) and name.isprintable() and 0 < len(name) <= 128
            path += f"[{name}]" if usable else f"[#{part + 1}]"
        else:
            node = node.get(part) if isinstance(node, dict) else None
            path += f".{part}" if part.isidentifier() and len(part) < 60 else f".{quoted(part)}"
    return path.removeprefix(".")
