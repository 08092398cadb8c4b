"""Decides who should drive. Each function gives a plan, or the reason why there is none."""

from plc_supervisor.core.contract import BLANK
from plc_supervisor.core.handover import How, Plan
from plc_supervisor.core.params import ColdStart, Mode
from plc_supervisor.core.plc.member import Member, each, names
from plc_supervisor.core.reasons import NONE, Reason
from plc_supervisor.core.situation import Situation

PAUSED = Reason("paused", "automatic failover is paused")
FLAPPING = Reason("flapping", "failovers are stopped because of flapping")
_RESTARTED = Reason("plc_restarted", "has restarted")
_STOPPED = Reason("plc_stopped", "has stopped driving")
_UNSEEN = Reason("unseen_too_long", "may have run on for too long unseen; `failover` forces it")


def primary_trouble(primary: Member, now: float) -> Reason:
    stopped = _RESTARTED if primary.rebooted else _STOPPED
    return primary.trouble(now) or (NONE if primary.running else stopped)


def find_running(cell: Situation, now: float) -> Member | Reason | None:
    """The running PLC to adopt; None if none should be; a reason if it is too early to say."""
    alive = [m for m in cell.members if m.is_alive(now)]
    return cell.fence.true_primary(alive, now) if any(m.running for m in alive) else None


def plan_without_primary(cell: Situation, now: float) -> Plan | Reason:
    unheard, heir = cell.unheard(now), cell.fence.connected()
    if heir is not None and (not heir.is_heir or heir.stamp == BLANK or cell.unfit(heir, now)):
        heir = None
    if unheard and heir is None:
        return cell.fence.unheard(unheard, now, "may be driving or hold the newest state")
    if cell.paused:
        return PAUSED.after("no PLC drives, and")
    if unheard and heir is not None:
        why = "finishing the handover that the last supervisor began"
        return Plan(How.START, heir, Reason("handover_resumed", why))
    return _plan_start(cell, "no PLC drives", now)


def plan_for_failed(cell: Situation, primary: Member, trouble: Reason, now: float) -> Plan | Reason:
    cause = trouble.after(primary.name)
    idle = primary.is_alive(now) and not primary.running
    if idle and _has_only_stopped(cell, primary, now):
        held = cell.unfit(primary, now) or cell.fence.blocks(primary, now)
        if not held:
            why = Reason("newest_state", f"{cause}, and has the newest state")
            return Plan(How.START, primary, why)
        if not primary.stopped:
            return held.after(f"{cause}, and")
    if cell.paused:
        return PAUSED.after(f"{cause}, and")
    plan = _plan_failover(cell, primary, cause, now)
    if isinstance(plan, Plan) or not (idle or primary.off_at is not None):
        return plan
    return _plan_start(cell, cause, now)


def _has_only_stopped(cell: Situation, primary: Member, now: float) -> bool:
    """Its lease lapsed or a switchover was given up: it is sound, and nobody has run since."""
    is_newest = cell.image is None or primary.stamp >= cell.image.stamp
    return is_newest and primary.stamp != BLANK and not (primary.rebooted or primary.trouble(now))


def _plan_failover(cell: Situation, primary: Member, cause: Reason, now: float) -> Plan | Reason:
    standbys, is_off = cell.qualified(now), primary.off_at is not None
    if not standbys:
        return cell.none_qualified(now).after(f"{cause}, and")
    if not is_off and cell.is_flapping(now):
        return Reason(FLAPPING.code, f"{cause}, and {FLAPPING}; `resume` allows them")
    if blocked := cell.fence.blocks(standbys[0], now):
        return blocked if is_off else blocked.after(f"{cause}, and")
    if not is_off and cell.is_blind(now):
        return _UNSEEN.after(f"{cause}, and")
    if not is_off and _may_be_our_link(primary, standbys, now):
        return Reason("standby_silent", f"{cause}, but the standby was silent too")
    return Plan(How.FAILOVER, standbys[0], cause)


