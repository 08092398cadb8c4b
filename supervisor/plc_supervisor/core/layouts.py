"""Carries state between two tag layouts by name, while a PLC program is being updated."""

from collections.abc import Iterable
from functools import lru_cache

from plc_supervisor.core.params import Layout, Place
from plc_supervisor.core.report import Patch

_LISTED = 20


@lru_cache(maxsize=64)
def _runs(source: Layout, target: Layout) -> list[tuple[int, int, int]]:
    """What both have: the byte at which it starts in each, and its length."""
    runs: list[tuple[int, int, int]] = []
    for place, home in _shared(source, target, are_bits=False):
        start, to, size = runs[-1] if runs else (-1, -1, 0)
        if (start + size, to + size) == (2 * place.word, 2 * home.word):
            runs[-1] = start, to, size + 2 * place.words
        else:
            runs.append((2 * place.word, 2 * home.word, 2 * place.words))
    return runs


@lru_cache(maxsize=64)
def _shared(source: Layout, target: Layout, *, are_bits: bool) -> list[tuple[Place, Place]]:
    """Either the tags that are one bit of a word in some layout, or the others."""
    homes = {(place.name.lower(), place.shape): place for place in target.places}
    pairs = ((place, homes.get((place.name.lower(), place.shape))) for place in source.places)
    return [(a, b) for a, b in pairs if b and are_bits == ((a.bit, b.bit) != (None, None))]


def _bit(place: Place) -> tuple[int, int]:
    """Its byte in the image, and its mask there."""
    bit = place.bit or 0
    return 2 * place.word + 1 - bit // 8, 1 << bit % 8


def carry(data: bytes, source: Layout, target: Layout, base: bytes) -> bytes:
    """`base`, an image in the target's layout, with every shared tag taken from `data`."""
    result = bytearray(base)
    for start, to, size in _runs(source, target):
        result[to : to + size] = data[start : start + size]
    for place, home in _shared(source, target, are_bits=True):
        (start, tested), (to, mask) = _bit(place), _bit(home)
        result[to] = result[to] | mask if data[start] & tested else result[to] & ~mask
    return bytes(result)


def carry_patches(patches: Iterable[Patch], source: Layout, target: Layout) -> list[Patch]:
    """The same writes in the target's layout, less those to tags that it lacks."""
    if source == target:
        return list(patches)
    carried = []
    for word, data in patches:
        for start, to, size in _runs(source, target):
            first, end = max(start, 2 * word), min(start + size, 2 * word + len(data))
            if first < end:
                part = data[first - 2 * word : end - 2 * word]
                carried.append(Patch((to + first - start) // 2, part))
    return carried


def differences(old: Layout, new: Layout) -> str:
    """What an operator must know before state moves from `old` to `new`."""
    before = {place.name.lower(): place for place in old.places}
    after = {place.name.lower(): place for place in new.places}
    retyped = [
        f"{place.name} ({before[name].shape} to {place.shape})"
        for name, place in after.items()
        if name in before and before[name].shape != place.shape
    ]
    groups = (
        ("Added, with their initial values", [p.name for n, p in after.items() if n not in before]),
        ("Removed, their values dropped", [p.name for n, p in before.items() if n not in after]),
        ("Retyped, their values replaced by initial ones", retyped),
    )
    sentences = [f"{title}: {_listed(found)}." for title, found in groups if found]
    return " ".join(sentences) or "Every tag keeps its value."


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if names[_LISTED:] else ""
    return ", ".join(names[:_LISTED]) + more
