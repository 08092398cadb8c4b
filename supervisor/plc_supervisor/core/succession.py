"""Decides who should drive. Each function gives a plan, or the reason why there is none."""

from plc_supervisor.core.contract import BLANK, IS_HEIR
from plc_supervisor.core.handover import How, Plan
from plc_supervisor.core.member import Member
from plc_supervisor.core.params import ColdStart, Mode
from plc_supervisor.core.situation import Situation, names

_PAUSED = "automatic failover is paused"


def primary_trouble(primary: Member, now: float) -> str:
    stopped = "has restarted" if primary.rebooted else "has stopped driving"
    return primary.trouble(now) or ("" if primary.running else stopped)


def find_running(cell: Situation, now: float) -> Member | str | None:
    """The running PLC to adopt; None if none should be; words if it is too early to say."""
    alive = [m for m in cell.members if m.pulse.is_alive(now)]
    running = [m for m in alive if m.running]
    if not running:
        return None
    if cell.selector is None:
        # A PLC in its guard time was promoted last, though its stamp does not show it yet.
        return max(running, key=lambda m: (not m.driving, m.stamp))
    if cell.selector.silence(now):
        return f"the selector {cell.selector.silence(now)}"
    connected = next((m for m in cell.members if m.index == cell.selector.feedback), None)
    if connected is not None and connected not in alive and connected.off_at is None:
        return _unheard(cell, [connected], now, "is connected and may be driving")
    best = max(running, key=lambda m: (m.stamp, m is connected))
    # One that runs on after it was replaced has the stamp of an earlier promotion.
    return None if any(m.stamp[:2] > best.stamp[:2] for m in alive) else best


def _unheard(cell: Situation, members: list[Member], now: float, why: str) -> str:
    what = "; ".join(f"{m.name} {m.trouble(now)}" for m in members)
    remedy = "`failover` starts another" if cell.selector else "if it is off, use `confirm-off`"
    return f"{what}. It {why}; {remedy}"


def plan_without_primary(cell: Situation, now: float) -> Plan | str:
    unheard = [m for m in cell.members if not m.pulse.is_alive(now) and m.off_at is None]
    heir = _connected_heir(cell, now)
    if unheard and heir is None:
        return _unheard(cell, unheard, now, "may be driving or hold the newest state")
    if cell.paused:
        return f"no PLC drives, and {_PAUSED}"
    if unheard and heir is not None:
        return Plan(How.START, heir, "finishing the handover that the last supervisor began")
    return _plan_start(cell, "no PLC drives", now)


def _connected_heir(cell: Situation, now: float) -> Member | None:
    for member in cell.blocks if cell.selector is not None else ():
        heir = member.status is not None and member.status.flags & IS_HEIR
        connected = cell.selector is not None and cell.selector.feedback == member.index
        if heir and connected and member.stamp != BLANK and not cell.unfit(member, now):
            return member
    return None


def plan_for_failed(cell: Situation, primary: Member, trouble: str, now: float) -> Plan | str:
    cause = f"{primary.name} {trouble}"
    idle = primary.pulse.is_alive(now) and not primary.running
    newest = primary.stamp >= (BLANK if cell.image is None else cell.image.stamp)
    if (
        idle
        and newest
        and primary.stamp != BLANK
        and not (primary.rebooted or primary.trouble(now))
    ):
        # Its lease lapsed or a switchover was given up: it is sound, and nobody has run since.
        held = cell.unfit(primary, now) or cell.fence_blocks(primary, now)
        if not held:
            return Plan(How.START, primary, f"{cause}, and has the newest state")
        if not primary.stopped:
            return f"{cause}, and {held}"
    if cell.paused:
        return f"{cause}, and {_PAUSED}"
    off = primary.off_at is not None
    plan = _plan_failover(cell, primary, cause, now)
    if isinstance(plan, Plan) or not (idle or off):
        return plan
    return _plan_start(cell, cause, now)