def _may_be_our_link(primary: Member, standbys: list[Member], now: float) -> bool:
    witnessed = max(m.answered_at for m in standbys) > now - primary.params.timeout_s / 2
    silent = not primary.is_alive(now) and not primary.pulse.refused
    return silent and (now < primary.pulse.excused_until or not witnessed)


def _plan_start(cell: Situation, cause: str, now: float) -> Plan | Reason:
    """No PLC drives: start one from the newest state that any PLC or this supervisor holds."""
    alive, image = [m for m in cell.members if m.is_alive(now)], cell.image
    fit = [m for m in alive if not cell.unfit(m, now)]
    newest = _not_yet(cell, alive, fit, now) or _distrust(cell, now) or _newest(cell, fit, now)
    if isinstance(newest, Reason):
        return newest.after(f"{cause}, and")
    target = _heir_of(cell, newest, fit, now)
    if isinstance(target, Reason):
        return target.after(f"{cause}, and")
    if image is None and newest.stamp == BLANK:
        return _plan_cold_start(cell, target, names(alive))
    if image is not None and image.stamp >= newest.stamp:
        why, source = "the supervisor's image is the newest", None
    else:
        why, source = f"{newest.name} has the newest image", None if target is newest else newest
    return Plan(How.START, target, Reason("newest_state", f"{cause}; {why}"), source)


def _not_yet(cell: Situation, alive: list[Member], fit: list[Member], now: float) -> Reason:
    """A PLC that is about to be ready is waited for, since it may have the newest state."""
    coming = [m for m in alive if m.not_ready(now) or not (m.stopped or m.running)]
    return each(coming or ([] if fit else cell.members), lambda m: cell.unfit(m, now))


def _distrust(cell: Situation, now: float) -> Reason:
    """In direct mode only our own image is known to be whole, and only while it is recent."""
    vouched = cell.primary is not None and cell.primary.off_at is not None
    is_known = cell.image is not None and (vouched or not cell.is_blind(now))
    if is_known or cell.params.mode is not Mode.DIRECT:
        return NONE
    return Reason("state_unknown", "no state is known to be good; `failover --to PLC` starts one")


def _newest(cell: Situation, fit: list[Member], now: float) -> Member | Reason:
    holders = [m for m in cell.members if m.is_alive(now) and not cell.mismatch(m)]
    if not holders:
        why = "no PLC runs the last primary's program; `failover` starts one"
        return Reason("state_unknown", why)
    newest = max(holders, key=lambda m: (m.stamp, m is cell.primary, m in fit))
    unheard = cell.unheard(now)
    if unheard and cell.image is None and (newest is not cell.primary or newest.stamp == BLANK):
        # The primary lost its state before this supervisor had read it.
        return cell.fence.unheard(unheard, now, "may hold the newest state")
    return newest


def _heir_of(cell: Situation, newest: Member, fit: list[Member], now: float) -> Member | Reason:
    """The PLC that is to run with the state of `newest`: itself, if it may."""
    heirs = [m for m in fit if (m.program, m.layout) == (newest.program, newest.layout)]
    if not heirs:
        return cell.unfit(newest, now).after(f"{newest.name}, with the newest state,")
    target = newest if newest in heirs else heirs[0]
    return cell.fence.blocks(target, now) or target


def _plan_cold_start(cell: Situation, target: Member, blank: str) -> Plan | Reason:
    policy, saved, cause = cell.params.cold_start, cell.saved_setpoints, f"{blank} are blank"
    if not saved or policy is ColdStart.INITIAL:
        why = Reason("cold_start", f"{cause}; starting from initial values")
        return Plan(How.START, target, why)
    if policy is ColdStart.RESTORE:
        why = Reason("cold_restore", f"{cause}; restoring setpoints")
        return Plan(How.START, target, why, target, saved)
    remedy = "`restore` starts with them, `failover` with initial values"
    return Reason("awaiting_restore", f"{cause}, and the journal has setpoints: {remedy}")
