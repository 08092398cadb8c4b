"""PLCopen XML projects become Structured Text, or an error that says where and what to do."""

import random
import re
import time
from html import escape

import pytest

from plc_supervisor.st.plcopen import PlcopenError, document, to_text

VENDOR = "http://www.3s-software.com/plcopenxml/"
ENTRY, ACTIVE, EXIT = "a6b08bd8-0", "700a583f-0", "a2621e18-0"
MODES = '<enum><values><value name="off"/><value name="hot" value="4"/></values></enum>'
TASK = '<task name="t" interval="T#20ms"><pouInstance name="i" typeName="main"/></task>'


def tag(tag_name, *inner, **attributes):
    pairs = "".join(f' {key}="{escape(str(value))}"' for key, value in attributes.items())
    return f"<{tag_name}{pairs}>{''.join(inner)}</{tag_name}>"


def data(kind, *inner, handling="implementation"):
    return tag("addData", tag("data", *inner, name=VENDOR + kind, handleUnknown=handling))


def st(code):
    return tag("ST", tag("xhtml:p", escape(code)))


def var(name, kind="<BOOL/>", initial="", **attributes):
    initial = initial and tag("initialValue", initial)
    return tag("variable", tag("type", kind), initial, name=name, **attributes)


def pou(name, body, *variables, kind="program", more="", interface=""):
    interface = tag("interface", interface, tag("localVars", *variables))
    return tag("pou", interface, more, tag("body", body), name=name, pouType=kind)


def named(kind, **bodies):
    return tag(f"{kind}s", *(tag(kind, tag("body", b), name=n) for n, b in bodies.items()))


def project(*pous, types="", resource=TASK, shared="", product="Editor"):
    configuration = tag("configuration", tag("resource", resource, name="r"), shared, name="c")
    contents = tag("types", tag("dataTypes", types), tag("pous", *pous))
    instances = tag("instances", tag("configurations", configuration))
    return tag("project", tag("fileHeader", productName=product), contents, instances)


def codesys(*pous, lists="", types=""):
    task = tag("task", '<pouInstance name="main"/>', name="t", priority=1, interval="PT0.02S")
    inner = "".join(data("pou", each) for each in pous) + data("datatype", types)
    resource = tag("resource", task, lists, inner, name="Application")
    return tag("project", "<types/><instances/>", data("application", resource))


def after(*sources, pin=""):
    wires = (tag("connection", refLocalId=each, formalParameter=pin) for each in sources)
    return tag("connectionPointIn", *wires)


def step(number, name, *sources, initial=False, more=""):
    return tag("step", after(*sources), more, localId=number, name=name, initialStep=initial)


def transition(number, source, when, **attributes):
    when = when if when.startswith("<") else tag("inline", st(when), name="")
    return tag("transition", after(source), tag("condition", when), localId=number, **attributes)


def jump(number, source, target):
    return tag("jumpStep", after(source), localId=number, targetName=target)


def actions(number, source, *each):
    return tag("actionBlock", after(source), *each, localId=number)


def refer(name, **attributes):
    return tag("action", tag("reference", name=name), **attributes)


def value(number, expression):
    return tag("inVariable", tag("expression", escape(expression)), localId=number)


def contact(number, name, *sources, **attributes):
    return tag("contact", after(*sources), tag("variable", name), localId=number, **attributes)


def block(number, kind, output, instance="", **inputs):
    pins = (tag("variable", wire, formalParameter=pin) for pin, wire in inputs.items())
    outputs = tag("outputVariables", tag("variable", formalParameter=output))
    inner = tag("inputVariables", *pins), outputs
    return tag("block", *inner, localId=number, typeName=kind, instanceName=instance)


def properties(*pairs):
    each = (tag("attribute", text, guid=guid) for guid, text in pairs)
    return data("sfc/element", tag("attributes", *each))


def chart(*elements, more=""):
    return pou("main", tag("SFC", *elements), more=more)


