"""Collects what is wrong with a configuration, so that one run reports all of it."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Final

MAX_PROBLEMS: Final = 30


class ConfigError(Exception):
    """The configuration cannot be used. `str()` is the whole message for the user."""

    def __init__(self, message: str, problems: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.problems = tuple(problems) or (message,)


class Problems:
    """The errors and warnings of one configuration file and its tag lists."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.errors: list[str] = []
        self.warnings: list[str] = []
        self._notes: list[str] = []

    def error(self, where: str, message: str) -> None:
        """Record an error. One past the cap ends the check: a wrong file is refused quickly."""
        if len(self.errors) == MAX_PROBLEMS:
            raise self.failure(f"more than {MAX_PROBLEMS} problems; these are the first")
        self.errors.append(f"{where}: {message}")

    def warn(self, where: str, message: str) -> None:
        self.warnings.append(f"{where}: {message}")

    def note(self, where: str, message: str) -> None:
        """A warning that is shown with the errors too, because it may be their cause."""
        self.warn(where, message)
        self._notes.append(f"warning: {self.warnings[-1]}")

    def failure(self, summary: str = "") -> ConfigError:
        summary = summary or plural(len(self.errors), "problem")
        lines = [f"{self.path}: {summary}", *self.errors, *self._notes[:MAX_PROBLEMS]]
        return ConfigError("\n  ".join(lines), self.errors)


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quoted(value: object) -> str:
    """A user's value, short and printable enough for a message, less any password in a URL."""
    text = re.sub(r"://.*@", "://...@", repr(value)[:2000])
    return text if len(text) <= 60 else f"{text[:57]}..."


def suggest(word: str, choices: Iterable[str]) -> str:
    """A remedy for a word that is not among `choices`, to append to a message."""
    by_lower = {choice.lower(): choice for choice in choices}
    if close := get_close_matches(word[:100].lower(), by_lower, n=1):
        return f"; did you mean {by_lower[close[0]]!r}?"
    return f"; choose from {', '.join(by_lower.values())}" if 0 < len(by_lower) <= 25 else ""
