"""What the reader takes, and what it says of the rest."""

import re
from pathlib import Path
from random import Random

import pytest

from plc_supervisor.codegen.dialects import is_reserved
from plc_supervisor.st.application import read
from plc_supervisor.st.errors import SourceError
from plc_supervisor.st.machine import Code, Machine
from plc_supervisor.st.memory import use_of
from plc_supervisor.st.writer import Writer

SAMPLES = sorted((Path(__file__).parents[1] / "adopt/programs").glob("*.st"))


def source(body, variables="", before=""):
    return f"{before}\nPROGRAM p VAR x : INT; {variables} END_VAR\n{body}\nEND_PROGRAM"


@pytest.mark.parametrize(
    "text",
    [
        source("(* a (* nested *) comment *) x := 7;"),
        source("(* not (* nested *) x := 7; (* at all *)"),
        source("// to the end (*\n/* as in C */ x := 7;"),
        source("x\u00a0:=\t7;;\x1a").replace("\n", "\r"),
        source("if TRUE then X := 16#0_7; end_if").lower(),
        source("step := 3; on := 4; x := step + on;", "step, on : INT;"),
        source("{region 'a'} x := GVL.k; {endregion}", "", "VAR_GLOBAL k : INT := 7; END_VAR"),
        source(
            "a[n] := 7; x := a[6];",
            "a : ARRAY[1..n] OF INT; END_VAR VAR CONSTANT n : INT := 2 * 3;",
        ),
        source("x := e.b;", "", "{attribute 'strict'} TYPE e : (a := 6, b) UINT; END_TYPE"),
        source("s := on; IF s = on THEN x := 7; END_IF;", "s : (off, on);"),
        source("%MW3 := 7; x := WORD_TO_INT(%mw03);"),
        source("q(); x := q.y;", "", "PROGRAM q VAR y : INT; END_VAR y := 7; END_PROGRAM"),
        source("x := 7;") + "\n(*DBG:/**)\n(*DBG: p = (void *)&x; */*)",
        source(
            "x := 7;",
            "",
            "FUNCTION_BLOCK unused VAR v : VENDORS; END_VAR y := 1; END_FUNCTION_BLOCK",
        ),
        source("x := k;", "END_VAR VAR CONSTANT k : INT := MAX(2, 3) OR SHL(WORD#1, 2);"),
    ],
    ids=range(15),
)
def test_reads_what_editors_and_people_write(text):
    machine = Machine(Code(read(text, is_openplc=False)))
    machine.scan()
    assert machine.globals["P"]["X"] == 7


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (source("x := 1\nx := 2;"), 3, "a ; is missing"),
        (source("IF x > 1 THEN x := 2;"), 4, "not closed"),
        (source("x := ;"), 3, "syntax error at ';'"),
        (source("(* never\nx := 1;"), 3, "never closed"),
        (source("x := 1 \u2013 2;"), 3, "no meaning"),
        (source("x := speeed;", "speed : INT;"), 3, "did you mean SPEED"),
        (source("x := 'a';"), 3, "STRING where INT belongs"),
        (source("t(IM := TRUE);", "t : TON;"), 3, "TON has no IM"),
        (source("x := T#5parsecs;"), 3, "no valid value"),
        (source("LD x\nST x"), 3, "Instruction List"),
        (source("{IF defined (a)} x := 1; {END_IF}"), 3, "keep the branch"),
        (source("r REF= x;", "r : REFERENCE TO INT;"), 3, "use VAR_IN_OUT"),
        (source(";", "a : ARRAY[*] OF INT;"), 2, "give its bounds"),
        (source(";", "", "ACTION a: END_ACTION"), 1, "PLCopen XML"),
        (source(";", "", "TYPE d EXTENDS b : STRUCT END_STRUCT END_TYPE"), 1, "what the base has"),
        (source("EXIT;"), 3, "in no loop"),
        (source(";", "x : BOOL;"), 2, "declared twice"),
        (source(";", "END_VAR VAR_EXTERNAL g : INT;"), 2, "no VAR_GLOBAL"),
        (source(";", "a AT %MW0 : INT; b AT %MW0 : UINT;"), 2, "give both one type"),
        (source(";", "s : s;", "TYPE s : STRUCT inner : s; END_STRUCT END_TYPE"), 1, "by itself"),
        (
            source(
                "x := f(1);",
                "",
                "FUNCTION f : INT VAR_INPUT n : INT; END_VAR f := f(n); END_FUNCTION",
            ),
            1,
            "calls itself",
        ),
        (
            source("INITIAL_STEP a: END_STEP\nTRANSITION FROM a TO b := TRUE; END_TRANSITION"),
            4,
            "no step b",
        ),
        ("FUNCTION_BLOCK a IMPLEMENTS b END_FUNCTION_BLOCK", 1, "methods, properties"),
        ("", 0, "no PROGRAM"),
        (source("x := " + "(" * 5000 + "1" + ")" * 5000 + ";"), 3, "nested more than 40"),
        (source("IF TRUE THEN " * 5000), 3, "nested more than 40"),
        (source("x := " + "NOT " * 5000 + "x;"), 3, "more than 120 operators"),
        (source("x := " + "x - " * 5000 + "x;"), 3, "more than 120 operators"),
        (source(";", "a : " + "ARRAY[1..1] OF " * 500 + "INT;"), 2, "nested more than 40"),
        (source(";", "a : ARRAY[1..99999, 1..99999] OF INT;"), 2, "more than 1,000,000 values"),
        (source("x := " + "9" * 5000 + ";"), 3, "longer than 100"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_names_the_line_and_the_cause(text, line, words):
    with pytest.raises(SourceError, match=re.escape(words)) as refusal:
        read(text, is_openplc=True)
    assert refusal.value.line == line


def test_types_that_double_at_each_level_are_refused_before_they_are_built():
    types = "".join(f"t{k} : STRUCT a, b : t{k + 1}; END_STRUCT;" for k in range(35))
    with pytest.raises(SourceError, match="more than 1,000,000 values"):
        read(source(";", "v : t0;", f"TYPE {types} t35 : INT; END_TYPE"), is_openplc=True)


def mutated(seed):
    """A sample with a few of its words dropped, doubled, or taken from elsewhere."""
    random = Random(seed)
    text = re.sub(r"(?s)\(\*.*?\*\)", "", random.choice(SAMPLES).read_text())
    words = re.findall(r"\w+# ?[\w.:-]+|[\w%']+(?:\.\d+)?|[:<>]=|[=<]>|\.\.|\S", text)
    kinds = [(word[0].isalpha(), word[0].isdigit(), word.isupper()) for word in words]
    for _ in range(random.choice((1, 1, 1, 2, 4))):
        at = random.randrange(len(words))
        other = random.choice(
            [x for x, kind in zip(words, kinds, strict=True) if kind == kinds[at]]
        )
        odd = random.choice(
            ("^", "-", "NOT", "[0]", ".1", "()", "0", "1.5", "'a'", "%Q*", "EN", "{c}")
        )
        words[at] = random.choice(
            (other,) * 6 + ("", f"{other} {other}", f"{words[at]} {odd}", odd)
        )
    return " ".join(words)


def survives(seed):
    """Whether the text still is a program. Only a SourceError may say that it is not."""
    try:
        application = read(mutated(seed), is_openplc=seed % 2 == 0)
        use_of(application)
        list(Writer(application, lambda name: is_reserved(name, "openplc")).definitions())
        Machine(Code(application)).scan()
    except SourceError:
        return False
    return True


def test_a_damaged_program_is_read_or_refused():
    assert 20 < sum(map(survives, range(300))) < 280
