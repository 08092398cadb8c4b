"""Cuts a program into tokens. Which words are keywords depends on what follows them."""

import re
from typing import Final, NamedTuple

from plc_supervisor.st.errors import MAX_NAME, MAX_NESTING, MAX_TOKENS, SourceError

OWN: Final = "$"
"""Starts every name that is ours, which no name in a source can."""

_WORDS: Final = """ACTION ARRAY AT BY CASE CONFIGURATION CONTINUE DO ELSE ELSIF EXIT FOR FROM
FUNCTION FUNCTION_BLOCK IF INITIAL_STEP NOT OF ON PROGRAM REPEAT RESOURCE RETURN STEP STRUCT TASK
THEN TO TRANSITION TYPE UNTIL WHILE WITH END_ACTION END_CASE END_CONFIGURATION END_FOR END_FUNCTION
END_FUNCTION_BLOCK END_IF END_PROGRAM END_REPEAT END_RESOURCE END_STEP END_STRUCT END_TRANSITION
END_TYPE END_VAR END_WHILE"""
_KINDS: Final = {
    **{word: f"_{word}" for word in _WORDS.split()},
    **{word: word for word in ("NOT", "EXIT", "CONTINUE", "RETURN", "STEP", "INITIAL_STEP")},
    **{word: word for word in ("FUNCTION", "FUNCTION_BLOCK", "PROGRAM")},
    **dict.fromkeys(("AND", "OR", "XOR", "MOD", "AND_THEN", "OR_ELSE"), "OPERATOR"),
    **dict.fromkeys(("TRUE", "FALSE"), "LITERAL"),
    **dict.fromkeys(("CONSTANT", "RETAIN", "NON_RETAIN", "PERSISTENT"), "QUALIFIER"),
    **dict.fromkeys(("R_EDGE", "F_EDGE"), "EDGE"),
    **dict.fromkeys(("POINTER", "REFERENCE", "REF_TO"), "POINTER"),
    **{f"VAR{x}": "SECTION" for x in ("", "_INPUT", "_OUTPUT", "_IN_OUT", "_TEMP", "_EXTERNAL")},
    "VAR_GLOBAL": "SECTION",
}
_SIGNS: Final = {
    ":=": "_ASSIGN",
    "=>": "ARROW",
    "..": "_DOTS",
    ".": "_DOT",
    ",": "_COMMA",
    ":": "_COLON",
    ";": "_SEMI",
    "(": "_OPEN",
    ")": "_CLOSE",
    "[": "_LEFT",
    "]": "_RIGHT",
    "^": "_CARET",
    "+": "SIGN",
    "-": "SIGN",
}
SPELLING: Final = {kind: sign for sign, kind in _SIGNS.items()}

