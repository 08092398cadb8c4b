"""Two-sided confidence bounds from observed counts. Times come back in the unit they came in."""

import math

from scipy import special

from plc_supervisor.reliability.table import ModelError


def _tail(confidence: float, **amounts: float) -> float:
    if not 0 < confidence < 1:
        raise ModelError(f"confidence: cannot be {confidence}; give a number between 0 and 1")
    for key, amount in amounts.items():
        if not 0 <= amount < math.inf:
            raise ModelError(f"{key}: cannot be {amount}; give a finite number, 0 or more")
    return (1 - confidence) / 2


def mtbf_bounds(operating_time: float, failures: int, confidence: float) -> tuple[float, float]:
    """Chi-square bounds for an observation that ended at a set time, not at a failure."""
    tail = _tail(confidence, operating_time=operating_time, failures=failures)
    lower = operating_time / float(special.gammainccinv(failures + 1, tail))
    if not failures:
        return lower, math.inf
    return lower, operating_time / float(special.gammaincinv(failures, tail))


def mean_bounds(total: float, count: int, confidence: float) -> tuple[float, float]:
    """Bounds on the mean of `count` complete exponential durations that sum to `total`."""
    tail = _tail(confidence, total=total, count=count)
    if not count:
        return 0.0, math.inf
    return (
        total / float(special.gammainccinv(count, tail)),
        total / float(special.gammaincinv(count, tail)),
    )


def binomial_bounds(successes: int, trials: int, confidence: float) -> tuple[float, float]:
    """Clopper-Pearson bounds on the chance of success; 0 to 1 with no trials."""
    tail = _tail(confidence, successes=successes, trials=trials)
    if successes > trials:
        raise ModelError(f"successes: {successes} is more than the trials; give {trials} at most")
    misses = trials - successes
    return (
        float(special.betaincinv(successes, misses + 1, tail)) if successes else 0.0,
        float(special.betaincinv(successes + 1, misses, 1 - tail)) if misses else 1.0,
    )
