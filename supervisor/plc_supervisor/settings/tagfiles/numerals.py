"""Reads the numbers of a tag list, whichever decimal and thousands marks it uses."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Final

from plc_supervisor.settings.errors import quoted

_EITHER: Final = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_WRITTEN: Final = {
    mark: re.compile(
        rf"[+-]?(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group} '\u2019][0-9]{{3}})+)"
        rf"(?:[{mark}][0-9]*)?(?:[eE][+-]?[0-9]+)?"
    )
    for mark, group in (".,", ",.")
}


class Stored(str):
    """A number that a workbook stores as one, so that its point is surely a decimal point."""

    __slots__ = ()


def decimal_mark(numbers: Iterable[str], default: str | None) -> str | None:
    """The mark that the list's unambiguous numbers use. None if they use both."""
    marks = set()
    for text in numbers:
        if not isinstance(text, Stored) and len(fitting := _fitting_marks(text)) == 1:
            marks.add(fitting[0])
    return default if not marks else marks.pop() if len(marks) == 1 else None


def _fitting_marks(text: str) -> list[str]:
    return [mark for mark, written in _WRITTEN.items() if written.fullmatch(text)]


@lru_cache(maxsize=1024, typed=True)
def plain_number(text: str, mark: str | None) -> str:
    """As Python writes it; what is no number stays as it is. Raises ValueError if ambiguous."""
    if text.isdigit() or isinstance(text, Stored):
        return str(text)
    text = text.replace("\u2212", "-")
    if not _EITHER.fullmatch(text):
        if not (fitting := _fitting_marks(text)):
            return text
        mark = fitting[0]
    elif mark is None:
        raise ValueError(
            f"{quoted(text)} is ambiguous, because {text[-4]!r} may mark decimals or thousands; "
            f"write {text}0 or {text[:-4]}{text[-3:]}"
        )
    return re.sub(f"[^0-9eE+{mark}-]", "", text).replace(",", ".")


def plain_count(text: str) -> str:
    """A count has no decimals, so 1.000 and 1,000 would be a thousand to some and 1 to others."""
    if _EITHER.fullmatch(text) and not isinstance(text, Stored):
        raise ValueError(f"{quoted(text)} is ambiguous; write a whole number with digits only")
    return plain_number(text, None)