def loop(condition, *elements, more=""):
    start = step(1, "a", initial=True), transition(2, 1, condition), jump(3, 2, "a")
    return project(chart(*start, *elements, more=more))


def text(xml):
    return " ".join(to_text(xml.encode())[0].split())


def refusal(xml):
    with pytest.raises(PlcopenError) as caught:
        to_text(xml if isinstance(xml, bytes) else xml.encode())
    return caught.value


PLAIN = project(pou("main", st("x := TRUE;"), var("x")))
BRANCHES = project(
    chart(
        step(9, "right", 7),
        step(1, "idle", initial=True),
        actions(20, 1, refer("lamp", qualifier="D", duration="T#2s"), refer("count")),
        tag("selectionDivergence", after(1), localId=2),
        transition(3, 2, '<reference name="ready"/>', priority=2),
        transition(4, 2, "stop // or not", priority=1),
        jump(5, 4, "idle"),
        tag("simultaneousDivergence", after(3), localId=7),
        step(8, "left", 7),
        actions(21, 8, tag("action", tag("inline", st("n := 0;")), qualifier="P")),
        tag("simultaneousConvergence", after(8), after(9), localId=10),
        transition(11, 10, "left.T > T#1s"),
        jump(12, 11, "idle"),
        step(13, "spare"),
        more=named("action", count=st("n := n + 1;")) + named("transition", ready=st(":= go;")),
    )
)


def test_a_program_and_its_configuration():
    assert text(PLAIN) == (
        "PROGRAM main VAR x : BOOL; END_VAR x := TRUE; END_PROGRAM CONFIGURATION c "
        "RESOURCE r ON PLC TASK t(INTERVAL := T#20ms, PRIORITY := 0); PROGRAM i WITH t : main; "
        "END_RESOURCE END_CONFIGURATION"
    )


def test_types_come_in_the_order_of_need_with_their_initial_values():
    row = tag(
        "array", '<dimension lower="1" upper="3"/>', tag("baseType", tag("derived", name="mode"))
    )
    span = tag("subrangeSigned", '<range lower="-1" upper="5"/><baseType><INT/></baseType>')
    members = (
        var("row", row),
        var("n", span),
        var("s", '<string length="8"/>', tag("simpleValue", value="it's")),
    )
    types = tag("dataType", tag("baseType", tag("struct", *members)), name="tank")
    types += tag("dataType", tag("baseType", MODES), name="mode")
    items = tag("arrayValue", tag("value", tag("simpleValue", value="off"), repetitionValue=3))
    initial = tag("structValue", tag("value", items, member="row"))
    result = text(
        project(pou("main", st(""), var("t", tag("derived", name="tank"), initial)), types=types)
    )
    assert result.startswith(
        "TYPE mode : (off, hot := 4); tank : STRUCT row : ARRAY [1..3] OF mode; n : INT (-1..5); "
        "s : STRING[8] := 'it$'s'; END_STRUCT; END_TYPE "
        "PROGRAM main VAR t : tank := (row := [3(off)]); END_VAR RETURN; END_PROGRAM"
    )


def test_located_variables_get_their_own_section_with_the_same_option():
    kept = tag("localVars", var("a", address="%QX0.1"), var("b"), retain="true")
    result = text(project(pou("main", st("a := b;"), interface=kept)))
    assert "VAR RETAIN b : BOOL; END_VAR VAR RETAIN a AT %QX0.1 : BOOL; END_VAR" in result


def test_what_a_task_reaches_comes_first_and_the_rest_is_named():
    code = st("m(); spare := twice(1); (* unused *)")
    main = pou("main", code, var("m", tag("derived", name="Motor")), var("spare"))
    motor = pou("motor", st(";"), kind="functionBlock")
    twice = pou("twice", st(";"), kind="function", interface="<returnType><INT/></returnType>")
    result = text(project(main, motor, twice, pou("spare", "<LD/>"), pou("unused", "<FBD/>")))
    assert re.findall(r"\bFUNCTION\w* (\w+(?: : INT)?)", result) == ["motor", "twice : INT"]
    assert re.findall(r"Left out.*?: (\w+)", result) == ["spare", "unused"]


