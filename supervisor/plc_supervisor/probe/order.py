"""Judges a device's byte order from the values that it shows."""

import math
from collections.abc import Iterable
from typing import Final, NamedTuple

from plc_protocols.datatypes import ByteOrder, DataType, reorder

COUNTING: Final = frozenset({"DINT", "UDINT", "LINT", "ULINT", "TIME"})
_USUAL: Final = (1e-6, 1e9)
_WORD: Final = 65536


class Sample(NamedTuple):
    """One value at two moments, as the configured order gives it."""

    name: str
    type: DataType
    before: bytes
    after: bytes


class Verdict(NamedTuple):
    order: ByteOrder
    evidence: str


def likely_order(samples: Iterable[Sample], configured: ByteOrder) -> Verdict | None:
    """Another order, if more values speak for it than for the configured one."""
    votes = dict.fromkeys(ByteOrder, 0)
    oddness = dict.fromkeys(ByteOrder, 0.0)  # settles a tie: 50 is likelier than 198656
    evidence: dict[ByteOrder, str] = {}
    for sample in samples:
        if not any(sample.before) and not any(sample.after):
            continue
        if not (figures := _figures(sample, configured)):
            continue
        is_real = sample.type.base not in COUNTING
        low, high = _USUAL if is_real else (1, _WORD - 1)
        for order, figure in figures.items():
            if not low <= abs(figure) <= high:
                continue
            votes[order] += 1
            oddness[order] += abs(math.log10(abs(figure)))
            if order not in evidence and not low <= abs(figures[configured]) <= high:
                verb = "reads" if is_real else "stepped by"
                evidence[order] = (
                    f"{sample.name} {verb} {figures[configured]:.7g}, but {figure:.7g} in {order}"
                )
    best = min(ByteOrder, key=lambda order: (-votes[order], oddness[order]))
    return Verdict(best, evidence[best]) if votes[best] > votes[configured] else None


def _figures(sample: Sample, configured: ByteOrder) -> dict[ByteOrder, float]:
    """In each order, a REAL's value or a counter's step. Empty if the value tells nothing."""
    type = sample.type

    def value(data: bytes, order: ByteOrder) -> float:
        return float(type.decode(reorder(reorder(data, type, configured), type, order)))

    if type.base in ("REAL", "LREAL"):
        return {order: value(sample.after, order) for order in ByteOrder}
    if type.base in COUNTING and sample.before != sample.after:
        return {o: value(sample.after, o) - value(sample.before, o) for o in ByteOrder}
    return {}
