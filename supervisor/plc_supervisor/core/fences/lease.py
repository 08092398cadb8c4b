"""As the manual fence, but a grant runs out, so a silent primary stops by itself."""

import math
from collections.abc import Iterator
from itertools import permutations

from plc_supervisor.core.fences.manual import Manual
from plc_supervisor.core.plc.block import BlockMember
from plc_supervisor.core.plc.grants import Terms
from plc_supervisor.core.plc.member import Member
from plc_supervisor.core.reasons import NONE, Reason


class Lease(Manual):
    terms = Terms(is_leased=True)
    _protected_at = _unprotected_at = -math.inf

    def weakness(self, primary: Member, standby: Member, now: float) -> Reason:
        if self._blocks[primary.index].grants.holding and not self._unclaimed(standby):
            return Reason("holding", f"{primary.name} still holds without a lease")
        return super().weakness(primary, standby, now)

    def on_handover(self, now: float) -> None:
        self._protected_at = now

    def should_hold(self, primary: Member, qualified: list[Member], now: float) -> bool:
        """A hold bars any failover, and a lease makes the process depend on us or on the wires."""
        block, params = self._blocks[primary.index], self._params
        if not qualified:
            # A standby that is alive may only be catching up.
            self._unprotected_at = now
            too_long = now - self._protected_at >= params.max_lag_s
            has_peer = any(m.is_alive(now) for m in self._members if m is not primary)
            return block.grants.holding or too_long or not has_peer
        self._protected_at = now
        wires_due = now - self._unprotected_at < params.wire_timeout_s
        return block.grants.holding and wires_due and not block.sees_all_passive()

    def may_leave(self, primary: Member, now: float) -> bool:
        block = self._blocks[primary.index]
        return block.is_holding() or not (block.is_alive(now) and block.running)

    def alarms(self, now: float) -> Iterator[tuple[str, Reason]]:
        wired = [m for m in self._blocks if self._params.wire_timeout_s and m.is_alive(now)]
        for reader, peer in permutations(wired, 2):
            if fault := _wire_fault(reader, peer):
                yield peer.name, fault.after(f"the wire from {peer.name} to {reader.name}")


def _wire_fault(reader: BlockMember, peer: BlockMember) -> Reason:
    """A standby's wire must toggle and a primary's must be low, as each peer reads it."""
    assert reader.status
    bit = 1 << peer.index - (peer.index > reader.index)
    toggles, high = reader.status.wires_passive & bit, reader.status.wire_levels & bit
    if toggles and peer.running:
        return Reason("wire_crossed", "toggles though its PLC is not passive; check the wiring")
    if not toggles and (high or not peer.running):
        return Reason("wire_stuck", f"is stuck {'on' if high else 'off'}")
    return NONE