@pytest.mark.parametrize(("kind", "words"), [("LD", "ladder"), ("FBD", "block"), ("IL", "list")])
def test_a_language_that_it_cannot_read_says_how_to_export(kind, words):
    pump = pou("pump", f"\n\n<{kind}/>", kind="functionBlock")
    error = refusal(project(pou("main", st("p();"), var("p", tag("derived", name="pump"))), pump))
    assert error.line == 3
    assert re.search(f"POU pump: .*{words}.*Generate program for OpenPLC Runtime", str(error))


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_each_line_knows_its_line_of_xml(end):
    code = "<![CDATA[a := 1;\n(* two\nlines *) b := 2;]]>&#13;&#10;c := 3;<br/>\nd := 4;"
    xml = project("\n" + pou("main", f"\n<ST><p>{code}</p></ST>", "\n" + var("a")))
    result, lines = to_text(xml.replace("\n", end).encode())
    found = dict(zip(map(str.strip, result.splitlines()), lines, strict=True))
    rows = "PROGRAM main", "a : BOOL;", "a := 1;", "b := 2;", "c := 3;", "d := 4;"
    assert [found[row] for row in rows] == [2, 3, 4, 6, 6, 7]


@pytest.mark.parametrize(
    ("declared", "actual", "word"),
    [
        *(("utf-8", actual, "é") for actual in ("utf-8-sig", "utf-16", "utf-32", "cp1252")),
        *(("utf-16", actual, "é") for actual in ("utf-8", "utf-16-be", "utf-16-le")),
        ("Shift_JIS", "shift_jis", "弁"),
        ("windows-1251", "cp1251", "ж"),
    ],
)
def test_any_encoding(declared, actual, word):
    xml = f'<?xml version="1.0" encoding="{declared}"?>' + PLAIN.replace("TRUE", f"'{word}'")
    assert f"x := '{word}';" in to_text(xml.encode(actual))[0]


@pytest.mark.parametrize(
    ("attributes", "settings", "wanted"),
    [
        ('interval="00:00:00.100000"', "", "INTERVAL := T#100ms, "),
        ('interval="PT1M0.5S"', "", "INTERVAL := T#60500ms, "),
        ('single="alarm"', "", "SINGLE := alarm, "),
        ('interval="PT0S"', '"Cyclic" Interval="500" IntervalUnit="us"', "INTERVAL := T#0.5ms, "),
        ('interval="PT1S"', '"Freewheeling"', ""),
    ],
)
def test_a_tasks_period_in_each_spelling(attributes, settings, wanted):
    settings = settings and data("tasksettings", f"<TaskSettings KindOfTask={settings}/>")
    task = f'<task name="t" priority="3" {attributes}>{settings}</task>'
    task += '<pouInstance name="i" type="main"/>'
    result = text(project(pou("main", st("")), resource=task))
    assert f"TASK t({wanted}PRIORITY := 3); PROGRAM i : main" in result


def test_a_chart_is_written_depth_first():
    assert text(BRANCHES).startswith(
        "PROGRAM main INITIAL_STEP idle: lamp(D, T#2s); count(N); END_STEP "
        "ACTION count: n := n + 1; END_ACTION "
        "TRANSITION (PRIORITY := 2) FROM idle TO (right, left) := go; END_TRANSITION "
        "STEP right: END_STEP "
        "TRANSITION FROM (left, right) TO idle := left.T > T#1s; END_TRANSITION "
        "STEP left: LEFT_INLINE1(P); END_STEP ACTION LEFT_INLINE1: n := 0; END_ACTION "
        "TRANSITION (PRIORITY := 1) FROM idle TO idle := stop; END_TRANSITION "
        "STEP spare: END_STEP END_PROGRAM"
    )


