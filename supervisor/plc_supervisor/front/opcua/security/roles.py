"""Roles, and the identity of the client whose request is being served."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from enum import IntEnum
from typing import Final


class Role(IntEnum):
    VIEWER = 1
    OPERATOR = 2
    ENGINEER = 3

    def __str__(self) -> str:
        return self.name.lower()


@dataclass(frozen=True, slots=True)
class Caller:
    name: str
    role: Role


ANONYMOUS: Final = Caller("anonymous", Role.VIEWER)
_CALLER: Final = ContextVar("caller", default=ANONYMOUS)


def caller() -> Caller:
    """Valid in async method callbacks and write handlers. Anywhere else it is a mere viewer."""
    return _CALLER.get()


@contextmanager
def acting_as(who: Caller) -> Iterator[None]:
    token = _CALLER.set(who)
    try:
        yield
    finally:
        _CALLER.reset(token)
