"""The simulator's console: fault commands in, and what the plant sees out."""

import math
from collections.abc import Awaitable, Callable, Iterator, Sequence
from typing import Final, NamedTuple

from plc_protocols.link import Address
from plc_supervisor.settings.notation import parse_address
from plc_supervisor.sim.process import SimError
from plc_supervisor.sim.record import Handover, Record
from plc_supervisor.sim.rig import SELECTOR, WRONG_PROGRAM, Rig

_LEVELS: Final = {"on": True, "off": False, "free": None}


class _Command(NamedTuple):
    arguments: str
    help: str
    run: Callable[..., Awaitable[None]]


def _number(text: str) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise SimError(f"{text!r} is not a number")


def _level(text: str) -> bool | None:
    if text not in _LEVELS:
        raise SimError(f"{text!r} is not one of {', '.join(_LEVELS)}")
    return _LEVELS[text]


def _address(text: str) -> Address:
    try:
        return parse_address(text)
    except ValueError as error:
        raise SimError(str(error)) from None


def _device(rig: Rig, name: str) -> str:
    return SELECTOR if name == "selector" and name not in rig.plcs else name


_COMMANDS: Final = {
    "crash": _Command("PLC", "kill it; its port refuses", Rig.crash),
    "hang": _Command("PLC", "freeze it; it is silent", Rig.hang),
    "wake": _Command("PLC", "end a hang", Rig.wake),
    "stop": _Command("PLC", "switch it to STOP; it still answers", Rig.stop),
    "run": _Command("PLC", "switch it to RUN", Rig.run),
    "cut": _Command("PLC|selector", "cut its network link", lambda r, d: r.cut(_device(r, d))),
    "heal": _Command("PLC|selector", "mend its link", lambda r, d: r.heal(_device(r, d))),
    "reboot": _Command("PLC", "power cycle with retained memory", Rig.reboot),
    "blank": _Command("PLC", "power cycle with no memory", lambda r, p: r.reboot(p, blank=True)),
    "wrong": _Command(
        "PLC", "power cycle with another program", lambda r, p: r.reboot(p, program=WRONG_PROGRAM)
    ),
    "fault": _Command("PLC", "set its fault word", Rig.fault),
    "clear": _Command("PLC", "clear its fault word", lambda r, p: r.fault(p, 0)),
    "drift": _Command(
        "PLC WATCH RATE",
        "move a watched value by RATE a second; 0 puts it right",
        lambda r, p, watch, rate: r.drift(p, watch, _number(rate)),
    ),
    "sensor": _Command(
        "VOTER.SOURCE RATE",
        "let a voter's sensor drift by RATE a second; 0 puts it right",
        lambda r, source, rate: r.drift_source(source, _number(rate)),
    ),
    "unplug": _Command("VOTER.SOURCE", "cut the link to a source's device", Rig.cut_source),
    "plug": _Command("VOTER.SOURCE", "mend that link", lambda r, s: r.cut_source(s, False)),
    "wire": _Command(
        "PLC on|off|free",
        "stick its interlock wire at a level, or free it",
        lambda r, p, level: r.stick_wire(p, _level(level)),
    ),
    "stick": _Command("", "jam the selector", Rig.stick_selector),
    "unstick": _Command("", "free the selector", lambda r: r.stick_selector(False)),
    "flip": _Command("PLC", "move the selector to it with no command", Rig.flip_selector),
    "input": _Command(
        "LOCATION VALUE",
        "set an input of an adopted program, such as %IX0.0 or %IW3",
        lambda r, location, value: r.set_input(location, int(_number(value))),
    ),
    "remote": _Command(
        "ADDRESS VALUE",
        "set an input of the remote I/O, such as discrete:800 or input:100",
        lambda r, at, value: r.set_remote_input(_address(at), int(_number(value))),
    ),
}


def usage() -> str:
    rows = [(f"{name} {command.arguments}", command.help) for name, command in _COMMANDS.items()]
    rows += [("status", "show what the plant sees"), ("help", "show this"), ("quit", "stop")]
    lines = [f"  {left:26}{right}" for left, right in rows]
    return "\n".join([*lines, "With several cells, put the cell first: tank crash a"])


async def obey(rigs: Sequence[Rig], words: Sequence[str]) -> None:
    """Inject the fault that a line names, or raise SimError."""
    rig, cells = rigs[0], {rig.cell.name: rig for rig in rigs}
    if words[0] in cells and words[1:] and (words[1] in _COMMANDS or words[0] not in _COMMANDS):
        rig, words = cells[words[0]], words[1:]
    elif len(rigs) > 1:
        raise SimError(f"give a cell ({', '.join(cells)}), then a command; `help` lists them")
    verb, *arguments = words
    if verb not in _COMMANDS:
        raise SimError(f"there is no command {verb!r}; `help` lists them")
    command = _COMMANDS[verb]
    if len(arguments) != len(command.arguments.split()):
        raise SimError(f"usage: {verb} {command.arguments}".strip())
    await command.run(rig, *arguments)


def describe(handover: Handover) -> str:
    who = f"{handover.new} took over from {handover.old}"
    if handover.old == handover.new:
        who = f"{handover.new} drives again"
    lost = "not counted" if handover.scans_lost is None else handover.scans_lost
    gap_ms = 1000 * handover.gap_s
    return f"{who}: gap {gap_ms:.0f} ms, scans lost {lost}, output bump {handover.bump:.2f}"


def news(before: Record, now: Record) -> Iterator[str]:
    """What the plant has seen between two readings of its record."""
    if fresh := now.handover_count - before.handover_count:
        yield from map(describe, now.handovers[-fresh:])
    elif now.driver != before.driver:
        yield f"{now.driver or 'no PLC'} drives"
    if now.connected != before.connected and now.connected:
        yield f"the selector connects {now.connected}"
    if overlap_s := now.two_drivers_s - before.two_drivers_s:
        yield f"TWO DRIVERS for {1000 * overlap_s:.1f} ms"


def summary(record: Record) -> Iterator[str]:
    yield (
        f"{record.driver or 'no PLC'} drives; {record.scans} scans, {record.handover_count} "
        f"handovers, {1000 * record.two_drivers_s:g} ms with two drivers"
    )
    for name, plc in sorted(record.plcs.items()):
        state = "logic" if plc.logic else "presenting" if plc.live else "outputs off"
        values = " ".join(f"{tag}={round(value, 2):.10g}" for tag, value in plc.values.items())
        yield f"  {name} ({state}) {values}"
