import pytest

from tests.st.interpreter import Machine
from tests.st.values import StError

VARIABLES = """
b : BOOL; i : INT; u : UINT; d : DINT; w : WORD; dw : DWORD; r : REAL; a : ARRAY[1..3] OF INT;
"""


def run(body, before="", variables=""):
    machine = Machine(
        f"{before} PROGRAM p VAR {VARIABLES} {variables} END_VAR {body} END_PROGRAM", "p"
    )
    machine.scan()
    return machine.state


@pytest.mark.parametrize(
    ("body", "name", "expected"),
    [
        ("i := 32767; i := i + 1;", "I", -32768),
        ("u := u - 1;", "U", 65535),
        ("i := -7; i := i / 2;", "I", -3),
        ("i := -7; i := i MOD 2;", "I", -1),
        ("i := 9; i := i - 2 - 3 * 2;", "I", 1),
        ("r := 16777216.0; r := r + 1.0;", "R", 16777216.0),
        ("w := SHL(WORD#16#8001, 1) OR SHR(WORD#16#8000, 3);", "W", 0x1002),
        ("w := NOT w;", "W", 0xFFFF),
        ("i := WORD_TO_INT(16#FFFE); dw := INT_TO_DWORD(i);", "DW", 0xFFFF_FFFE),
        ("dw := REAL_TO_DWORD(2.75);", "DW", 3),
        ("b := TRUE OR TRUE AND FALSE;", "B", True),
        ("b := NOT b AND b;", "B", False),
        ("d := TIME_TO_DINT(T#1m2s + T#3ms);", "D", 62003),
        (
            "FOR i := 3 TO 1 BY -1 DO a[i] := i; IF i = 2 THEN EXIT; END_IF; END_FOR;",
            "A",
            [0, 2, 3],
        ),
        ("WHILE i < 5 DO i := i + 2; END_WHILE;", "I", 6),
        ("REPEAT i := i + 1; UNTIL TRUE END_REPEAT;", "I", 1),
        ("i := 3; CASE i OF 1: u := 1; 2..4, 9: u := 2; ELSE u := 3; END_CASE;", "U", 2),
        ("IF b THEN i := 1; ELSIF NOT b THEN i := 2; RETURN; END_IF; i := 3;", "I", 2),
    ],
)
def test_computes(body, name, expected):
    assert run(body)[name] == expected


@pytest.mark.parametrize(
    ("body", "why"),
    [
        ("d := i;", "INT where DINT belongs"),
        ("r := 1;", "where REAL belongs"),
        ("u := u AND 1;", "AND on UINT"),
        ("w := w + 1;", r"\+ on WORD"),
        ("u := 65536;", "out of range"),
        ("a[i] := 1;", "index out of range"),
        ("i := 4; b := FALSE AND a[i] = 0;", "index out of range"),
        ("i := 1 / i;", "division by zero"),
        ("w := SHL(w, 16);", "shift"),
        ("i := REAL_TO_INT(40000.0);", "does not fit"),
        ("x := 1;", "not declared"),
        ("i := ;", "syntax error"),
    ],
)
def test_refuses(body, why):
    with pytest.raises(StError, match=why):
        run(body)


def test_functions_and_blocks_keep_and_share_what_they_should():
    before = """
    TYPE pair : STRUCT x : INT := 1; END_STRUCT; END_TYPE
    FUNCTION twice : INT VAR_INPUT n : INT; END_VAR VAR k : INT; END_VAR
        k := k + 2; twice := k * n;
    END_FUNCTION
    FUNCTION_BLOCK step
    VAR_INPUT copy : pair; END_VAR VAR_IN_OUT p : pair; n : INT; END_VAR
    VAR_OUTPUT calls : UINT; END_VAR
        calls := calls + 1; copy.x := 0; p.x := twice(p.x); n := n + 1;
    END_FUNCTION_BLOCK
    """
    body = "f(copy := q, p := q, n := i); f(p := q, n := i, calls => u);"
    state = run(body, before, "f : step; q : pair;")
    assert (state["Q"], state["I"], state["U"]) == ({"X": 4}, 2, 2)


def test_a_pointer_reads_the_bits():
    state = run("r := 1.0; q := ADR(r); dw := q^;", variables="q : POINTER TO DWORD;")
    assert state["DW"] == 0x3F80_0000


def test_a_function_in_c_is_not_skipped():
    with pytest.raises(StError, match="F is written in C"):
        run("i := f();", "FUNCTION f : INT f := 0; {F = 1;} END_FUNCTION")


def test_only_retained_variables_survive_a_power_cycle():
    source = """PROGRAM p VAR RETAIN kept : INT; END_VAR VAR lost AT %MW3 : INT; END_VAR
    kept := kept + 1; lost := lost + 1; END_PROGRAM"""
    machine = Machine(source, "p")
    machine.scan()
    machine.power_cycle()
    machine.scan()
    home, name = machine.located()["%MW3"]
    assert (machine.state["KEPT"], home[name]) == (2, 1)
