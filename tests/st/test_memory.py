"""Which values a program remembers from one scan to the next."""

import pytest

from plc_supervisor.st.application import read
from plc_supervisor.st.memory import use_of

BEFORE = """
TYPE pair : STRUCT a, b : INT; END_STRUCT END_TYPE
FUNCTION_BLOCK early VAR_INPUT quit : BOOL; END_VAR VAR_OUTPUT o : INT; END_VAR
  IF quit THEN RETURN; END_IF; o := 1;
END_FUNCTION_BLOCK
FUNCTION_BLOCK bump VAR_IN_OUT n : INT; END_VAR VAR_TEMP t : INT; END_VAR
  n := n + t;
END_FUNCTION_BLOCK
FUNCTION give : BOOL VAR_OUTPUT o : INT; END_VAR o := 1; END_FUNCTION
"""
VARIABLES = """c AT %IX0.0 : BOOL; x, y : INT; row : ARRAY[1..2] OF INT; s, u : pair;
e : early; many : ARRAY[1..2] OF early; b : bump; edge : R_TRIG; at_x : POINTER TO INT;"""


@pytest.mark.parametrize(
    ("body", "remembered"),
    [
        ("x := 1; y := x;", ""),
        ("y := x; x := 1;", "x"),
        ("IF c THEN x := 1; END_IF; y := x;", "x"),
        ("IF c THEN x := 1; y := x; END_IF;", ""),
        ("IF c THEN x := 1; ELSE x := 2; END_IF; y := x;", ""),
        ("CASE 1 OF 1: x := 1; END_CASE; y := x;", "x"),
        ("FOR y := 1 TO 0 DO x := 1; END_FOR; y := x + y;", "x"),
        ("WHILE c DO x := 1; END_WHILE; y := x;", "x"),
        ("REPEAT x := 1; UNTIL x = 1 END_REPEAT; y := x;", ""),
        ("REPEAT IF c THEN EXIT; END_IF; x := 1; UNTIL TRUE END_REPEAT; y := x;", "x"),
        ("row[1] := 1; y := row[2];", "row"),
        ("row[x] := 1;", "x"),
        ("x.0 := TRUE; y := x;", "x"),
        ("s.a := 1; u := s; y := u.b;", "s.b"),
        ("edge(CLK := c); IF edge.Q THEN ; END_IF;", "edge.M"),
        ("edge();", "edge.CLK edge.M"),
        ("edge(EN := c, CLK := c); IF edge.Q THEN ; END_IF;", "edge.M edge.Q"),
        ("e(quit := c); y := e.o;", "e.o"),
        ("many[1](quit := c); many[2]();", "many.quit"),
        ("b(n := x);", "x"),
        ("IF c AND give(o => x) THEN ; END_IF; y := x;", "x"),
        ("x := 1; at_x := ADR(x);", "x"),
    ],
)
def test_a_value_is_remembered_if_a_scan_can_read_it_before_writing_it(body, remembered):
    application = read(f"{BEFORE} PROGRAM p VAR {VARIABLES} END_VAR {body} END_PROGRAM", True)
    paths = (path[1:] for path in use_of(application).remembered if path[1:])
    assert sorted(".".join(each.name for each in path) for path in paths) == remembered.split()
