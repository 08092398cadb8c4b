"""The status as Prometheus metrics. While the engine is silent, nothing reads as up."""

from collections.abc import Iterator
from datetime import datetime
from typing import Final

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from plc_supervisor.core.report import Alarm
from plc_supervisor.core.states import State
from plc_supervisor.front.client import Json
from plc_supervisor.front.http.past import CellPast, Past
from plc_supervisor.front.model import UNKNOWN, Model

_KINDS: Final = ("failover", "switchover", "start", "adopted")
_CELL: Final = ("cell",)
_PLC: Final = ("cell", "plc")
GAUGES: Final[dict[str, tuple[tuple[str, ...], str]]] = {
    "engine_up": ((), "1 while the engine reports."),
    "engine_report_age_seconds": ((), "Time since the engine's last report."),
    "start_time_seconds": ((), "When the daemon started, in seconds since 1970."),
    "daemon_alarms": ((), "Active alarms of the daemon itself."),
    "daemon_alarm": (("alarm",), "1 for each active alarm of the daemon itself."),
    "cell_state": (("cell", "state"), "1 for the cell's state."),
    "cell_redundant": (_CELL, "1 if a failure now would be answered by a failover."),
    "cell_paused": (_CELL, "1 while automatic failover is paused."),
    "cell_alarm": (("cell", "alarm"), "Active alarms of this kind."),
    "plc_primary": (_PLC, "1 for the primary."),
    "plc_up": (_PLC, "1 if the PLC is healthy."),
    "plc_qualified": (_PLC, "1 for a standby that could take over."),
    "plc_image_age_seconds": (_PLC, "Age of the image that a standby holds."),
    "last_handover_time_seconds": (_CELL, "When the last handover ended, in seconds since 1970."),
    "last_handover_gap_seconds": (_CELL, "The last handover's gap, as the supervisor saw it."),
    "last_handover_scans_lost": (_CELL, "Scans lost in the last handover."),
}
COUNTERS: Final = {
    "handovers_total": "Times that a PLC became the primary.",
    "handovers_abandoned_total": "Handovers that were begun and given up.",
}

Sample = tuple[str, tuple[str, ...], float]


class Metrics(Collector):
    def __init__(self, model: Model, past: Past) -> None:
        self._model, self._past = model, past

    def collect(self) -> Iterator[Metric]:
        families: dict[str, GaugeMetricFamily | CounterMetricFamily] = {}
        for name, (labels, text) in GAUGES.items():
            families[name] = GaugeMetricFamily(f"plcsup_{name}", text, labels=labels)
        for name, text in COUNTERS.items():
            families[name] = CounterMetricFamily(f"plcsup_{name}", text, labels=("cell", "kind"))
        for name, labels, value in self._samples():
            families[name].add_metric(labels, float(value))
        yield from families.values()

    def _samples(self) -> Iterator[Sample]:
        status = self._model.status()
        yield "engine_up", (), not status["stale"]
        yield "engine_report_age_seconds", (), status["age_s"]
        yield "start_time_seconds", (), _seconds(status["started"])
        yield "daemon_alarms", (), len(status["alarms"])
        for alarm in sorted({alarm["alarm"] for alarm in status["alarms"]}):
            yield "daemon_alarm", (alarm,), 1
        for cell in status["cells"]:
            yield from _standing(cell, is_fresh=not status["stale"])
            yield from _handovers(cell, self._past.cells[cell["name"]])


def _standing(cell: Json, *, is_fresh: bool) -> Iterator[Sample]:
    name = cell["name"]
    for state in (*map(str, State), UNKNOWN):
        yield "cell_state", (name, state), cell["state"] == state
    yield "cell_redundant", (name,), cell["state"] == State.REDUNDANT
    yield "cell_paused", (name,), cell["paused"]
    for kind in map(str, Alarm):
        count = sum(alarm["alarm"] == kind for alarm in cell["alarms"])
        if count or is_fresh:  # a silent engine cannot say that there is no alarm
            yield "cell_alarm", (name, kind), count
    for plc in cell["plcs"]:
        labels = name, plc["name"]
        yield "plc_primary", labels, is_fresh and plc["name"] == cell["primary"]
        yield "plc_up", labels, is_fresh and plc["healthy"]
        yield "plc_qualified", labels, is_fresh and plc["qualified"]
        if is_fresh and isinstance(plc["image_age_s"], int | float):
            yield "plc_image_age_seconds", labels, plc["image_age_s"]


def _handovers(cell: Json, past: CellPast) -> Iterator[Sample]:
    name = cell["name"]
    for kind in _KINDS:
        yield "handovers_total", (name, kind), past.finished[kind]
        if kind != "adopted":
            yield "handovers_abandoned_total", (name, kind), past.abandoned[kind]
    if last := cell["last_handover"]:
        yield "last_handover_time_seconds", (name,), _seconds(last["time"])
        if (gap_ms := last["details"].get("gap_ms")) is not None:
            yield "last_handover_gap_seconds", (name,), gap_ms / 1000
        if (lost := last["details"].get("scans_lost")) is not None:
            yield "last_handover_scans_lost", (name,), lost


def _seconds(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()
