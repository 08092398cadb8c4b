"""Reads a block diagram: a tree of structures whose leaves are independent parts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Final

from plc_supervisor.reliability import standby, structure, unit
from plc_supervisor.reliability.markov import Array
from plc_supervisor.reliability.part import Odds, Part, Tolerance
from plc_supervisor.reliability.structure import MAX_STATES, Structure, TooComplexError
from plc_supervisor.reliability.table import Table

MAX_PARTS: Final = 1000
MAX_DEPTH: Final = 100
MAX_STANDBY_UNITS: Final = 600
KINDS: Final = {
    "unit": unit.KEYS,
    "standby": standby.KEYS,
    "series": ("of",),
    "parallel": ("of",),
    "vote": ("of", "required"),
    "network": ("of", "between", "terminals"),
}


@dataclass(frozen=True)
class Leaf:
    """The methods of a node take one value for each kind of part in the diagram."""

    part: Part

    def odds(self, values: Mapping[Part, Odds]) -> Odds:
        return values[self.part]

    def chance_up(self, values: Mapping[Part, Array]) -> Array:
        return values[self.part]

    def importance(self, values: Mapping[Part, Odds]) -> tuple[Odds, list[Array]]:
        return values[self.part], [values[self.part].up * 0 + 1]

    def tolerance(self) -> Tolerance:
        return self.part.tolerance


@dataclass(frozen=True)
class Block:
    structure: Structure
    children: Sequence["Leaf | Block"]

    def odds(self, values: Mapping[Part, Odds]) -> Odds:
        return self.structure.odds([child.odds(values) for child in self.children])

    def chance_up(self, values: Mapping[Part, Array]) -> Array:
        return self.structure.chance_up([child.chance_up(values) for child in self.children])

    def importance(self, values: Mapping[Part, Odds]) -> tuple[Odds, list[Array]]:
        """Birnbaum's importance of each leaf, in the order of the model, by the chain rule."""
        below = [child.importance(values) for child in self.children]
        odds, weights = self.structure.importance([odds for odds, _ in below])
        pairs = zip(weights, below, strict=True)
        return odds, [weight * leaf for weight, (_, leaves) in pairs for leaf in leaves]

    def tolerance(self) -> Tolerance:
        return self.structure.tolerance([child.tolerance() for child in self.children])


class Diagram:
    def __init__(self, table: Table) -> None:
        self.leaves: list[tuple[str, Part]] = []
        # Equal parts are solved once, though each fails on its own.
        self.parts: dict[Part, Part] = {}
        self._states_left = MAX_STATES
        self._standby_units = 0
        self.root = self._read(table, ("mission",), 0, "")

    def _read(self, table: Table, extra: Sequence[str], depth: int, copy: str) -> Leaf | Block:
        kind = table.choice("kind", KINDS)
        table.allow(*KINDS[kind], *extra)
        if kind in ("unit", "standby"):
            return self._leaf(table, kind, copy)
        if depth == MAX_DEPTH:
            raise table.error("of", f"nested more than {MAX_DEPTH} deep; flatten the diagram")
        listed = table.values.get("of")
        if not isinstance(listed, list | tuple) or not listed:
            raise table.error("of", "no list of parts; give at least one, each as [[of]]")
        keys = ("copies", "between") if kind == "network" else ("copies",)
        tables, children = [], []
        for index, values in enumerate(listed, 1):
            child = Table(values, f"{table.path}of[{index}].")
            copies = child.count("copies", 1, MAX_PARTS, 1)
            for number in range(1, copies + 1):
                mark = f"{copy} #{number}" if copies > 1 else copy
                tables.append(child)
                children.append(self._read(child, keys, depth + 1, mark))
        try:
            if kind == "network":
                built = self._network(table, tables, "between" in extra)
            else:
                count = len(children)
                fixed = {"series": count, "parallel": 1}.get(kind)
                required = fixed or table.count("required", 1, count)
                built = structure.vote(required, count, self._states_left)
        except TooComplexError:
            raise table.error(
                "of",
                f"solving this takes more than {MAX_STATES:,} states; "
                "group parts into nested blocks, or split the model",
            ) from None
        self._states_left -= built.states
        return Block(built, children)

    def _leaf(self, table: Table, kind: str, copy: str) -> Leaf:
        if len(self.leaves) == MAX_PARTS:
            raise table.error("kind", f"more than {MAX_PARTS} parts in all; split the model")
        part: Part = unit.read_unit(table) if kind == "unit" else standby.read_standby(table)
        if isinstance(part, standby.Standby) and part not in self.parts:
            self._standby_units += part.units
            if self._standby_units > MAX_STANDBY_UNITS:
                limit = f"more than {MAX_STANDBY_UNITS} units in different standby blocks"
                raise table.error("units", f"{limit}; split the model")
        part = self.parts.setdefault(part, part)
        name = table.values.get("name") or table.path.rstrip(".") or kind
        self.leaves.append((name + copy, part))
        return Leaf(part)

    def _network(self, table: Table, parts: Sequence[Table], is_edge: bool) -> Structure:
        key = "terminals" if is_edge or "terminals" in table else "between"
        if not is_edge:
            table.at_most_one("between", "terminals")
        source, sink = table.ends(key)
        edges = [part.ends("between") for part in parts]
        reached = structure.reachable(edges, source)
        if sink not in reached:
            cause = f"no path of parts leads from {source!r} to {sink!r}"
            raise table.error(key, f"{cause}; check the node names")
        for part, (node, _) in zip(parts, edges, strict=True):
            if node not in reached:
                raise part.error("between", f"not connected to {source!r}; check the node names")
        return structure.network(edges, source, sink, self._states_left)
