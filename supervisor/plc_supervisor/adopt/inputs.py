"""Carries an input that the program writes and uses as memory.

With no terminal behind it, such an input keeps what the program left there, and a new primary must
put that back. With one, it must not. So the program watches whether anything else changes it.
"""

from typing import Final

from plc_supervisor.adopt.state import is_input
from plc_supervisor.st import tree as t
from plc_supervisor.st.application import Application
from plc_supervisor.st.expressions import name_of
from plc_supervisor.st.lexer import OWN, own
from plc_supervisor.st.memory import use_of
from plc_supervisor.st.types import BOOL, Elementary, Type, Variable

RESUMED: Final = f"{OWN}resumed"
"""The wrapper sets this variable for the first scan of a new primary."""


def watch_inputs(application: Application) -> None:
    """Adds the variables and statements that do so."""
    use = use_of(application)
    kept = use.written & use.remembered
    inputs = [x for x in application.globals if (x,) in kept and is_input((x,))]
    inputs = [each for each in inputs if isinstance(each.type, Elementary)]
    if not inputs:
        return

    def declare(name: str, type: Type = BOOL) -> t.Name:
        application.globals.append(Variable(name, type, "VAR_GLOBAL"))
        return name_of(application.globals[-1])

    resumed, body = declare(RESUMED), application.main.body
    for each in inputs:
        value, left = name_of(each), declare(own("left", each.name), each.type)
        ours, wired = declare(own("ours", each.name)), declare(own("wired", each.name))
        differs = t.Binary(0, "<>", value, left, type=BOOL)
        is_memory = t.Binary(0, "AND", ours, t.Unary(0, "NOT", wired, type=BOOL), type=BOOL)
        checks = t.If(0, [(resumed, [t.Assign(0, value, left)]), (differs, [_set(wired, True)])])
        body[:0] = [t.If(0, [(is_memory, [checks])]), t.Assign(0, left, value)]
        body.append(t.If(0, [(differs, [_set(ours, True), t.Assign(0, left, value)])]))
    body.append(_set(resumed, False))


def _set(flag: t.Name, value: bool) -> t.Statement:
    return t.Assign(0, flag, t.Literal(0, str(value).upper(), value, type=BOOL))
