"""Which combinations of working parts keep a block up, as a layered binary decision diagram.

Layer i asks whether one part is up, and maps each of its states to a state of the next layer.
States 0 and 1 of every layer mean that the block is already known to be down or up.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Final, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from plc_supervisor.reliability.markov import Array
from plc_supervisor.reliability.part import Odds, Tolerance

MAX_STATES: Final = 150_000
State = TypeVar("State", bound=Hashable)


class TooComplexError(Exception):
    """The decision diagram would have more states than allowed."""


class Layer(NamedTuple):
    part: int
    if_up: NDArray[np.intp]
    if_down: NDArray[np.intp]


@dataclass(frozen=True)
class Structure:
    layers: Sequence[Layer]

    @property
    def states(self) -> int:
        return sum(len(layer.if_up) for layer in self.layers)

    def odds(self, parts: Sequence[Odds], trace: list[Array] | None = None) -> Odds:
        """`trace` receives, last layer first, what the layer's part decides in each state."""
        up, down = np.array([[0.0], [1.0]]), np.array([[1.0], [0.0]])
        for part, high, low in reversed(self.layers):
            p, q = parts[part]
            up_high, up_low, down_high, down_low = up[high], up[low], down[high], down[low]
            if trace is not None:
                # The two differences are equal; that of the smaller numbers keeps its digits.
                gain = np.where(up_high < down_low, up_high - up_low, down_low - down_high)
                trace.append(gain.clip(0))
            up, down = p * up_high + q * up_low, p * down_high + q * down_low
            up[1] = down[0] = 1
        return Odds(np.minimum(up[2], 1), np.minimum(down[2], 1))

    def chance_up(self, parts: Sequence[Array]) -> Array:
        """A quicker `odds` for a mean life, to which a tiny chance of being down adds nothing."""
        up = np.array([[0.0], [1.0]])
        for part, high, low in reversed(self.layers):
            up = up[high] * parts[part] + up[low] * (1 - parts[part])
        chance: Array = np.minimum(up[2], 1)
        return chance

    def importance(self, parts: Sequence[Odds]) -> tuple[Odds, list[Array]]:
        """The odds, and for each part the chance that the block is up exactly if the part is."""
        trace: list[Array] = []
        odds = self.odds(parts, trace)
        width = len(odds.up)
        result = [np.zeros(width) for _ in parts]
        reach = np.zeros((3, width))
        reach[2] = 1
        for (part, high, low), gain in zip(self.layers, reversed(trace), strict=True):
            result[part] = (reach * gain).sum(axis=0)
            onward = np.zeros((max(high.max(), low.max()) + 1, width))
            np.add.at(onward, high, reach * parts[part].up)
            np.add.at(onward, low, reach * parts[part].down)
            reach = onward
        return odds, result

    def tolerance(self, parts: Sequence[Tolerance]) -> Tolerance:
        """Shortest paths: the fewest failed units that end down, the fewest working that end up."""
        failed, working = np.array([0, np.inf]), np.array([np.inf, 0])
        for index, high, low in reversed(self.layers):
            part = parts[index]
            failed = np.minimum(failed[high], failed[low] + part.fatal)
            working = np.minimum(working[high] + part.units - part.survived, working[low])
        units = sum(part.units for part in parts)
        return Tolerance(units, int(failed[2]), units - int(working[2]))


def _build(
    order: Sequence[int], start: State, step: Callable[[int, State, bool], State | bool], limit: int
) -> Structure:
    """`step` gives the state after one more part, or a bool once the outcome is certain."""
    layers = []
    states = [start]
    for depth, part in enumerate(order):
        numbers: dict[State, int] = {}
        targets = {False: [0, 1], True: [0, 1]}
        for state in states:
            for up, target in targets.items():
                after = step(depth, state, up)
                if isinstance(after, bool):
                    target.append(int(after))
                else:
                    target.append(numbers.setdefault(after, len(numbers) + 2))
        layers.append(Layer(part, np.array(targets[True]), np.array(targets[False])))
        states = list(numbers)
        limit -= len(states)
        if limit < 0:
            raise TooComplexError
    return Structure(layers)


def vote(required: int, parts: int, limit: int = MAX_STATES) -> Structure:
    def step(depth: int, needed: int, up: bool) -> int | bool:
        needed -= up
        if needed == 0:
            return True
        return needed if needed < parts - depth else False

    return _build(range(parts), required, step, limit)


def _sweep(edges: Sequence[tuple[str, str]], source: str) -> tuple[list[int], set[str]]:
    """The edges that the source reaches, in an order that keeps few nodes half finished."""
    touching: dict[str, list[int]] = {source: []}
    unseen: dict[str, set[str]] = {source: set()}
    for index, (first, second) in enumerate(edges):
        for node, other in ((first, second), (second, first)):
            touching.setdefault(node, []).append(index)
            unseen.setdefault(node, set()).add(other)
    order: list[int] = []
    seen: set[str] = set()
    waiting = {source: 0}

    def growth(node: str) -> int:
        finished = sum(unseen[end] == {node} for end in neighbours[node] & seen)
        return bool(unseen[node]) - finished

    neighbours = {node: set(others) for node, others in unseen.items()}
    while waiting:
        node = min(waiting, key=growth)
        del waiting[node]
        order += [index for index in touching[node] if not seen.isdisjoint(edges[index])]
        seen.add(node)
        for other in sorted(neighbours[node]):
            unseen[other].discard(node)
            if other not in seen:
                waiting.setdefault(other, 0)
    return order, seen


def network(
    edges: Sequence[tuple[str, str]], source: str, sink: str, limit: int = MAX_STATES
) -> Structure:
    """Up while working edges, in either direction, join source and sink. All must be connected.

    A state labels each half-finished node with its component: 0 the source's, 1 the sink's.
    """
    order, _ = _sweep(edges, source)
    last = {node: depth for depth, index in enumerate(order) for node in edges[index]}
    frontier = [source, sink]
    plans = []
    for depth, index in enumerate(order):
        new = [node for node in edges[index] if node not in frontier]
        frontier += new
        ends = [frontier.index(node) for node in edges[index]]
        kept = [place for place, node in enumerate(frontier) if last[node] > depth]
        plans.append((tuple(range(len(frontier), len(frontier) + len(new))), ends, kept))
        frontier = [frontier[place] for place in kept]

    def step(depth: int, state: tuple[int, ...], up: bool) -> tuple[int, ...] | bool:
        fresh, (first, second), kept = plans[depth]
        labels = state + fresh
        low, high = sorted((labels[first], labels[second])) if up else (-1, -1)
        if (low, high) == (0, 1):
            return True
        left = [low if labels[place] == high else labels[place] for place in kept]
        if 0 not in left or 1 not in left:
            return False
        names = {0: 0, 1: 1}
        return tuple([names.setdefault(label, len(names)) for label in left])

    start: tuple[int, ...] = (0, 1)
    return _build(order, start, step, limit)


def reachable(edges: Sequence[tuple[str, str]], source: str) -> set[str]:
    return _sweep(edges, source)[1]