def test_a_chart_may_be_longer_than_the_stack():
    rows = (transition(-n, n - 1, "go") + step(n, f"s{n}", -n) for n in range(2000, 0, -1))
    assert text(project(chart(*rows, step(0, "s0", initial=True)))).count("END_STEP") == 2001


def test_contacts_and_blocks_wired_to_a_transition():
    rung = tag("leftPowerRail", localId=10) + contact(11, "x", 10, negated="true")
    rung += contact(12, "y", 10, edge="rising") + contact(13, "z", 11, 12)
    wait = block(14, "TON", "Q", "wait", IN=after(13), PT=after(16)) + value(16, "T#1s")
    either = block(15, "OR", "OUT", IN1=after(14, pin="Q"), IN2=after(14, pin="Q"))
    result = text(loop(after(15), rung, wait, either))
    assert "VAR R_TRIG12 : R_TRIG; _TMP_OR15_OUT : BOOL; END_VAR" in result
    assert (
        "COMPUTE_FUNCTION_BLOCKS(S); END_STEP ACTION COMPUTE_FUNCTION_BLOCKS: R_TRIG12(CLK := y); "
        "wait(IN := (z) AND ((NOT(x)) OR (R_TRIG12.Q)), PT := T#1s); "
        "_TMP_OR15_OUT := OR(wait.Q, wait.Q); END_ACTION TRANSITION FROM a TO a := _TMP_OR15_OUT;"
    ) in result


def test_a_named_transition_drawn_as_a_rung():
    coil = tag("coil", after(2), tag("variable", "done"), localId=3, negated="true")
    rung = tag("LD", tag("leftPowerRail", localId=1), contact(2, "x", 1), coil)
    xml = loop('<reference name="done"/>', more=named("transition", done=rung))
    assert ":= NOT(x);" in text(xml)


def test_codesys_globals_actions_and_enumerations_become_standard():
    modes = tag("dataType", tag("baseType", MODES), name="E")
    code = "run := GVL.run; IF ready THEN Fill(); END_IF t(ready := E.hot); /* gone */"
    main = pou("main", st(code), var("run"), more=named("action", Fill=st("n := GVL.size;")))
    both = tag("globalVars", var("run"), var("ready"), name="GVL")
    fixed = tag(
        "globalVars",
        var("size", "<INT/>", tag("simpleValue", value=4)),
        name="GVL",
        constant="true",
    )
    mixed = tag("globalVars", data("mixedattrsvarlist", tag("MixedAttrsVarList", both, fixed)))
    assert text(codesys(main, lists=mixed, types=modes)) == (
        "TYPE E : (off, hot := 4); END_TYPE "
        "PROGRAM main_type VAR_EXTERNAL GVL_run : BOOL; END_VAR "
        "VAR_EXTERNAL ready : BOOL; END_VAR VAR_EXTERNAL CONSTANT size : INT; END_VAR "
        "VAR run : BOOL; END_VAR run := GVL_run; IF ready THEN n := size; END_IF; "
        "t(ready := E#hot); "
        "END_PROGRAM CONFIGURATION Config0 VAR_GLOBAL GVL_run : BOOL; ready : BOOL; END_VAR "
        "VAR_GLOBAL CONSTANT size : INT := 4; END_VAR RESOURCE Application ON PLC "
        "TASK t(INTERVAL := T#20ms, PRIORITY := 1); PROGRAM main WITH t : main_type; "
        "END_RESOURCE END_CONFIGURATION"
    )


def test_a_codesys_program_that_other_code_sees_becomes_a_global_block():
    result = text(codesys(pou("main", st("sub();"), var("x")), pou("sub", st("y := main.x;"))))
    assert "FUNCTION_BLOCK sub_type VAR_EXTERNAL main : main_type; END_VAR y := main.x;" in result
    assert "PROGRAM main_caller VAR_EXTERNAL main : main_type; END_VAR main();" in result
    assert "VAR_GLOBAL sub : sub_type; END_VAR" in result
    assert "PROGRAM main_call WITH t : main_caller;" in result