_NUMBER: Final = r"\d[\d_]*(?:\#[\dA-F_]+|(?:\.\d[\d_]*)?(?:E[-+]?\d+)?)"
_TEXT: Final = r"""'(?:\$.|[^'$\n])*'|"(?:\$.|[^"$\n])*" """
_TOKEN: Final = re.compile(
    rf"""[^\S\n]*(?:
      (?P<line>\n) | (?P<skip>//[^\n]*|\Z) | (?P<comment>\(\*|/\*) | (?P<stray>\*\))
    | (?P<LITERAL>
        (?:L?DATE_AND_TIME|L?DT|L?TIME_OF_DAY|L?TOD)\#[^\S\n]*[\d_-]+(?::[\d_]+){{1,2}}(?:\.\d+)?
      | (?:L?DATE|L?D)\#[^\S\n]*\d+-\d+-\d+
      | (?:L?TIME|L?T)\#[^\S\n]*[-+]?(?:\d[\d_]*(?:\.\d[\d_]*)?[A-Z]+_?)+
      | [A-Z_]\w*\#[^\S\n]*[-+]?(?:{_NUMBER}|\w+|{_TEXT})
      | {_NUMBER} | {_TEXT})
    | (?P<NAME>[A-Z_]\w*)
    | (?P<ADDRESS>%[IQM](?:[XBWDL]?\*|[XBWDL]?\d+(?:\.\d+)*))
    | (?P<PRAGMA>\{{\{{|\{{)
    | (?P<sign>:=|=>|\.\.|<=|>=|<>|\*\*|[-+*/<>=&.,:;()\[\]^])
    | (?P<other>.))""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
# OpenPLC takes these lines out before it compiles.
_EMBEDDED_FILE: Final = re.compile(r"^\(\*(DBG|FILE):.*\*\)[^\S\n]*$", re.MULTILINE)
_COMMENT_MARK: Final = re.compile(r"\(\*|\*\)")
# Editors' marks, which change nothing that runs.
_IDLE_PRAGMA: Final = re.compile(r"\{\s*(region|endregion|warning|info|text)\b", re.IGNORECASE)
_ATTRIBUTE: Final = re.compile(r"\{\s*attribute\b", re.IGNORECASE)
_BLANKS: Final = str.maketrans(dict.fromkeys("\u00a0\u2007\u202f\u3000\ufeff\u200b\x1a", " "))
_CONDITIONAL: Final = re.compile(r"\{\s*(IF|ELSIF|ELSE|END_IF|define|undefine)[\s}]")
_PLACE_ENDS: Final = frozenset(("NAME", "ADDRESS", "LITERAL", "_RIGHT", "_CARET"))
_OPENS: Final = frozenset(("_OPEN", "_LEFT", "_IF", "_CASE", "_FOR", "_WHILE", "_REPEAT"))
_CLOSES: Final = frozenset(
    ("_CLOSE", "_RIGHT", "_END_IF", "_END_CASE", "_END_FOR", "_END_WHILE", "_END_REPEAT")
)


class Token(NamedTuple):
    type: str
    text: str
    line: int
    attributes: tuple[str, ...] = ()  # the {attribute} pragmas just before it

    @property
    def key(self) -> str:
        return self.text.upper()


def own(purpose: str, name: str) -> str:
    """A name of ours that goes with one of the source's."""
    return f"{OWN}{purpose}_{re.sub('^_', '0', name)}"


def tokens(text: str) -> list[Token]:
    """Compilers differ on whether comments nest; a text that reads either way has no nested one."""
    text = _EMBEDDED_FILE.sub("", text.replace("\r\n", "\n").replace("\r", "\n"))
    try:
        found = _scan(text, nested=False)
    except SourceError as error:
        try:
            found = _scan(text, nested=True)
        except SourceError:
            raise error from None
    for at, token in enumerate(found):
        if token.type not in ("NAME", "LITERAL") and _is_name(found, at):
            found[at] = token._replace(type="NAME")
    return _with_latches([x for at, x in enumerate(found) if not _is_access(found, at)])


def _is_access(found: list[Token], at: int) -> bool:
    """As in FUNCTION_BLOCK PUBLIC Motor, where it changes nothing that runs."""
    if found[at].key not in ("PUBLIC", "INTERNAL", "FINAL") or not 0 < at < len(found) - 1:
        return False
    return found[at + 1].type == "NAME" and found[at - 1].type in ("FUNCTION", "FUNCTION_BLOCK")


def _with_latches(found: list[Token]) -> list[Token]:
    """S= and R= set and reset a variable. Anywhere else S and R are names."""
    joined: list[Token] = []
    for token in found:
        is_latch = token.text == "=" and joined[1:] and joined[-2].type in _PLACE_ENDS
        if is_latch and joined[-1].key in ("S", "R"):
            joined[-1] = joined[-1]._replace(type="LATCH")
        elif is_latch and joined[-1].key == "REF":
            why = "REF= is not read, as a reference means nothing in another PLC; use VAR_IN_OUT"
            raise SourceError(token.line, why)
        else:
            joined.append(token)
    return joined


def _is_name(found: list[Token], at: int) -> bool:
    token = found[at]
    if not token.text[0].isalpha():
        return False
    after = [each.type for each in found[at + 1 : at + 4]]
    if at and found[at - 1].type == "_DOT":
        return True
    if token.type == "NOT":
        return after[:2] == ["_OPEN", "NAME"] and after[2:] in (["_ASSIGN"], ["ARROW"])
    if token.type in ("STEP", "_ACTION", "_TRANSITION", "POINTER"):
        if token.type == "_TRANSITION" and after[:1] == ["_OPEN"]:
            return False
        return after[:1] not in (["NAME"], ["_FROM"], ["_TO"], ["_ARRAY"])
    return False


def _scan(text: str, *, nested: bool) -> list[Token]:
    found: list[Token] = []
    attributes: tuple[str, ...] = ()
    at, line, depth = 0, 1, 0
    while at < len(text):
        match = _TOKEN.match(text, at)
        assert match
        assert match.lastgroup
        kind, word, at = match.lastgroup, match[match.lastgroup], match.end()
        if kind in ("comment", "PRAGMA"):
            end = _end_of(word, text, at, line, nested)
            word, at = word + text[at:end], end
        if kind == "NAME":
            kind = _KINDS.get(word.upper(), kind)
        elif kind == "sign":
            kind = _SIGNS.get(word, "OPERATOR")
        elif kind == "stray" or (kind == "other" and word.translate(_BLANKS) != " "):
            raise SourceError(line, _unreadable(word))
        if kind == "PRAGMA" and _CONDITIONAL.match(word):
            why = "conditional text is not read; keep the branch that this PLC runs, and remove"
            raise SourceError(line, f"{why} the rest with its {{IF}} marks")
        if kind == "PRAGMA" and _ATTRIBUTE.match(word):
            attributes += (word,)
        elif kind.isupper() and not (kind == "PRAGMA" and _IDLE_PRAGMA.match(word)):
            found.append(Token(kind, word, line, attributes))
            attributes = ()
            depth += (kind in _OPENS) - (kind in _CLOSES)
            _check_limits(found, depth)
        line += word.count("\n")
    return found


def _check_limits(found: list[Token], depth: int) -> None:
    kind, word, line, _ = found[-1]
    if depth > MAX_NESTING:
        raise SourceError(line, f"is nested more than {MAX_NESTING} deep; move a part to a block")
    if len(found) > MAX_TOKENS:
        raise SourceError(line, f"the program has more than {MAX_TOKENS:,} words and signs")
    if len(word) > MAX_NAME and kind != "PRAGMA" and word[-1] not in "'\"":
        raise SourceError(line, f"{word[:20]}... is longer than {MAX_NAME} characters; shorten it")


def _end_of(opening: str, text: str, at: int, line: int, nested: bool) -> int:
    closing = {"(*": "*)", "/*": "*/", "{": "}", "{{": "}}"}[opening]
    if nested and opening == "(*":
        depth = 1
        for mark in _COMMENT_MARK.finditer(text, at):
            depth += 1 if mark[0] == opening else -1
            if depth == 0:
                return mark.end()
    elif (end := text.find(closing, at)) >= 0:
        return end + len(closing)
    raise SourceError(line, f"the {opening} here is never closed; add {closing}")


def _unreadable(word: str) -> str:
    if word == "*)":
        return "this *) closes no comment; remove it"
    if word in "'\"":
        return f"the text that starts here does not end on its line; add {word}"
    return f"the character {word!r} has no meaning outside a comment or a text; remove it"
