"""Moves images out of and into a block's windows, page by page."""

from collections import deque
from itertools import islice

from plc_supervisor.core.contract import U32, Page, Paging, Status, digest
from plc_supervisor.core.report import Image, Patch
from plc_supervisor.core.wire import Burst, Region, Request


class Counter:
    """32-bit ids that rise, wrap around and are never 0."""

    def __init__(self, last: int = 0) -> None:
        self.last = last

    def next(self) -> int:
        self.last = self.last % U32 + 1
        return self.last


def _window(paging: Paging, index: int) -> tuple[int, int]:
    where = paging.in_window[index]
    return where.start // 2, (where.stop - where.start) // 2


class Fetch:
    """Asks for a frozen image and reads the pages that changed since the one before."""

    def __init__(self, paging: Paging, owner: int) -> None:
        self._paging, self._owner = paging, owner
        self._ids = Counter()
        self._pages = [b""] * paging.count
        self._reads = [Request(Region.OUTBOX, *_window(paging, i)) for i in range(paging.count)]
        self._head: Image | None = None  # the frozen image, without its data
        self.todo: deque[int] = deque()
        self.asked = 0
        self.base = 0  # the freeze that `_pages` holds whole

    def ask(self) -> None:
        self.asked = self.asked or self._ids.next()

    def abort(self) -> None:
        self.asked, self.base, self._head = 0, 0, None
        self.todo.clear()

    def on_status(self, status: Status, status_at: float) -> Image | None:
        if not self.asked or self._head is not None or status.frozen_id != self.asked:
            return None
        age_s = ((status.clock_ms - status.frozen_clock_ms) & U32) / 1000
        self._head = Image(status.frozen_stamp, b"", status_at - age_s, status.program)
        self.todo.extend(self._paging.marked(status.changed))
        return self._finish()

    def request(self, most: int = 1) -> Request:
        return Burst.of([self._reads[index] for index in islice(self.todo, most)])

    def on_page(self, data: bytes) -> Image | None:
        if not self.todo:
            return None  # aborted while the read was out
        index = self.todo.popleft()
        page = Page.decode(index, data)
        if page is None or (page.version, page.owner) != (self.asked, self._owner):
            self.abort()
            return None
        self._pages[index] = page.payload
        return self._finish()

    def _finish(self) -> Image | None:
        head = self._head
        if self.todo or head is None:
            return None
        data = b"".join(self._pages)
        if len(data) != 2 * self._paging.image_words:
            self.abort()
            return None
        self.base, self.asked, self._head = self.asked, 0, None
        return Image(head.stamp, data, head.taken_at, head.program)


class Feed:
    """Writes the inbox pages that differ, then names the versions that belong together."""

    def __init__(self, paging: Paging, owner: int) -> None:
        self._paging, self._owner = paging, owner
        self._ids = Counter()
        self._held: list[bytes | None] = [None] * paging.count
        self._versions = [0] * paging.count
        self._todo: deque[tuple[int, bytes]] = deque()
        self._named = range(0)
        self.cargo: Image | Patch | None = None
        self.apply_id = 0  # not 0: the pages are written, and the commit is due
        self.digest = 0

    def forget(self) -> None:
        self._held = [None] * self._paging.count
        self.end()

    def end(self) -> None:
        self.cargo, self.apply_id = None, 0
        self._todo.clear()

    def start(self, cargo: Image | Patch) -> None:
        self.end()
        paging, data = self._paging, cargo.data
        self.cargo, self._named = cargo, range(paging.count)
        if isinstance(cargo, Patch):
            self._named = paging.covering(cargo.word, len(data) // 2)
            data = (bytes(2 * cargo.word) + data).ljust(2 * paging.image_words, b"\0")
        for index in self._named:
            payload = data[paging.in_image[index]]
            if payload != self._held[index]:
                self._todo.append((index, payload))
        self._seal()

    def request(self, most: int = 1) -> Request | None:
        if not self._todo:
            return None
        return Burst.of([self._write(*page) for page in islice(self._todo, most)])

    def _write(self, index: int, payload: bytes) -> Request:
        # Each try has a new version, so an earlier one that lands late is told apart.
        self._held[index], self._versions[index] = None, self._ids.next()
        record = Page(self._versions[index], self._owner, payload).encode(index)
        return Request(Region.INBOX, *_window(self._paging, index), record)

    def on_written(self) -> None:
        if self._todo:
            index, payload = self._todo.popleft()
            self._held[index] = payload
            self._seal()

    def _seal(self) -> None:
        if not self._todo:
            self.apply_id = self._ids.next()
            self.digest = digest(self._versions[self._named.start : self._named.stop])
