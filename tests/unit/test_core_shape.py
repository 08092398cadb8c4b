"""The rules that keep the core safe to change, each shown to catch a breach."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import plc_supervisor

SOURCE = Path(plc_supervisor.__path__[0])
CORE = {
    str(path.relative_to(SOURCE / "core")): ast.parse(path.read_text())
    for path in sorted((SOURCE / "core").rglob("*.py"))
}
OWNERS = ("situation.py", "plc/member.py", "plc/block.py", "plc/direct.py")
KINDS = {"SELECTOR", "LEASE", "MANUAL", "Selector", "Lease", "Manual", "selector"}
MUTATORS = {"append", "add", "clear", "discard", "extend", "pop", "remove", "update"}
BRANCHES = ast.If | ast.IfExp | ast.For | ast.While | ast.ExceptHandler | ast.match_case


def attributes(tree):
    return [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]


def is_own(node):
    return isinstance(node.value, ast.Name) and node.value.id == "self"


FIELDS = {
    node.attr
    for name in OWNERS
    for node in attributes(CORE[name])
    if is_own(node) and isinstance(node.ctx, ast.Store)
}


def asks_for_the_fence(tree):
    words = ((node, getattr(node, "attr", getattr(node, "id", ""))) for node in ast.walk(tree))
    return [node.lineno for node, word in words if word in KINDS]


def writes_anothers_field(tree):
    changed = [node for node in attributes(tree) if not isinstance(node.ctx, ast.Load)]
    changed += [node.value for node in attributes(tree) if node.attr in MUTATORS]
    fields = (node for node in changed if getattr(node, "attr", "") in FIELDS)
    is_ours = {"self", "command", "self.sampler", "device"}  # a record in the making; a part
    return [node.lineno for node in fields if ast.unparse(node.value) not in is_ours]


def paths(function):
    nodes = list(ast.walk(function))
    count = sum(isinstance(node, BRANCHES) for node in nodes)
    count += sum(len(node.values) - 1 for node in nodes if isinstance(node, ast.BoolOp))
    return 1 + count + sum(1 + len(x.ifs) for x in nodes if isinstance(x, ast.comprehension))


def too_tangled(tree):
    functions = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))
    return [function.name for function in functions if paths(function) > 15]


@pytest.mark.parametrize(
    ("rule", "exempt", "breach"),
    [
        (asks_for_the_fence, "fences/", "if params.fence is Fence.LEASE: pass"),
        (asks_for_the_fence, "fences/", "isinstance(cell.fence, Selector)"),
        (writes_anothers_field, None, "cell.primary, x = None, 1"),
        (writes_anothers_field, None, "self._cell.outbox.append(event)"),
        (too_tangled, None, f"def f(): return {' or '.join('abcdefghijklmnop')}"),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_the_core_keeps_its_rules(rule, exempt, breach):
    assert rule(ast.parse(breach))
    held = {name: tree for name, tree in CORE.items() if not (exempt and name.startswith(exempt))}
    assert {name: found for name, tree in held.items() if (found := rule(tree))} == {}


def imports_of(path):
    found = set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("plc_supervisor."):
            found |= {node.module, *(f"{node.module}.{each.name}" for each in node.names)}
    return {name.removeprefix("plc_supervisor.") for name in found}


def test_no_modules_import_each_other_in_a_circle():
    files = (path for path in SOURCE.rglob("*.py") if path.stem != "__init__")
    graph = {".".join(x.relative_to(SOURCE).with_suffix("").parts): imports_of(x) for x in files}
    graph = {name: needs for name, needs in graph.items() if name != "st.types"}  # names only
    assert len(list(TopologicalSorter(graph).static_order())) > len(graph)
    graph["sim.memory"].add("sim.nodes")
    with pytest.raises(CycleError):
        TopologicalSorter(graph).prepare()
