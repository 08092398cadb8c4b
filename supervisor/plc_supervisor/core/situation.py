"""All that is known of one cell, and the questions that every decision asks of it."""

import math
from dataclasses import replace

from plc_supervisor.core.block_member import BlockMember
from plc_supervisor.core.claims import Claims
from plc_supervisor.core.contract import BLANK
from plc_supervisor.core.direct_member import DirectMember
from plc_supervisor.core.layouts import carry
from plc_supervisor.core.member import Member
from plc_supervisor.core.params import CellParams, Fence, Layout, Mode
from plc_supervisor.core.report import Detail, Event, EventKind, Image, Memory, Result
from plc_supervisor.core.selector import SelectorFence


def names(members: list[Member]) -> str:
    *others, last = (member.name for member in members)
    return f"{', '.join(others)} and {last}" if others else last


class Situation:
    def __init__(self, params: CellParams, memory: Memory, owner: int, now: float) -> None:
        self.params, self.own_layout = params, params.own_layout
        count = range(len(params.plcs))
        self.blocks: list[BlockMember] = []
        self.claims: Claims | None = None
        self.members: list[Member]
        if params.mode is Mode.BLOCK:
            self.blocks = [BlockMember(params, index, owner) for index in count]
            self.claims = Claims(params, self.blocks, owner, memory.term)
            self.members = list(self.blocks)
        else:
            self.members = [DirectMember(params, index, now) for index in count]
        self.selector = SelectorFence(params) if params.fence is Fence.SELECTOR else None

        self.primary: Member | None = None  # whose state is the true one; it may have failed
        self.established = False  # the fence has allowed grants to the primary
        self.image: Image | None = None  # the newest whole image of the true state
        self.head_at = -math.inf  # when the true state was last seen to move on
        self.floor = BLANK  # an older image lacks an acknowledged setpoint
        self.paused = memory.paused
        self.disqualified = set(memory.disqualified)
        self.saved_setpoints = memory.setpoints
        self.failovers_at: list[float] = []  # the latest automatic ones
        self.last_handover: Event | None = None
        self.outbox: list[Event | Result] = []
        self.approved: set[tuple[int, Layout]] = set()  # programs that may follow one another
        self.mandate_until: float | None = None  # with etcd: when our ownership runs out
        self.has_mandate: bool | None = None  # as of the present step
        self._carried: dict[Member, tuple[Image | None, Image]] = {}
        self._promotions = 0
        self._settled_at = now + params.timeout_s + params.reconnect_s

    def emit(
        self, now: float, kind: EventKind, reason: str, plc: Member | None = None, **details: Detail
    ) -> Event:
        event = Event(now, self.params.name, kind, reason, plc.name if plc else None, details)
        self.outbox.append(event)
        return event

    @property
    def is_muted(self) -> bool:
        """Neither a direct-mode PLC nor a selector checks a term, so only an owner writes there."""
        return self.has_mandate is False and (self.claims is None or self.selector is not None)

    @property
    def in_charge(self) -> bool:
        if self.is_muted:
            return False
        return self.claims is None or (self.claims.term > 0 and not self.claims.outranked)

    def on_stall(self, seconds: float, now: float) -> None:
        """The supervisor did not run for `seconds`: that time is no evidence of anything."""
        if self._settled_at > now - seconds:
            self._settled_at += seconds
        for member in self.members:
            member.pulse.on_stall(seconds, now)
        if self.selector is not None:
            self.selector.on_stall(seconds, now)

    def is_settled(self, now: float) -> bool:
        """Whether every PLC has had the time to show itself since the start."""
        return now >= self._settled_at or all(m.pulse.is_alive(now) for m in self.members)

    def is_flapping(self, now: float) -> bool:
        times, limit = self.failovers_at, self.params.flap_limit
        return len(times) >= limit and now - times[-limit] < self.params.flap_window_s

    def is_blind(self, now: float) -> bool:
        """Whether the primary may have run for too long since the last image."""
        return now - self.head_at > self.params.max_blind_s

    def next_promotion(self) -> int:
        self._promotions = max(self._promotions, *(m.stamp.promotion for m in self.members)) + 1
        return self._promotions

    def take_image(self, image: Image) -> None:
        """State only moves forward, and one stamp names one image."""
        if self.image is not None and image.stamp <= self.image.stamp:
            return
        self._note_holders()
        self.image = image

    def skip_gap(self, seconds: float) -> None:
        """No PLC moved the state on for `seconds`, so no standby fell behind in that time."""
        self._note_holders()
        for member in self.members:
            if member.held_at is not None:
                member.held_at += seconds

    def _note_holders(self) -> None:
        for member in self.members:
            if member.stopped:
                member.held_at = self.held_at(member)

    def is_alone(self, leader: Member, now: float) -> bool:
        return not any(m.pulse.is_alive(now) for m in self.members if m is not leader)

    def layout_of(self, image: Image) -> Layout:
        return image.layout or self.own_layout

    def image_for(self, member: Member) -> Image | None:
        """The true state in the member's layout, if it may have it."""
        image = self.image
        if image is None or member.program is None or self.mismatch(member):
            return None
        layout = self.layout_of(image)
        if layout == member.layout:
            return image
        if member.own_image is None:
            return None
        made_from, carried = self._carried.get(member, (None, image))
        if made_from is not image:
            data = carry(image.data, layout, member.layout, member.own_image)
            carried = replace(image, data=data, layout=member.layout)
            self._carried[member] = image, carried
        return carried

    def needs_own_image(self, member: Member) -> bool:
        """Tags that the primary lacks keep what the standby has in them, so that is read first."""
        image = self.image
        differs = image is not None and self.layout_of(image) != member.layout
        return differs and member.stopped and member.own_image is None and not self.mismatch(member)

    def mismatch(self, member: Member) -> str:
        image = self.image
        if member.misfit or image is None or member.program is None:
            return member.misfit
        ours, theirs = (image.program, self.layout_of(image)), (member.program, member.layout)
        if ours == theirs or {ours, theirs} <= self.approved:
            return ""
        if member.program == image.program:
            return "has other tags than the primary; `update` approves that"
        return (
            f"runs program {member.program}, not the primary's {image.program};"
            " if that is meant, `update` approves it"
        )

    def unfit(self, member: Member, now: float) -> str:
        """Why `member` may not be promoted, whatever image it holds."""
        return self._barred(member, now) or self._unready(member, now)

    def _barred(self, member: Member, now: float) -> str:
        if member.name in self.disqualified:
            return "was disqualified by an operator; `resync` lifts that"
        return member.trouble(now) or member.misfit

    def _unready(self, member: Member, now: float) -> str:
        unconfirmed = "" if member.stopped else "has not confirmed that it is a standby"
        return member.not_ready(now) or unconfirmed

    def held_at(self, member: Member) -> float | None:
        """When the state that a standby holds was the primary's."""
        image = self.image
        if image is not None and member.stamp >= image.stamp:
            return max(image.taken_at, -math.inf if member.held_at is None else member.held_at)
        return member.held_at

    def unqualified(self, member: Member, now: float) -> str:
        """Why a standby is not qualified, as words that follow its name."""
        # A wrong program lasts, so it is named before a wait that will pass.
        reason = self._barred(member, now) or self.mismatch(member) or self._unready(member, now)
        if reason:
            return reason
        if self.primary is None:
            return "has no primary to follow"
        if self.needs_own_image(member):
            return "is being read for the tags that the primary lacks"
        held_at = self.held_at(member)
        if held_at is not None and self.head_at - held_at <= self.params.max_lag_s:
            return "" if member.stamp >= self.floor else "lacks an acknowledged setpoint"
        if member.problem:
            return member.problem
        if self.primary.misfit or self.primary.problem:
            return (
                f"gets no image: {self.primary.name} {self.primary.misfit or self.primary.problem}"
            )
        if held_at is None:
            return "holds no whole image yet"
        return f"trails the primary by more than {self.params.max_lag_s * 1000:g} ms"

    def qualified(self, now: float) -> list[Member]:
        """The qualified standbys, the next in order after the primary first."""
        first = 0 if self.primary is None else self.primary.index
        order = self.members[first:] + self.members[:first]
        return [m for m in order if m is not self.primary and not self.unqualified(m, now)]

    def obstacles(self, target: Member, now: float) -> list[Member]:
        """With no selector, the PLCs that keep `target` from being granted anything."""
        if self.selector is not None:
            return []
        unclaimed = [] if self.claims is None else self.claims.missing(target.index)
        return [m for m in self.members if m in unclaimed or (m is not target and m.may_drive(now))]

    def lasting_obstacles(self, target: Member, now: float) -> list[Member]:
        """The obstacles that neither answer nor run out: only an operator can lift them."""
        unclaimed = [] if self.claims is None else self.claims.missing(target.index)
        return [
            m
            for m in self.obstacles(target, now)
            if not m.pulse.is_alive(now) and (m in unclaimed or m.may_drive(math.inf))
        ]

    def fence_blocks(self, target: Member, now: float) -> str:
        """Why a handover to `target` could not pass the fence."""
        if self.selector is not None:
            silence = self.selector.silence(now)
            return silence and f"the selector {silence}"
        lasting = self.lasting_obstacles(target, now)
        if not lasting:
            return ""
        return f"{names(lasting)} cannot confirm a stop; switch it off, then use `confirm-off`"

    def guard_ms(self) -> int:
        """A peer may still run under the longer wire timeout of an earlier configuration."""
        wire_ms = max((m.status.wire_ms for m in self.blocks if m.status), default=0)
        guard_s = self.params.guard_against_s(max(wire_ms / 1000, self.params.wire_timeout_s))
        return min(0xFFFF, math.ceil(1000 * guard_s))
