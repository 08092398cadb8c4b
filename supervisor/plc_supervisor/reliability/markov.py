"""Continuous-time Markov chains, solved so that tiny probabilities keep their digits.

A chain is a matrix of transition rates with a zero diagonal. No probability is ever subtracted
from another.
"""

import math

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


def stationary(rates: Array) -> Array:
    """Grassmann-Taksar-Heyman elimination. Every state must be able to reach state 0."""
    work = rates.copy()
    size = len(work)
    leaving = np.ones(size)
    for state in range(size - 1, 0, -1):
        leaving[state] = work[state, :state].sum()
        work[:state, :state] += np.outer(work[:state, state], work[state, :state] / leaving[state])
    shares = np.zeros(size)
    shares[0] = 1
    for state in range(1, size):
        shares[state] = shares[:state] @ work[:state, state] / leaving[state]
        shares /= shares.sum()
    return shares


def mean_time_to_last(rates: Array) -> float:
    """The mean time from state 0 to the last state: restart there, and compare the time shares."""
    cycle = rates.copy()
    cycle[-1] = 0
    cycle[-1, 0] = 1
    shares = stationary(cycle)
    return float(shares[:-1].sum()) / float(shares[-1]) if shares[-1] else math.inf


class Transient:
    """State probabilities over time: uniformisation for one short step, then squaring."""

    def __init__(self, rates: Array) -> None:
        leaving = rates.sum(axis=1)
        # A power of two, so that a time splits exactly into steps; and at least twice the fastest
        # rate, so that the diagonal suffers no cancellation.
        self._pace = 2.0 ** math.ceil(math.log2(leaving.max()) + 1)
        self._jump: Array = rates / self._pace + np.diag(1 - leaving / self._pace)
        self._terms = min(len(rates), 100) + 18
        self._powers = [self._within_step(np.eye(len(rates)), np.ones(len(rates)))]

    def _within_step(self, rows: Array, fractions: Array) -> Array:
        term, total = rows, rows.copy()
        for order in range(1, self._terms):
            term = term @ self._jump * (fractions[:, None] / order)
            total += term
        return _normalised(total)

    def at(self, times: Array, start: Array | None = None) -> Array:
        """One row of state probabilities for each time. Starts in state 0 unless told."""
        first = np.eye(1, len(self._jump)) if start is None else start
        fractions, steps = np.modf(times * self._pace)
        rows = self._within_step(np.tile(first, (len(times), 1)), fractions)
        bits = math.frexp(steps.max())[1]
        while len(self._powers) < bits:
            # Without normalising, the rounding error of a row's sum would double each time.
            self._powers.append(_normalised(self._powers[-1] @ self._powers[-1]))
        odd = np.floor(steps / 2.0 ** np.arange(bits)[:, None]) % 2 == 1
        for chosen, power in zip(odd, self._powers, strict=False):
            rows[chosen] = rows[chosen] @ power
        return _normalised(rows)


def _normalised(rows: Array) -> Array:
    scaled: Array = rows / rows.sum(axis=1, keepdims=True)
    return scaled