def test_without_tasks_a_called_program_does_not_run_twice():
    pous = pou("main", st("sub();")), pou("sub", st("y := 1;"))
    result = text(project(*pous, resource="", product="CODESYS"))
    assert re.findall(r"\bPROGRAM (\w+)", result) == ["main_type"]


def test_a_codesys_chart_keeps_its_order_of_actions_and_branches():
    hooks = properties((ENTRY, "come"), (ACTIVE, "stay"), (EXIT, "leave"))
    codes = {name: st(f"{name}_count := 1;") for name in ("come", "stay", "leave", "fill")}
    main = chart(
        step(1, "a", initial=True, more=hooks),
        actions(9, 1, refer("fill", qualifier="S", duration="")),
        tag("selectionDivergence", after(1), localId=2),
        *(value(3, "full"), transition(4, 2, after(3)), jump(5, 4, "a")),
        *(
            transition(6, 2, "y"),
            tag("selectionConvergence", after(5, 6), localId=7),
            jump(8, 7, "a"),
        ),
        more=named("action", **codes) + named("transition", full=st("full := level > 3;")),
    )
    result = text(codesys(main))
    assert "INITIAL_STEP BEFORE_FIRST_SCAN: END_STEP" in result
    assert " STEP a: fill_on(S); a_ON_EXIT(P0); a_ON_ENTRY(P1); a_ON_ACTIVE(N); END_STEP" in result
    assert re.findall(r"(\w+)_count", result) == ["leave", "come", "stay", "fill"]
    assert "IF fill_on OR fill_was_on THEN fill_count := 1; END_IF;" in result
    ranks = re.findall(r"PRIORITY := (\d+)\) FROM a TO a := (.*?);", result)
    assert ranks == [("4", "level > 3"), ("6", "y")]


def extended(more, code="x := 1;"):
    return codesys(pou("main", st(code), more=more))


def program(*variables, code=""):
    return project(pou("main", st(code), *variables))


