"""Sends a model to the solver for its kind."""

from collections.abc import Callable, Mapping
from typing import Any, Final, NamedTuple

import numpy as np

from plc_supervisor.reliability import diagram
from plc_supervisor.reliability.duplication import duplication_curves, evaluate_duplication
from plc_supervisor.reliability.field_data import evaluate_field_data, field_data_curves
from plc_supervisor.reliability.iec61508 import evaluate_iec61508, iec61508_curves
from plc_supervisor.reliability.markov import Array
from plc_supervisor.reliability.measures import diagram_curves, evaluate_diagram
from plc_supervisor.reliability.table import Result, Table
from plc_supervisor.reliability.time_reserve import evaluate_reserve, reserve_curves


class _Solver(NamedTuple):
    evaluate: Callable[[Table], Result]
    curves: Callable[[Table, Array], dict[str, Array]]


_SOLVERS: Final = {
    **dict.fromkeys(diagram.KINDS, _Solver(evaluate_diagram, diagram_curves)),
    "duplication": _Solver(evaluate_duplication, duplication_curves),
    "time_reserve": _Solver(evaluate_reserve, reserve_curves),
    "iec61508": _Solver(evaluate_iec61508, iec61508_curves),
    "field_data": _Solver(evaluate_field_data, field_data_curves),
}


def evaluate(model: Mapping[str, Any]) -> Result:
    """The model's results as plain Python values, or ModelError.

    A time too long for a float is `inf`, and a ratio of two zeros is `nan`.
    """
    table = Table(model)
    kind = table.choice("kind", _SOLVERS)
    with np.errstate(all="ignore"):
        return _plain({"kind": kind, **_SOLVERS[kind].evaluate(table)})


def curves(model: Mapping[str, Any]) -> dict[str, Array]:
    """Results at 100 times up to the mission. The first entry holds the times."""
    table = Table(model)
    with np.errstate(all="ignore"):
        return _SOLVERS[table.choice("kind", _SOLVERS)].curves(table, np.arange(1, 101) / 100)


def _plain(result: Result) -> Result:
    def convert(value: object) -> object:
        if isinstance(value, list):
            return [_plain(item) if isinstance(item, dict) else item for item in value]
        return float(value) if isinstance(value, float) else value

    return {key: convert(value) for key, value in result.items()}
