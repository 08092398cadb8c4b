"""The decisions for one cell: from what is known, the goal of every PLC and of the selector."""

import math
from dataclasses import replace

from plc_supervisor.core import orders, succession
from plc_supervisor.core.alarms import selector_fault
from plc_supervisor.core.contract import BLANK
from plc_supervisor.core.handover import Handover, How, Plan
from plc_supervisor.core.member import Goal, Member
from plc_supervisor.core.params import Fence
from plc_supervisor.core.report import EventKind, Order, Outcome, Result, Verb, command_details
from plc_supervisor.core.reporter import Reporter
from plc_supervisor.core.setpoints import MAX_WAITING, Setpoints
from plc_supervisor.core.situation import Situation, names
from plc_supervisor.core.states import State
from plc_supervisor.core.voting import Voting

_STATES = {
    How.START: State.STARTING,
    How.FAILOVER: State.FAILOVER,
    How.SWITCHOVER: State.SWITCHOVER,
}
_RIVAL = "another supervisor is in charge"
_RETRY_TIMEOUTS = 10
"""After two handovers in a row were given up, the next waits this many timeouts."""


class Director:
    def __init__(self, cell: Situation, voting: Voting) -> None:
        self._cell, self._voting = cell, voting
        self._setpoints = Setpoints(cell)
        self._protected_at = self._unprotected_at = -math.inf
        self._retry_at, self._given_up = -math.inf, ""
        # Direct mode has no stamps to tell the primary from a replaced one that ran on. So one that
        # was found running beside the selector overwrites no standby until it is connected.
        self._unproven: Member | None = None
        self._strays: set[Member] = set()
        self.reporter = Reporter(cell, voting)
        self.handover: Handover | None = None
        self.leaving = False  # the daemon is shutting down

    def step(self, now: float) -> None:
        cell = self._cell
        if cell.mandate_until is not None:
            cell.has_mandate = now < cell.mandate_until
            for member in cell.members:
                member.muted = cell.is_muted
        self._follow_claims(now)
        self._follow_primary()
        if self.handover is not None and self.handover.step(now):
            self._end_handover(self.handover, now)
        blocked = "" if self.handover else self._decide(now)
        qualified = cell.qualified(now)
        if self.handover is None:
            self._set_goals(qualified, now)
        if self._setpoints.waiting:
            for order, outcome, message in self._setpoints.step(self._writable(now), now):
                self._answer(order, Result(order.id, outcome, message), now)
        if self._voting.voters:
            self._voting.step(self._writable(now), now)
        state, reason = self._state(blocked, qualified, now)
        self.reporter.step(state, reason, qualified, now)
        at_ease = state is State.REDUNDANT and not (self._setpoints.waiting or self._voting.voters)
        for member in cell.members:
            member.at_ease = at_ease

    def has_left(self, now: float) -> bool:
        """Whether the supervisor can go without harm: the primary holds, or nothing can be done."""
        cell, primary = self._cell, self._cell.primary
        if self.handover is not None or (self._setpoints.waiting and self._writable(now)):
            return False
        if primary is None or cell.params.fence is not Fence.LEASE or not cell.established:
            return True
        block = cell.blocks[primary.index]
        return block.is_holding() or not (block.pulse.is_alive(now) and block.running)

    def _follow_claims(self, now: float) -> None:
        cell, claims = self._cell, self._cell.claims
        if claims is None:
            return
        new_term = claims.step(
            now, settled=cell.is_settled(now) and not self.leaving, mandate=cell.has_mandate
        )
        if new_term:
            cell.emit(now, EventKind.TERM, f"took term {claims.term}", term=claims.term)
            if self.handover is not None:
                self.handover.give_up("another supervisor had stepped in", now)
                self._end_handover(self.handover, now)
        primary = cell.primary
        if primary and (new_term or (claims.outranked and not cell.blocks[primary.index].claimed)):
            cell.primary, cell.established = None, False  # a rival may have changed the roles

    def _follow_primary(self) -> None:
        cell, primary = self._cell, self._cell.primary
        if primary is not None and primary.driving:
            cell.head_at = max(cell.head_at, primary.pulse.scanned_at)
        for member in cell.members:
            if member.fetched is not None:
                if member.fetching and (member.driving or self.handover is not None):
                    own = member.layout == cell.own_layout
                    image = member.fetched
                    cell.take_image(image if own else replace(image, layout=member.layout))
                elif member.fetching and member.stopped:
                    member.own_image = member.fetched.data
                member.fetched = None

    def _decide(self, now: float) -> str:
        """Adopt a primary or begin a handover if one is due, or say what stands in the way."""
        cell = self._cell
        if cell.primary is None:
            if not cell.in_charge or not cell.is_settled(now):
                return ""
            found = succession.find_running(cell, now)
            if isinstance(found, Member):
                return self._adopt(found, now)
            if any(m.pulse.is_alive(now) and m.not_ready(now) for m in cell.blocks):
                return ""
            plan = found or succession.plan_without_primary(cell, now)
        else:
            trouble = succession.primary_trouble(cell.primary, now)
            if not trouble or not cell.in_charge:
                return trouble
            plan = succession.plan_for_failed(cell, cell.primary, trouble, now)
        if isinstance(plan, str):
            return plan
        if now < self._retry_at:
            return f"{plan.reason}, and {self._given_up}"
        self._begin(plan, now)
        return ""

    def _adopt(self, member: Member, now: float) -> str:
        cell = self._cell
        if cell.blocks and member.not_ready(now):
            return ""  # until it has our term, a rival's command could still change its role
        cell.primary, cell.established, cell.head_at = member, False, now
        cell.image, cell.floor, member.rebooted = None, BLANK, False
        member.take_as_source(cell.next_promotion())
        for other in cell.members:
            other.held_at = None
        self._protected_at = now
        self._unproven = member if cell.selector is not None and not cell.blocks else None
        reason = f"{member.name} was found running"
        cell.emit(now, EventKind.ROLE, reason, member, how="adopted", previous=None)
        return ""

    def _begin(self, plan: Plan, now: float) -> None:
        self._setpoints.interrupt()
        self.handover = Handover(self._cell, plan, now)
        if self.handover.step(now):
            self._end_handover(self.handover, now)

    def _end_handover(self, handover: Handover, now: float) -> None:
        cell, plan, failure = self._cell, handover.plan, handover.failure
        self.handover, self._protected_at = None, now
        again = failure and self._given_up
        self._retry_at = now + _RETRY_TIMEOUTS * cell.params.timeout_s if again else now
        self._given_up = failure and f"the {plan.how} was given up: {failure}"
        if plan.order is not None:
            outcome = Outcome.FAILED if failure else Outcome.DONE
            message = self._given_up or f"{plan.target.name} is the primary"
            self._answer(plan.order, Result(plan.order.id, outcome, message, plan.target.name), now)

    def _set_goals(self, qualified: list[Member], now: float) -> None:
        cell, primary = self._cell, self._cell.primary
        leads = primary is not None and cell.in_charge
        if primary and cell.selector is not None and cell.selector.feedback == primary.index:
            self._unproven = None
        feeds = primary is not self._unproven
        for member in cell.members:
            follows = leads and member is not primary
            member.goal = Goal.STANDBY if follows else Goal.OBSERVE
            self._note_stray(member, follows and member.running, now)
            member.offer = cell.image_for(member) if follows and feeds else None
            member.fetching = follows and cell.needs_own_image(member)
            if member is primary and member.running:
                member.fetching, member.own_image = True, None
        if cell.selector is not None:
            cell.selector.want(primary.index if primary and leads else None, now)
        if primary is None or not primary.running:
            return
        if leads and cell.blocks and primary.rebooted and not primary.driving:
            # A replaced supervisor has promoted it, perhaps from an older image than ours.
            primary.goal = Goal.STANDBY
            return
        if primary.stamp == BLANK and not cell.blocks:
            primary.take_as_source(cell.next_promotion())  # enabled by hand or by a late write
        if not cell.established:
            cell.established = cell.in_charge and not cell.obstacles(primary, now)
        if cell.established:
            primary.goal = Goal.HOLD if self._should_hold(primary, qualified, now) else Goal.RENEW
        self._outrun_stamps(primary)

    def _should_hold(self, primary: Member, qualified: list[Member], now: float) -> bool:
        """A hold bars any failover, and a lease makes the process depend on us or on the wires."""
        cell, params = self._cell, self._cell.params
        if params.fence is not Fence.LEASE or self.leaving:
            return True
        block = cell.blocks[primary.index]
        if not qualified:
            # A standby that is alive may only be catching up.
            self._unprotected_at = now
            too_long = now - self._protected_at >= params.max_lag_s
            return block.grants.holding or too_long or cell.is_alone(primary, now)
        self._protected_at = now
        wires_due = now - self._unprotected_at < params.wire_timeout_s
        return block.grants.holding and wires_due and not block.sees_all_passive()

    def _note_stray(self, member: Member, astray: bool, now: float) -> None:
        primary = self._cell.primary
        if not member.running:
            self._strays.discard(member)
        elif astray and primary and member not in self._strays and member.pulse.is_alive(now):
            self._strays.add(member)
            reason = f"{member.name} runs its logic too; it is stopped, and {primary.name} stays"
            self._cell.emit(now, EventKind.STOPPED, reason, member)

    def _outrun_stamps(self, primary: Member) -> None:
        """A standby refuses images older than its own, so a new term must lift ours above it."""
        cell = self._cell
        if cell.claims is None or not primary.driving or primary.stamp.term != cell.claims.term:
            return
        if any(m.stopped and m.stamp > primary.stamp for m in cell.members):
            cell.claims.renounce()

    def _writable(self, now: float) -> Member | None:
        primary = self._cell.primary
        if self.handover is not None or primary is None or not self._cell.in_charge:
            return None
        return primary if primary.driving and primary.pulse.is_alive(now) else None

    def _state(self, blocked: str, qualified: list[Member], now: float) -> tuple[State, str]:
        cell, primary = self._cell, self._cell.primary
        if self.handover is not None:
            return _STATES[self.handover.plan.how], self.handover.plan.reason
        if cell.is_muted:
            return (
                State.OBSERVING,
                "its lease in etcd has lapsed: it writes nothing, and failover waits",
            )
        if cell.claims is not None and cell.claims.outranked:
            return State.OBSERVING, _RIVAL
        if blocked:
            return State.BLOCKED, blocked
        if primary is None:
            waiting = (f"{m.name} {m.trouble(now) or m.not_ready(now)}" for m in cell.members
                       if m.trouble(now) or m.not_ready(now))  # fmt: skip
            return State.OBSERVING, "; ".join(waiting) or "looking for the primary"
        if not cell.established:
            return State.OBSERVING, cell.fence_blocks(primary, now) or "claiming the PLCs"
        weakness = self._weakness(primary, qualified, now)
        if weakness:
            return State.UNPROTECTED, weakness
        return State.REDUNDANT, f"{primary.name} drives; {names(qualified)} can take over"

    def _weakness(self, primary: Member, qualified: list[Member], now: float) -> str:
        cell = self._cell
        if self.leaving:
            return "the supervisor is shutting down"
        if not qualified:
            others = (m for m in cell.members if m is not primary)
            return "; ".join(f"{m.name} {cell.unqualified(m, now)}" for m in others)
        if cell.paused:
            return "automatic failover is paused"
        if cell.is_flapping(now):
            return "failovers are stopped because of flapping"
        if cell.selector is not None:
            moving = "" if cell.selector.shows(primary.index) else "the selector is changing over"
            return selector_fault(cell, now) or moving
        if cell.claims is not None and cell.claims.missing(qualified[0].index):
            return cell.fence_blocks(qualified[0], now) or "claiming the PLCs"
        if cell.params.fence is Fence.LEASE and cell.blocks[primary.index].grants.holding:
            return f"{primary.name} still holds without a lease"
        return cell.fence_blocks(qualified[0], now)

    def submit(self, order: Order, now: float) -> None:
        try:
            answer = self._take(order, now)
        except orders.RefusalError as refusal:
            answer = Result(order.id, Outcome.REFUSED, str(refusal))
        if isinstance(answer, Plan):
            self._begin(answer, now)
        elif answer is not None:
            self._answer(order, answer, now)

    def _take(self, order: Order, now: float) -> Plan | Result | None:
        cell, verb = self._cell, order.verb
        if self.leaving:
            raise orders.RefusalError("the supervisor is shutting down")
        if verb in (Verb.PAUSE, Verb.RESUME, Verb.RESYNC, Verb.DISQUALIFY):
            return orders.change_setting(cell, order, now)
        if not cell.in_charge:
            raise orders.RefusalError(f"this supervisor is not in charge: {self.reporter.reason}")
        if verb is Verb.CONFIRM_OFF:
            return orders.confirm_off(cell, order, now)
        if verb is Verb.UPDATE:
            return orders.approve_update(cell, order)
        if verb is Verb.SET or (verb is Verb.RESTORE and self._writable(now)):
            return self._take_setpoints(order, now)
        if self.handover is not None:
            raise orders.RefusalError(f"a {self.handover.plan.how} is under way")
        if verb is Verb.SWITCHOVER:
            return orders.plan_switchover(cell, order, now)
        return orders.plan_forced(cell, order, now)

    def _take_setpoints(self, order: Order, now: float) -> Result | None:
        size = 2 * self._cell.params.image_words
        inside = (word >= 0 and 0 < len(data) <= size - 2 * word for word, data in order.patches)
        if not order.patches or not all(inside):
            raise orders.RefusalError("there is nothing to write inside the image")
        if self.handover is None and self._writable(now) is None:
            raise orders.RefusalError(f"no primary is running: {self.reporter.reason}")
        if len(self._setpoints.waiting) >= MAX_WAITING:
            raise orders.RefusalError(f"{MAX_WAITING} writes are waiting already; try again")
        if order.verb is Verb.RESTORE and not order.confirmed:
            risk = "The running process will get the saved setpoints in place of its present ones."
            return Result(order.id, Outcome.CONFIRM, risk)
        self._setpoints.waiting.append((order, now))
        return None

    def _answer(self, order: Order, result: Result, now: float) -> None:
        cell = self._cell
        if result.outcome is not Outcome.CONFIRM:
            member = next((m for m in cell.members if m.name == (result.plc or order.plc)), None)
            details = command_details(order, result.outcome)
            cell.emit(now, EventKind.COMMAND, result.message, member, **details)
        cell.outbox.append(result)
