"""Tasks and the instances of programs in a resource."""

import re
from decimal import Decimal
from typing import Final

from plc_supervisor.st.plcopen.document import Node, PlcopenError, shown
from plc_supervisor.st.plcopen.text import Reader, at, name

_NUMBER: Final = r"(\d{1,12}(?:\.\d{1,12})?)"
_CLOCK: Final = re.compile(rf"(\d\d):(\d\d):{_NUMBER}", re.ASCII)
_DURATION: Final = re.compile(rf"PT(?:{_NUMBER}H)?(?:{_NUMBER}M)?(?:{_NUMBER}S)", re.ASCII)
_MILLISECONDS: Final = {"ms": Decimal(1), **dict.fromkeys(("us", "µs", "μs"), Decimal("0.001"))}


def instances(resource: Node) -> list[tuple[Node, Node | None]]:
    """Each <pouInstance> with its task, in the order in which they run."""
    tied = [(each, task) for task in resource.all("task") for each in task.all("pouInstance")]
    return [*tied, *((each, None) for each in resource.all("pouInstance"))]


def program_of(instance: Node) -> str:
    """Version 1.0 calls it `type`. CODESYS gives only a name, which is the program's."""
    instance.only()
    return name(instance, next((key for key in ("typeName", "type") if instance.get(key)), "name"))


def task_text(reader: Reader, task: Node) -> str:
    task.only("pouInstance", data="tasksettings")
    settings = task.first("addData/data/TaskSettings")
    kind = settings.get("KindOfTask") if settings else "Cyclic"
    if kind not in ("Cyclic", "Freewheeling") and not (kind == "Event" and task.get("single")):
        message = f"task {name(task)} is of the kind {shown(kind)}. Make it cyclic"
        raise PlcopenError(task.line, message)
    arguments = [f"SINGLE := {reader.attribute(task, 'single')}"] if task.get("single") else []
    if kind == "Cyclic" and (interval := _interval(task, settings)):
        arguments.append(f"INTERVAL := {reader.expression(interval, task.line)}")
    arguments.append(f"PRIORITY := {reader.expression(task.get('priority') or '0', task.line)}")
    return at(task.line, f"    TASK {name(task)}({', '.join(arguments)});")


def _interval(task: Node, settings: Node | None) -> str:
    """TwinCAT writes PT0S in the standard's attribute, so the vendor's settings come first."""
    if settings and (text := settings.get("Interval")):
        if not re.fullmatch(_NUMBER, text, re.ASCII):
            return text
        if unit := _MILLISECONDS.get(settings.get("IntervalUnit")):
            return _time(Decimal(text) * unit)
        raise PlcopenError(settings.line, f"the interval of task {name(task)} has no known unit")
    text = task.get("interval")
    if match := _CLOCK.fullmatch(text) or _DURATION.fullmatch(text):
        hours, minutes, seconds = (Decimal(part or 0) for part in match.groups())
        return _time(((hours * 60 + minutes) * 60 + seconds) * 1000)
    return text


def _time(milliseconds: Decimal) -> str:
    return f"T#{milliseconds.normalize():f}ms"
