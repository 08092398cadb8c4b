"""Schedules the reads of voters' sources on one device."""

import math

from plc_supervisor.core.voters.source import Source
from plc_supervisor.core.wire import WATCH_RECORD, Failure, Region, Request


class Sampler:
    """The source that has waited longest goes first."""

    def __init__(self) -> None:
        self._channels: dict[int, Source] = {}
        self._due_at: dict[int, float] = {}

    def add(self, place: int, channel: Source) -> None:
        self._channels[place], self._due_at[place] = channel, -math.inf

    def wake_at(self) -> float:
        return min(self._due_at.values(), default=math.inf)

    def due(self, now: float) -> Request | None:
        if not self._channels or now < self.wake_at():
            return None
        place = min(self._due_at, key=self._due_at.__getitem__)
        self._due_at[place] = now + self._channels[place].voter.interval_s
        return Request(Region.SOURCE, place)

    def on_reply(self, request: Request, data: bytes, now: float) -> None:
        self._channels[request.word].on_reading(WATCH_RECORD.unpack(data)[0], now)

    def on_failure(self, request: Request, failure: Failure, text: str) -> None:
        channel = self._channels[request.word]
        if failure is Failure.REJECTED:
            channel.on_bad(f"has bad quality: its device {text}")
        else:
            channel.on_silence(text)


class IoDevice:
    """A device that is there only for its sources."""

    def __init__(self) -> None:
        self.sampler = Sampler()
        self.busy = False
        self._request = Request(Region.SOURCE)

    def next_request(self, now: float) -> Request | None:
        request = self.sampler.due(now)
        if request is not None:
            self.busy, self._request = True, request
        return request

    def wake_at(self) -> float:
        return self.sampler.wake_at()

    def poll_now(self) -> None:
        """A closed connection is opened again by the next read, which is soon enough."""

    def on_reply(self, data: bytes, now: float) -> bool:
        self.busy = False
        self.sampler.on_reply(self._request, data, now)
        return True

    def on_failure(self, failure: Failure, text: str, now: float) -> None:
        self.busy = False
        self.sampler.on_failure(self._request, failure, text)
