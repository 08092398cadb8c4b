"""What is wrong with a program, and the limits past which it is refused."""

from typing import Final

MAX_TOKENS: Final = 1_000_000
MAX_NESTING: Final = 40  # of brackets, of statements, and of types within types
MAX_OPERATORS: Final = 120  # applied one to the result of another, AND, OR and XOR apart
MAX_VALUES: Final = 1_000_000  # elementary values in all variables together
MAX_NAME: Final = 100


class SourceError(ValueError):
    """`line` is 0 if the fault is in no one line."""

    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line