def _plan_failover(cell: Situation, primary: Member, cause: str, now: float) -> Plan | str:
    standbys = cell.qualified(now)
    if not standbys:
        others = (m for m in cell.members if m is not primary)
        return f"{cause}, and " + "; ".join(f"{m.name} {cell.unqualified(m, now)}" for m in others)
    target, pulse = standbys[0], primary.pulse
    if primary.off_at is None:
        if cell.is_flapping(now):
            return f"{cause}, and failovers are stopped because of flapping; `resume` allows them"
        blocked = cell.fence_blocks(target, now)
        if blocked:
            return f"{cause}, and {blocked}"
        if cell.is_blind(now):
            return f"{cause}, and may have run on for too long unseen; `failover` forces it"
        witnessed = max(m.answered_at for m in standbys) > now - cell.params.timeout_s / 2
        silent = not pulse.is_alive(now) and not pulse.refused
        if silent and (now < pulse.excused_until or not witnessed):
            return f"{cause}, but the standby was silent too"
    return cell.fence_blocks(target, now) or Plan(How.FAILOVER, target, cause)


def _plan_start(cell: Situation, cause: str, now: float) -> Plan | str:
    """No PLC drives: start one from the newest state that any PLC or this supervisor holds."""
    alive = [m for m in cell.members if m.pulse.is_alive(now)]
    fit = [m for m in alive if not cell.unfit(m, now)]
    coming = [m for m in alive if m.not_ready(now) or not (m.stopped or m.running)]
    if not fit or coming:
        waiting = coming or cell.members
        return f"{cause}, and " + "; ".join(f"{m.name} {cell.unfit(m, now)}" for m in waiting)
    image = cell.image
    vouched = cell.primary is not None and cell.primary.off_at is not None
    if cell.params.mode is Mode.DIRECT and (image is None or (cell.is_blind(now) and not vouched)):
        return f"{cause}, and no state is known to be good; `failover --to PLC` starts one"
    holders = [m for m in alive if not m.misfit]
    if image is not None:
        holders = [m for m in holders if not cell.mismatch(m)]
    if not holders:
        return f"{cause}, and no PLC runs the last primary's program; `failover` starts one"
    newest = max(holders, key=lambda m: (m.stamp, m is cell.primary, m in fit))
    unheard = [m for m in cell.members if m not in alive and m.off_at is None]
    if unheard and image is None and (newest is not cell.primary or newest.stamp == BLANK):
        # The primary lost its state before this supervisor had read it.
        return f"{cause}, and {_unheard(cell, unheard, now, 'may hold the newest state')}"
    heirs = [m for m in fit if (m.program, m.layout) == (newest.program, newest.layout)]
    if not heirs:
        return f"{cause}, and {newest.name}, with the newest state, {cell.unfit(newest, now)}"
    target = newest if newest in heirs else heirs[0]
    blocked = cell.fence_blocks(target, now)
    if blocked:
        return f"{cause}, and {blocked}"
    if image is None and newest.stamp == BLANK:
        return _plan_cold_start(cell, target, names(alive))
    if image is not None and image.stamp >= newest.stamp:
        return Plan(How.START, target, f"{cause}; the supervisor's image is the newest")
    source = None if target is newest else newest
    return Plan(How.START, target, f"{cause}; {newest.name} has the newest image", source)


def _plan_cold_start(cell: Situation, target: Member, blank: str) -> Plan | str:
    policy, saved = cell.params.cold_start, cell.saved_setpoints
    if not saved or policy is ColdStart.INITIAL:
        return Plan(How.START, target, f"{blank} are blank; starting from initial values")
    if policy is ColdStart.RESTORE:
        return Plan(How.START, target, f"{blank} are blank; restoring setpoints", target, saved)
    return (
        f"{blank} are blank, and the journal has setpoints: `restore` starts with them,"
        " `failover` with initial values"
    )
