"""The plant's record of who drove what and when. It is the judge, so it uses nothing of the core.

A PLC's outputs are live from a frame that turns them on until a frame turns them off, or until
`cutoff_s` after the start of its last scan. They reach the plant if no selector stands between,
or if the selector connects that PLC.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Final

from plc_supervisor.sim.frames import Contact, Frame

KEPT: Final = 4096
"""How many handovers and spans the record holds. Its totals cover the whole run."""

Values = dict[str, float]


@dataclass(frozen=True, slots=True)
class Handover:
    """The logic passed to another PLC, or the same PLC took it up again or lost state."""

    at: float
    old: str
    new: str
    gap_s: float
    scans_lost: int | None  # None if the image has no counter
    bump: float  # the largest step of an analogue output
    before: Values
    after: Values


@dataclass(slots=True)
class Span:
    """An unbroken run of one PLC's logic that reached the plant."""

    plc: str
    first: float
    last: float
    scans: int = 1


@dataclass(frozen=True, slots=True)
class Terminals:
    """One PLC as of its last frame."""

    live: bool
    logic: bool
    scan: int | None
    values: Values


@dataclass(frozen=True, slots=True)
class Record:
    at: float
    driver: str | None  # whose logic reaches the plant now
    connected: str | None  # by the selector
    plcs: dict[str, Terminals]
    values: Values  # of the last scan of logic that reached the plant
    scans: int  # how many did
    handover_count: int
    handovers: tuple[Handover, ...]
    spans: tuple[Span, ...]
    two_drivers_s: float
    two_running_s: float  # two PLCs ran the logic, connected or not
    longest_gap_s: float  # between scans of logic at the plant, since the last mark
    late_frames: int


class Recorder:
    def __init__(
        self,
        plcs: Sequence[str],
        cutoff_s: float,
        *,
        selector: bool = False,
        traced: Sequence[str] = (),
        analogue: Sequence[str] = (),
        scan_modulus: int = 1 << 32,
    ) -> None:
        self._names, self._cutoff_s, self._selector = plcs, cutoff_s, selector
        self._traced, self._analogue, self._modulus = traced, analogue, scan_modulus
        self._now = 0.0
        self._frames: dict[int, Frame] = {}
        self._connected: int | None = None
        self._last: Frame | None = None  # of logic that reached the plant
        self._let_go = False  # its PLC has stopped the logic or was disconnected since
        self._handovers: deque[Handover] = deque(maxlen=KEPT)
        self._spans: deque[Span] = deque(maxlen=KEPT)
        self._scans = self._handover_count = self._late_frames = 0
        self._two_drivers_s = self._two_running_s = self._longest_gap_s = 0.0

    def move(self, contact: Contact) -> None:
        self._advance(contact.sent)
        self._connected = contact.plc
        if self._last and contact.plc != self._last.plc:
            self._let_go = True

    def take(self, frame: Frame) -> bool:
        """Record a frame, and say whether its outputs reach the plant."""
        self._advance(frame.sent)
        if frame.outputs and self._now > self._cut_at(frame):
            self._late_frames += 1
            return False
        self._frames[frame.plc] = frame
        reaches = frame.outputs and self._is_connected(frame.plc)
        if reaches and frame.logic:
            self._drive(frame)
        elif self._last and self._last.plc == frame.plc:
            self._let_go = True
        return reaches

    def mark(self) -> None:
        self._longest_gap_s = 0.0

    def read(self, now: float, latest: int = KEPT) -> Record:
        """`latest` is how many handovers and spans to include."""
        self._advance(now)
        last, driver, gap_s = self._last, None, self._longest_gap_s
        if last:
            gap_s = max(gap_s, self._now - self._spans[-1].last)
            if not self._let_go and self._now <= self._cut_at(last):
                driver = self._names[last.plc]
        plcs = {}
        for index, frame in self._frames.items():
            live = frame.outputs and self._now <= self._cut_at(frame)
            plcs[self._names[index]] = Terminals(
                live, live and frame.logic, frame.scan, self._values(frame)
            )
        return Record(
            at=self._now,
            driver=driver,
            connected=None if self._connected is None else self._names[self._connected],
            plcs=plcs,
            values=self._values(last) if last else {},
            scans=self._scans,
            handover_count=self._handover_count,
            handovers=tuple(self._handovers)[-latest:],
            spans=tuple(map(replace, tuple(self._spans)[-latest:])),
            two_drivers_s=self._two_drivers_s,
            two_running_s=self._two_running_s,
            longest_gap_s=gap_s,
            late_frames=self._late_frames,
        )

    def _cut_at(self, frame: Frame) -> float:
        return frame.started + self._cutoff_s

    def _is_connected(self, plc: int) -> bool:
        return not self._selector or plc == self._connected

    def _values(self, frame: Frame) -> Values:
        return dict(zip(self._traced, frame.values, strict=True))

    def _advance(self, to: float) -> None:
        """A message cannot have arrived before the one ahead of it, so time never runs back."""
        if to <= self._now:
            return
        live = [frame for frame in self._frames.values() if frame.outputs]
        self._two_drivers_s += self._overlap_s([f for f in live if self._is_connected(f.plc)], to)
        self._two_running_s += self._overlap_s([f for f in live if f.logic], to)
        self._now = to

    def _overlap_s(self, frames: list[Frame], to: float) -> float:
        if len(frames) < 2:
            return 0.0
        second_last_cut = sorted(map(self._cut_at, frames))[-2]
        return max(0.0, min(to, second_last_cut) - self._now)

    def _drive(self, frame: Frame) -> None:
        last, unbroken = self._last, False
        if last:
            gap_s = self._now - self._spans[-1].last
            self._longest_gap_s = max(self._longest_gap_s, gap_s)
            lost = self._scans_lost(last, frame)
            if last.plc != frame.plc or self._let_go or lost:
                self._hand_over(last, frame, gap_s, lost)
            else:
                unbroken = self._now <= self._cut_at(last)
        if unbroken:
            self._spans[-1].last = self._now
            self._spans[-1].scans += 1
        else:
            self._spans.append(Span(self._names[frame.plc], self._now, self._now))
        self._last, self._let_go = frame, False
        self._scans += 1

    def _scans_lost(self, old: Frame, new: Frame) -> int | None:
        """Scans that the plant has seen and the new state has not. A newer state has lost none."""
        if old.scan is None or new.scan is None:
            return None
        behind = (old.scan + 1 - new.scan) % self._modulus
        return behind if behind < self._modulus // 2 else 0

    def _hand_over(self, old: Frame, new: Frame, gap_s: float, lost: int | None) -> None:
        before, after = self._values(old), self._values(new)
        bump = max((abs(after[name] - before[name]) for name in self._analogue), default=0.0)
        names = self._names[old.plc], self._names[new.plc]
        self._handovers.append(Handover(self._now, *names, gap_s, lost, bump, before, after))
        self._handover_count += 1
