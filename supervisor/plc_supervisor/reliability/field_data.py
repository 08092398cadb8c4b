"""MTBF and its bounds from the failures seen in service."""

import math

import numpy as np

from plc_supervisor.reliability.estimators import mtbf_bounds
from plc_supervisor.reliability.markov import Array
from plc_supervisor.reliability.table import Result, Table


def evaluate_field_data(table: Table) -> Result:
    table.allow("operating_time", "failures", "confidence")
    time, failures = table.hours("operating_time"), table.count("failures", 0, 10**9)
    confidence = table.share("confidence", 0.9)
    lower, upper = mtbf_bounds(time, failures, confidence)
    return {
        "mtbf": time / failures if failures else math.nan,
        "mtbf_lower": lower,
        "mtbf_upper": upper,
        "confidence": confidence,
        "notes": [] if failures else ["With no failures yet, only the lower bound is known."],
    }


def field_data_curves(table: Table, fractions: Array) -> dict[str, Array]:
    result = evaluate_field_data(table)
    times = fractions * 3 * result["mtbf_lower"]
    return {
        "time": times,
        "lower_reliability": np.exp(-times / result["mtbf_lower"]),
        "upper_reliability": np.exp(-times / result["mtbf_upper"]),
    }
