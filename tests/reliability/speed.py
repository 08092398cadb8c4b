"""Prints the CPU time of large models, as the rows of the table in the documentation."""

import os
import time


def unit(index, **keys):
    return {"kind": "unit", "mttf": 1e5 - 300 * index, "mttr": 8, **keys}


def mesh(width, length):
    edges = [
        (f"{x},{y}", f"{x + dx},{y + dy}")
        for x in range(length)
        for y in range(width)
        for dx, dy in ((1, 0), (0, 1))
        if x + dx < length and y + dy < width
    ]
    parts = [unit(index, between=edge) for index, edge in enumerate(edges)]
    return {"kind": "network", "between": ["0,0", edges[-1][1]], "of": parts}


def series(parts):
    return {"kind": "series", "of": list(parts)}


MODELS = {
    "50-of-100 vote": {"kind": "vote", "required": 50, "of": [unit(n) for n in range(100)]},
    "50-of-100 standby": unit(0, kind="standby", units=100, required=50, coverage=0.99),
    "100 parallel pairs in series": series(
        {"kind": "parallel", "of": [unit(n), unit(n + 100)]} for n in range(100)
    ),
    "200 Weibull units in series": series(unit(n, shape=2) for n in range(200)),
    "200 standby pairs in series": series(unit(n, kind="standby", units=2) for n in range(200)),
    "199-part mesh, 4 nodes wide": mesh(4, 29),
    "203-part mesh, 6 nodes wide": mesh(6, 19),
    "201-part mesh, 7 nodes wide": mesh(7, 16),
}

if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from plc_supervisor.reliability import evaluate

    for name, model in MODELS.items():
        start = time.process_time()
        evaluate(model | {"mission": "1y"})
        print(f"| {name} | {time.process_time() - start:.2f} |")
