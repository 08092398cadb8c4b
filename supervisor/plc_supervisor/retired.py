"""Released names that the product no longer uses. `aliases.py` serves them at their old paths."""

from typing import Any, Final

from plc_supervisor.core.states import State

GUARANTEES: Final = {
    State.OBSERVING: "This supervisor is not in full charge. It grants nothing; roles stay.",
    State.REDUNDANT: "The primary drives, and a failure now would be answered by a failover.",
    State.UNPROTECTED: "The primary drives, and one more failure would stop the process.",
    State.SWITCHOVER: "A planned handover is under way. It loses no scan.",
    State.FAILOVER: "The primary has failed and a standby is being promoted behind the fence.",
    State.STARTING: "No PLC drives, and one is being promoted with the newest image.",
    State.BLOCKED: "No PLC is known to drive soundly, and none may be promoted. See the reason.",
}

_RUNNING: Final = (State.REDUNDANT, State.UNPROTECTED)
_HANDOVERS: Final = (State.SWITCHOVER, State.FAILOVER, State.STARTING)
_SETTLED: Final = (State.OBSERVING, State.BLOCKED)

TRANSITIONS: Final[tuple[tuple[tuple[State, ...], State, str], ...]] = (
    ((State.OBSERVING,), State.UNPROTECTED, "adopted a primary"),
    ((State.UNPROTECTED, State.OBSERVING), State.REDUNDANT, "standby qualified"),
    ((State.REDUNDANT,), State.UNPROTECTED, "standby or fence lost, or paused"),
    ((*_RUNNING, *_SETTLED), State.SWITCHOVER, "operator"),
    ((*_RUNNING, *_SETTLED), State.FAILOVER, "primary failed, or operator"),
    ((State.SWITCHOVER, State.STARTING), State.FAILOVER, "given up, primary failed"),
    ((State.SWITCHOVER, State.FAILOVER), State.STARTING, "given up, no PLC drives"),
    ((*_RUNNING, *_SETTLED), State.STARTING, "no PLC drives"),
    (_HANDOVERS, State.UNPROTECTED, "finished or given up"),
    (_HANDOVERS, State.REDUNDANT, "finished, standby in step"),
    (_HANDOVERS, State.BLOCKED, "given up"),
    ((*_RUNNING, State.OBSERVING), State.BLOCKED, "no safe successor"),
    ((State.BLOCKED,), State.UNPROTECTED, "primary is back"),
    ((State.BLOCKED,), State.REDUNDANT, "primary is back"),
    ((*_RUNNING, *_HANDOVERS, State.BLOCKED), State.OBSERVING, "claim lost"),
)


def diagram() -> str:
    """The states and their moves as Markdown with a Mermaid diagram."""
    moves = [f"    {old} --> {new}: {why}" for olds, new, why in TRANSITIONS for old in olds]
    rows = [f"| `{state}` | {guarantee} |" for state, guarantee in GUARANTEES.items()]
    table = ["| state | what holds in it |", "| --- | --- |", *rows]
    start = f"    [*] --> {State.OBSERVING}"
    return "\n".join([*table, "", "```mermaid", "stateDiagram-v2", start, *moves, "```"])


# These take a Situation, whose fence now answers.


def selector_fault(cell: Any, now: float) -> Any:
    return cell.fence.fault(now) if cell.fence.isolates else ""


def obstacles(self: Any, target: Any, now: float) -> Any:
    return self.fence.obstacles(target, now)


def lasting_obstacles(self: Any, target: Any, now: float) -> Any:
    return self.fence.obstacles(target, now, lasting=True)


def fence_blocks(self: Any, target: Any, now: float) -> Any:
    return self.fence.blocks(target, now)


def guard_ms(self: Any) -> Any:
    return self.fence.guard_ms()
