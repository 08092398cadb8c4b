"""The daemon's log. A thread writes it, so a reader that stalls cannot hold up the journal."""

import os
import queue
import sys
import threading
import time
from contextlib import suppress
from typing import Any, Final

import structlog

from plc_supervisor.front.text import printable
from plc_supervisor.journal.records import Record

MAX_LINES: Final = 10_000
_ERRORS: Final = ("cell_restarted", "front_restarted", "error")


class _Sink:
    def __init__(self, descriptor: int) -> None:
        self.lines: queue.Queue[str | None] = queue.Queue(MAX_LINES)
        self.dropped = 0
        self._descriptor = descriptor
        self.thread = threading.Thread(target=self._run, name="log", daemon=True)
        self.thread.start()

    def info(self, line: str) -> None:
        try:
            self.lines.put_nowait(line)
        except queue.Full:
            self.dropped += 1

    warning = error = info

    def _run(self) -> None:
        while (line := self.lines.get()) is not None:
            data = f"{line}\n".encode(errors="replace")
            with suppress(OSError):
                while data:
                    data = data[os.write(self._descriptor, data) :]


class Log:
    def __init__(self, log_format: str) -> None:
        self._sink = _Sink(sys.stdout.fileno())
        self._is_json = log_format == "json"
        colors = sys.stdout.isatty() and not os.environ.get("NO_COLOR")
        renderer: structlog.typing.Processor = (
            structlog.processors.JSONRenderer()
            if self._is_json
            else structlog.dev.ConsoleRenderer(colors=colors, sort_keys=False)
        )
        self._logger = structlog.wrap_logger(
            self._sink, processors=[structlog.processors.add_log_level, renderer]
        )

    def record(self, record: Record) -> None:
        if self._sink.dropped and self._sink.lines.qsize() < MAX_LINES // 2:
            count, self._sink.dropped = self._sink.dropped, 0
            self.record(Record(time.time(), None, "loss", f"{count} log lines were dropped"))
        plain = record.plain()
        fields: dict[str, Any] = {
            **{key: plain[key] for key in ("kind", "cell", "plc", "reason_code")},
            **plain["details"],
            "timestamp": plain["time"],
            "event": plain["reason"] or record.kind,
        }
        fields = {
            key: printable(value) if isinstance(value, str) and not self._is_json else value
            for key, value in fields.items()
            if value is not None
        }
        getattr(self._logger, _level(record))(**fields)

    def close(self, timeout_s: float) -> None:
        with suppress(queue.Full):
            self._sink.lines.put_nowait(None)
        self._sink.thread.join(timeout_s)


def _level(record: Record) -> str:
    details = record.details
    if record.kind == "loss" or details.get("what") in _ERRORS or details.get("clean") is False:
        return "error"
    is_abnormal = (
        record.kind == "abandoned"
        or details.get("active") is True
        or details.get("up") is False
        or details.get("how") == "failover"
        or details.get("outcome") in ("refused", "failed", "unprotected")
        or details.get("what") == "warning"
    )
    return "warning" if is_abnormal else "info"
