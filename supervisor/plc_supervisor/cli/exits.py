"""Exit codes. Scripts depend on them; docs/operating.md lists them."""

from enum import IntEnum


class Exit(IntEnum):
    OK = 0
    FAILED = 1
    USAGE = 2
    NO_DAEMON = 3
    DEGRADED = 4
    REFUSED = 5
    UNPROTECTED = 6
    UNCONFIRMED = 7
    UNKNOWN = 8
    INTERRUPTED = 130
    BROKEN_PIPE = 141


class CommandError(Exception):
    """Ends a command with a message and an exit code."""

    def __init__(self, message: str, code: Exit = Exit.FAILED) -> None:
        super().__init__(message)
        self.code = code