START = step(1, "a", initial=True)
REFUSED = {
    "<Method> 'go'": extended(data("method", tag("Method", tag("body", st("")), name="go"))),
    "<Inheritance>": extended(data("pouinheritance", tag("Inheritance"))),
    "<Hidden>": extended(data("new", tag("Hidden", st("x := 1;")), handling="discard")),
    "<novelty> in <pou>": extended("<novelty/>"),
    "<Handler> in <data>": project(shared=data("events", tag("Handler", st("x := 1;")))),
    "continuous function chart": codesys(pou("main", st("") + data("cfc", "<CFC/>"))),
    "second body": extended(tag("body", st(""))),
    "action go of another POU": extended(named("action", go=st("x := 1;")), "other.go();"),
    "call each other": extended(named("action", go=st("go();")), "go();"),
    "RETURN in an action": extended(named("action", go=st("RETURN;")), "go();"),
    "called by the runtime": codesys(pou("main", st("")), pou("CheckBounds", st(""))),
    "SFCInit is a flag": codesys(pou("main", tag("SFC", START), var("SFCInit"))),
    "no action of": codesys(chart(step(1, "a", initial=True, more=properties((ENTRY, "m.go"))))),
    "minimum time": codesys(chart(step(1, "a", more=properties(("cacf1a68", "T#1s"))))),
    "<macroStep>": loop("x", tag("macroStep", localId=9)),
    "chart within": loop("x", actions(9, 1, refer("in")), more=named("action", **{"in": "<SFC/>"})),
    "feeds no transition": loop("x", block(9, "TON", "Q", "t")),
    "not a single BOOL": loop(
        after(9), block(9, "GT", "OUT", IN1=after(8)), block(8, "ADD", "OUT")
    ),
    "a loop": loop(after(9), contact(9, "x", 9)),
    "from nowhere": loop(after(99)),
    "lacks its time": loop("x", actions(9, 1, refer("y", qualifier="L"))),
    "no step 'b'": loop("x", jump(9, 2, "b")),
    "leads to no step": project(chart(START, transition(2, 1, "x"))),
    "cannot follow <step>": project(chart(START, step(2, "b", 1))),
    "no initial step": project(chart(step(1, "a"))),
    "defined twice": project(pou("main", st("")), pou("MAIN", st(""))),
    "no program main": project(),
    "not a valid name": program(var("x : INT; y")),
    "not an address": program(var("x", address="%QX0.0 : BOOL; y AT %QX0.1")),
    "'1; y : INT' is not one expression": program(
        var("x", "<INT/>", tag("simpleValue", value="1; y : INT"))
    ),
    "'x\\) OR \\(y' is not one expression": loop("x) OR (y"),
    "END_PROGRAM does not belong": program(code="END_PROGRAM PROGRAM other"),
    "END_STEP does": loop("x", actions(9, 1, tag("action", tag("inline", st("END_STEP"))))),
    "not opened and closed": program(code="x := 1; (* and the rest"),
    "DOCTYPE": '<!DOCTYPE project [<!ENTITY e "x">]>' + PLAIN,
    "not well-formed": PLAIN[:-3],
    "no PLCopen project": "<html/>",
    "encoding is unknown": '<?xml version="1.0" encoding="hex"?>' + PLAIN,
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_cannot_be_written_as_it_runs_is_refused(words):
    assert re.search(words, str(refusal(REFUSED[words])))


def test_keywords_in_strings_and_comments_stay_text():
    code = "s := 'END_PROGRAM (* $''; (* a (* nested *) END_PROGRAM *) x := 1;"
    assert "s := 'END_PROGRAM (* $''; x := 1; END_PROGRAM" in text(program(code=code))
    quoted = text(program(var("s", "<string/>", tag("simpleValue", value="a'; b : INT;$"))))
    assert "s : STRING := 'a$'; b : INT;$$';" in quoted


MANY_CALLS = {f"a{n}": st(f"a{n + 1}(); " * 9) for n in range(15)} | {"a15": st("x := 1;")}
MANY_PATHS = "".join(contact(n, "x", n + 1, n + 1) for n in range(10, 60)) + value(60, "y")


@pytest.mark.parametrize(
    ("words", "make"),
    [
        ("larger than", lambda: b" " * (document.MAX_BYTES + 1)),
        ("nested more", lambda: "<a>" * 100_000),
        ("elements", lambda: "<a>" + "<b/>" * document.MAX_ELEMENTS),
        ("characters long", lambda: extended(named("action", **MANY_CALLS), "a0();")),
        ("characters long", lambda: loop(after(10), MANY_PATHS)),
    ],
)
def test_past_a_limit_it_refuses_quickly(words, make):
    xml, start = make(), time.process_time()
    assert words in str(refusal(xml))
    assert time.process_time() - start < 10


def test_a_damaged_project_is_read_or_refused_with_a_line():
    chance, outcomes = random.Random(1), set()
    sources = [BRANCHES, *(xml for xml in REFUSED.values() if xml.startswith("<project"))]
    for _ in range(1500):
        xml = chance.choice([BRANCHES, chance.choice(sources)])
        places = list(re.finditer(r'"[^"]*"|<(\w+)[^<>]*>[^<>]*</\1>', xml))
        old = chance.choice(places)
        new = chance.choice([each[0] for each in places if each[0][0] == old[0][0]])
        try:
            result, lines = to_text((xml[: old.start()] + new + xml[old.end() :]).encode())
        except PlcopenError as error:
            outcomes.add(("refused", error.line))
        else:
            outcomes.add(("read", result.count("\n") - len(lines)))
    assert outcomes == {("refused", 1), ("read", 0)}
