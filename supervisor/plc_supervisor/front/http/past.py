"""What the page and the metrics remember: images, roles, handovers and events. All is bounded."""

import time
from collections import Counter, deque
from contextlib import suppress
from datetime import datetime
from typing import Final

from plc_supervisor.core.report import EventKind
from plc_supervisor.front.client import Json
from plc_supervisor.front.http.trend import Trend
from plc_supervisor.front.model import STALE_S, UNKNOWN, Model, RequestError
from plc_supervisor.journal.reader import MAX_EVENTS
from plc_supervisor.journal.records import Record

_TREND_BYTES: Final = 32 << 20  # for all cells together
_MAX_SPANS: Final = 500
_MAX_HANDOVERS: Final = 100
_MAX_SHOWN: Final = 12
_SHOWN: Final = (
    EventKind.ROLE,
    EventKind.ABANDONED,
    EventKind.STOPPED,
    EventKind.HEALTH,
    EventKind.ALARM,
)


class CellPast:
    def __init__(self, trend: Trend) -> None:
        self.trend = trend
        self.spans: deque[Json] = deque(maxlen=_MAX_SPANS)
        self.handovers: deque[Json] = deque(maxlen=_MAX_HANDOVERS)
        self.events: deque[Json] = deque(maxlen=_MAX_SHOWN)
        self.finished: Counter[str] = Counter()
        self.abandoned: Counter[str] = Counter()

    def see(self, cell: Json, now: float) -> None:
        """Prolong the last span, or begin one. A time without views stays a hole."""
        standings = {plc["name"]: standing(plc) for plc in cell["plcs"]}
        if self.spans and now - (last := self.spans[-1])["end"] <= STALE_S:
            last["end"] = now
            if (last["state"], last["plcs"]) == (cell["state"], standings):
                return
        self.spans.append({"start": now, "end": now, "state": cell["state"], "plcs": standings})

    def note(self, event: Json) -> None:
        if event["kind"] in _SHOWN:
            self.events.append(event)
        if event["kind"] == EventKind.ROLE:
            self.handovers.append(event)
            self.finished[event["details"]["how"]] += 1
        elif event["kind"] == EventKind.ABANDONED:
            self.abandoned[event["details"]["how"]] += 1


def standing(plc: Json) -> str:
    if not plc["healthy"]:
        return "down"
    if plc["role"] == "primary":
        return "primary"
    return "ready" if plc["qualified"] else "unqualified"


class Past:
    def __init__(self, model: Model) -> None:
        self._model = model
        share = _TREND_BYTES // len(model.cells)
        self.cells = {name: CellPast(Trend(cell, share)) for name, cell in model.cells.items()}
        self._early: list[Json] | None = []

    async def recall(self) -> None:
        """Take in what happened between the daemon's start and this server's."""
        started = datetime.fromisoformat(self._model.status()["started"]).timestamp()
        journalled: list[Json] = []
        await self._model.flush()
        with suppress(RequestError):  # a journal that cannot be read has its own alarm
            journalled = await self._model.history(limit=MAX_EVENTS, since=started)
        early, self._early = self._early or [], None
        for event in journalled + [event for event in early if event not in journalled]:
            self._note(event)

    def notice(self, record: Record | None) -> None:
        if record is None:
            self._sample()
        elif self._early is None:
            self._note(record.plain())
        else:
            self._early.append(record.plain())

    def recent(self, cell: str, tags: list[str] | None, seconds: int) -> Json:
        """The last `seconds` of a cell. Without `tags`, the trend has the usual ones."""
        past, now, wall = self.cells[cell], time.monotonic(), time.time()
        start, shift = wall - seconds, wall - now
        spans = [
            span | {key: round(span[key] + shift, 3) for key in ("start", "end")}
            for span in past.spans
            if span["end"] >= now - seconds
        ]
        return {
            "cell": cell,
            "start": round(start, 3),
            "end": round(wall, 3),
            "spans": spans,
            "handovers": [
                event
                for event in past.handovers
                if datetime.fromisoformat(event["time"]).timestamp() >= start
            ],
            "events": list(past.events),
            **past.trend.read(past.trend.usual if tags is None else tags, now, seconds, shift),
        }

    def _note(self, event: Json) -> None:
        if event["cell"] in self.cells:
            self.cells[event["cell"]].note(event)

    def _sample(self) -> None:
        now = time.monotonic()
        for cell in self._model.status()["cells"]:
            past = self.cells[cell["name"]]
            if cell["state"] != UNKNOWN:
                past.see(cell, now)
            if image := self._model.image(cell["name"]):
                past.trend.add(image)
