"""Carries one change of primary through: stop, move the state, pass the fence, promote."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum

from plc_supervisor.core.contract import BLANK, Stamp
from plc_supervisor.core.layouts import carry_patches
from plc_supervisor.core.member import Goal, Member, Promotion
from plc_supervisor.core.params import Mode
from plc_supervisor.core.report import Detail, EventKind, Order, Patch
from plc_supervisor.core.situation import Situation, names

_START_PATIENCE_S = 10.0
"""A start or a forced failover may have to move the full image first."""


class How(StrEnum):
    START = "start"
    FAILOVER = "failover"
    SWITCHOVER = "switchover"


@dataclass(frozen=True, slots=True)
class Plan:
    how: How
    target: Member
    reason: str
    source: Member | None = None  # stop it and take its last state; None: use what is at hand
    overlay: tuple[Patch, ...] = ()  # setpoints to lay over the source's state
    order: Order | None = None


class Handover:
    def __init__(self, cell: Situation, plan: Plan, now: float) -> None:
        params = cell.params
        self._cell, self.plan = cell, plan
        self._previous = cell.primary if cell.head_at > -math.inf else None  # if it ever drove
        self._began_at, self._first_image = now, cell.image
        self._stopping = plan.how is not How.SWITCHOVER
        self._lost, self._head_at = 0, cell.head_at
        self._cold = cell.image is None and all(m.stamp == BLANK for m in cell.members)
        self._deadline = now + (
            4 * params.timeout_s + 3 * params.max_lag_s + params.lease_s + params.travel_s
        ) + params.guard_s  # fmt: skip
        if plan.how is How.START or (plan.how is How.FAILOVER and plan.order is not None):
            self._deadline += _START_PATIENCE_S
        self.failure = ""
        target = plan.target
        target.rebooted = target.promote_sent = False
        if plan.order is not None and cell.image is None:
            target.take_as_source(cell.next_promotion())  # on the operator's word
        self._source_stamp = BLANK if plan.source is None else plan.source.stamp

    def on_stall(self, seconds: float) -> None:
        self._deadline += seconds

    def step(self, now: float) -> bool:
        """Set every goal for the present stage, and say whether the handover is over."""
        cell, target = self._cell, self.plan.target
        if target.promote_sent and cell.primary is not target:
            cell.primary = target  # it may have run from here on, seen or not
        if cell.primary is not target:
            self._head_at = cell.head_at
        cell.established |= target.promote_sent
        if target.promote_sent and target.driving:
            self._finish(now)
            return True
        failure = self._why_give_up(now)
        if failure:
            self.give_up(failure, now)
        else:
            self._drive(now)
        return bool(failure)

    def give_up(self, failure: str, now: float) -> None:
        how, target = self.plan.how, self.plan.target
        self.failure, target.promotion, target.promote_sent = failure, None, False
        reason = f"the {how} to {target.name} was given up: {failure}"
        self._cell.emit(now, EventKind.ABANDONED, reason, target, how=how.value)

    def _why_give_up(self, now: float) -> str:
        cell, target, source = self._cell, self.plan.target, self.plan.source
        if not cell.in_charge:
            return "this supervisor is no longer in charge"
        trouble = target.trouble(now) or ("may have restarted" if target.rebooted else "")
        trouble = trouble or cell.mismatch(target)
        if trouble:
            return f"{target.name} {trouble}"
        if source is not None and target.promotion is None:
            lost = not source.pulse.is_alive(now) or source.stamp < self._source_stamp
            if lost:
                return f"{source.name} {source.trouble(now) or 'restarted'}"
        if target is not source and cell.needs_own_image(target) and not target.promote_sent:
            return f"{target.name} has not been read yet for the tags that the primary lacks"
        if target.promotion is not None and not target.promote_sent:
            image = cell.image_for(target)
            if target.promotion.needs > max(target.stamp, BLANK if image is None else image.stamp):
                return f"{target.name} may have lost the state that it was to start from"
        selector = cell.selector
        overdue = selector and selector.wanted == target.index and selector.is_overdue(now)
        if selector and overdue and (selector.stuck or selector.silence(now)):
            return f"the selector {selector.silence(now) or 'did not follow'}"
        if now < self._deadline:
            return ""
        if target.promote_sent:
            return f"{target.name} did not start"
        obstacles = cell.obstacles(target, now)
        if obstacles:
            return f"{names(obstacles)} did not confirm a stop"
        return f"{target.name} {cell.unfit(target, now) or 'did not get the image in time'}"

    def _drive(self, now: float) -> None:
        cell, target, source = self._cell, self.plan.target, self.plan.source
        # A planned stop goes out just after an image came in, together with the next request.
        self._stopping |= cell.image is not self._first_image
        if not self._stopping:
            return
        stopped = source is None or source.stopped
        selector = cell.selector
        if selector is not None and stopped:
            selector.want(target.index, now)
        if target.promotion is None and stopped and self._has_final_state():
            self._fix_state(now)
        for member in cell.members:
            member.goal, member.write = Goal.STANDBY, None
            member.fetching = member is source and target.promotion is None
            member.offer = None if member.fetching else cell.image_for(member)
        fenced = selector.shows(target.index) if selector else not cell.obstacles(target, now)
        previous = self._previous
        if selector is not None and not fenced and previous and previous not in (source, target):
            # If the selector does not follow, a primary that still runs is better than none.
            previous.goal, previous.offer = Goal.OBSERVE, None
        ready = fenced and target.stopped and not target.not_ready(now)
        if target.promotion is not None and (ready or target.promote_sent):
            target.goal = Goal.PROMOTE

    def _has_final_state(self) -> bool:
        source, image = self.plan.source, self._cell.image
        return source is None or (image is not None and image.stamp >= source.stamp)

    def _fix_state(self, now: float) -> None:
        """Settle what the target starts from."""
        cell, plan = self._cell, self.plan
        if plan.overlay and cell.image is not None:
            data = bytearray(cell.image.data)
            layouts = cell.own_layout, cell.layout_of(cell.image)
            for word, values in carry_patches(plan.overlay, *layouts):
                data[2 * word : 2 * word + len(values)] = values
            stamp = cell.image.stamp._replace(scan=cell.image.stamp.scan + 1)
            cell.image = replace(cell.image, stamp=stamp, data=bytes(data))
        image = cell.image_for(plan.target)
        needs = max(plan.target.stamp, BLANK if image is None else image.stamp)
        hot = plan.how is not How.START and image is not None and not cell.is_blind(now)
        alone = cell.is_alone(plan.target, now)
        plan.target.promotion = Promotion(cell.next_promotion(), needs, hot, cell.guard_ms(), alone)
        if plan.source is None and image is not None and self._previous is not None:
            self._lost = self._scans_lost(self._previous.stamp, needs, image.taken_at)

    def _scans_lost(self, last_seen: Stamp, kept: Stamp, taken_at: float) -> int:
        """As far as the supervisor saw. The plant may have seen a few scans more."""
        cell = self._cell
        if cell.params.mode is Mode.BLOCK and last_seen[:2] == kept[:2]:
            return max(0, last_seen.scan - kept.scan)
        return max(0, round((cell.head_at - taken_at) / cell.params.scan_s))

    def _finish(self, now: float) -> None:
        cell, plan = self._cell, self.plan
        details: dict[str, Detail] = {
            "how": plan.how.value,
            "previous": self._previous.name if self._previous else None,
            "duration_ms": round((now - self._began_at) * 1000, 1),
            "cold": self._cold,
        }
        if self._previous is not None:
            details["gap_ms"] = round((now - self._head_at) * 1000, 1)
            details["scans_lost"] = self._lost
            cell.skip_gap(now - self._head_at)
        cell.last_handover = cell.emit(now, EventKind.ROLE, plan.reason, plan.target, **details)
        plan.target.promotion, plan.target.promote_sent = None, False
        cell.head_at = now
        if plan.how is How.FAILOVER and plan.order is None:
            cell.failovers_at = [*cell.failovers_at[-cell.params.flap_limit :], now]
