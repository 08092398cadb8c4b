"""Reads a user's file within a limit on its size, in whatever encoding an editor gave it."""

import codecs
import re
import stat
from pathlib import Path
from typing import Final, NamedTuple

MAX_FILE_BYTES: Final = 16 * 2**20

_MARKS: Final = (  # UTF-32 first: its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_STRING_COMMENT_OR_NBSP: Final = re.compile(
    r'''"""(?:\\.|[^\\])*?"""|"(?:\\.|[^"\\\n])*"?|''' r"""'''.*?'''|'[^'\n]*'|#[^\n]*|\xa0""",
    re.DOTALL,
)


class Decoded(NamedTuple):
    text: str  # every line ends in \n
    is_guessed: bool  # not Unicode, so taken for Windows-1252: a file does not name its code page


def read_bytes(path: Path) -> bytes:
    """Raises ValueError with the cause."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise ValueError("is not a regular file")
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise ValueError(f"is over the limit of {MAX_FILE_BYTES >> 20} MiB")
    return data


def read_text(path: Path) -> str:
    """A configuration's or a program's text. Raises ValueError with the cause."""
    text = decode(read_bytes(path)).text
    if "\xa0" not in text:
        return text
    # Text pasted from a web page has non-breaking spaces, which TOML takes only inside strings.
    return _STRING_COMMENT_OR_NBSP.sub(lambda m: " " if m[0] == "\xa0" else m[0], text)


def decode(data: bytes) -> Decoded:
    """Raises ValueError with the cause."""
    encoding, is_guessed = _evident_encoding(data), False
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = data[: error.start].decode(encoding).count("\n") + 1
            raise ValueError(
                f"starts as {encoding.upper()} but is damaged at line {line}; save it as UTF-8"
            ) from None
        text, is_guessed = data.decode("cp1252", "replace"), True
    # DOS tools end a file with Ctrl-Z, and some exporters pad it with zeros.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError("is not a text file; save it as UTF-8 text")
    return Decoded(text.replace("\r\n", "\n").replace("\r", "\n"), is_guessed)


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of each ASCII character.
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) // 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
