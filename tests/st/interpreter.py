"""Runs IEC 61131-3 Structured Text: tree-sitter parses it, and this compiles it to Python.

An instance of a program, function block or structure is a dict with upper-case keys, and an array
is a list. STRING(n) is CODESYS's array of n + 1 bytes; a plain STRING is a str. A pointer can only
be read. A function with a pragma of C in it cannot run, so the caller supplies one in its place.
"""

from functools import cache, partial

import tree_sitter
import tree_sitter_iec61131_3_st

from tests.st import values as v
from tests.st.expressions import Expressions, Value, children, number, part, refuse, text
from tests.st.values import Array, Pointer, StError, Unit, Variable

MAX_LOOPS = 1_000_000
UNITS = ("function_declaration", "function_block_declaration", "program_declaration")


def parse(source):
    language = tree_sitter.Language(tree_sitter_iec61131_3_st.language())
    node = root = tree_sitter.Parser(language).parse(source.encode()).root_node
    if root.has_error:
        while inner := [child for child in node.children if child.has_error]:
            node = inner[0]
        refuse(node, "syntax error")
    return root


class Compiler(Expressions):
    def __init__(self, source):
        self.foreign = set()
        self.units, self.aliases, self.lines = {}, {}, []
        self.globals = self.unit = Unit("", "globals")
        self.depth = 0
        nodes = children(parse(source))
        for node in nodes:
            if node.type in UNITS:
                self._add(node, node.type.removesuffix("_declaration"))
            elif node.type == "type_declaration":
                for definition in children(node):
                    if part(definition, "definition").type == "structure_type_inline":
                        self._add(definition, "structure")
                    else:
                        self.aliases[text(part(definition, "name"))] = definition
        for node in nodes:
            if node.type in ("global_var_declaration_block", "configuration_declaration"):
                self._sections(self.globals, node)
        for unit in self.units.values():
            self._declare(unit)
        for unit in self.units.values():
            self._define(unit)
        self.emit(f"def new_globals(): return {self._fresh(self.globals)}")

    def emit(self, line):
        self.lines.append("    " * self.depth + line)

    def _add(self, node, kind):
        name = text(part(node, "name"))
        if name in self.units:
            refuse(node, "declared twice")
        self.units[name] = Unit(name, kind, node=node)

    def _declare(self, unit):
        if unit.kind == "structure":
            for member in children(part(unit.node, "definition")):
                self._variables(unit, member, "name", "default")
        elif unit.kind == "function":
            type = self._type(part(unit.node, "return_type"))
            unit.variables[unit.name] = Variable(type, self._initial(type, []))
        self._sections(unit, unit.node)

    def _sections(self, unit, node):
        for section in children(node):
            if section.type.startswith("var_"):
                items = children(section)
                qualifiers = " ".join(text(x) for x in items if x.type == "var_qualifier_list")
                for item in items:
                    if item.type == "variable_declaration":
                        self._variables(
                            unit, item, "names", "initial_value", section.type, qualifiers
                        )

    def _variables(self, unit, node, names, initial, section="var_block", qualifiers=""):
        type = self._type(part(node, "type"))
        given = [item for item in node.children_by_field_name(initial) if item.is_named]
        address = text(part(node, "address")) if part(node, "address") else ""
        variable = Variable(type, self._initial(type, given), section, qualifiers, address)
        for name in node.children_by_field_name(names):
            if name.is_named:
                if text(name) in unit.variables:
                    refuse(name, "declared twice")
                unit.variables[text(name)] = variable

    def _type(self, node):
        if node.type == "array_type":
            (bounds,) = (item for item in node.children_by_field_name("range") if item.is_named)
            low, high = part(bounds, "lower"), part(bounds, "upper")
            if {low.type, high.type} != {"integer_literal"}:
                refuse(node, "array bounds must be literals")
            element = self._type(part(node, "element_type"))
            return Array(number(text(low)), number(text(high)), element)
        if node.type == "pointer_type":
            return Pointer(self._type(part(node, "target")))
        if node.type == "string_type" and part(node, "length"):
            element = "WORD" if text(node).startswith("W") else "BYTE"
            return Array(0, number(text(part(node, "length"))), element)
        name = v.ALIASES.get(text(node), text(node))
        if name in self.aliases:
            return self._type(part(self.aliases[name], "definition"))
        return (
            name if name in v.ELEMENTARY else self.units.get(name) or refuse(node, "no such type")
        )

    def _initial(self, type, given):
        if isinstance(type, Array):
            items = "".join(f"{self.typed(item, type.element)}, " for item in given)
            rest = type.high - type.low + 1 - len(given)
            return f"[{items}*({self._initial(type.element, [])} for _ in range({rest}))]"
        if given:
            return self.typed(given[0], type)
        if isinstance(type, Unit):
            return f"new_{type.name}()"
        return {"BOOL": "False", "REAL": "0.0", "LREAL": "0.0", "STRING": "''"}.get(type, "0")

    def _fresh(self, unit):
        own = ((name, x) for name, x in unit.variables.items() if x.section != "var_external")
        return "{" + ", ".join(f"{name!r}: {x.initial}" for name, x in own) + "}"

    def _define(self, unit):
        self.unit = unit
        self.emit(f"def new_{unit.name}(): return {self._fresh(unit)}")
        if unit.kind == "structure":
            return
        if any(child.type == "pragma" for child in unit.node.children):
            self.foreign.add(unit.name)
            return
        self.emit(f"def run_{unit.name}(s):")
        for name, variable in unit.variables.items():
            if variable.section == "var_temp":
                self.emit(f"    s[{name!r}] = {variable.initial}")
        self._block(unit.node.children_by_field_name("body"))
        self.emit("    return s")

    def variable(self, node):
        name = text(node)
        found = self.unit.variables.get(name)
        home = "s"
        if found is None or found.section == "var_external":
            external, found, home = found, self.globals.variables.get(name), "G"
            if found is None or (external and external.type != found.type):
                refuse(node, "not declared")
        return Value(f"{home}[{name!r}]", found.type, "CONSTANT" not in found.qualifiers)

    def _bind(self, node, unit, arguments):
        """The code for each input, and the variables that receive outputs."""
        formal = [n for n, x in unit.variables.items() if x.section in ("var_input", "var_in_out")]
        inputs, outputs = {}, {}
        if any(x.type != "named_argument" for x in arguments) and len(arguments) != len(formal):
            refuse(node, "wrong number of arguments")
        for place, argument in enumerate(arguments):
            named = argument.type == "named_argument"
            name = text(part(argument, "name")) if named else formal[place]
            given = self.value(part(argument, "value") if named else argument)
            variable = unit.variables.get(name) or refuse(argument, "no such parameter")
            is_output = any(child.type == "=>" for child in argument.children)
            if variable.section not in (
                ("var_output",) if is_output else ("var_input", "var_in_out")
            ):
                refuse(argument, "no such parameter")
            code = self.coerce(argument, given, variable.type)
            elementary = isinstance(variable.type, str)
            if variable.section == "var_input":
                inputs[name] = code if elementary else f"clone({code})"
                continue
            if not given.writable:
                refuse(argument, "not a variable")
            if not is_output:
                inputs[name] = code
            if is_output or elementary:
                outputs[name] = given
        for name in formal:
            if unit.variables[name].section == "var_in_out" and name not in inputs:
                refuse(node, f"{name} is not passed")
        return ", ".join(f"{name!r}: {code}" for name, code in inputs.items()), outputs

    def call_unit(self, node, unit, arguments):
        if unit.kind != "function":
            refuse(node, "not a function")
        inputs, outputs = self._bind(node, unit, arguments)
        if outputs:
            refuse(node, "a function's elementary outputs are unsupported")
        code = f"run_{unit.name}(new_{unit.name}() | {{{inputs}}})[{unit.name!r}]"
        return Value(code, unit.variables[unit.name].type)

    def _store(self, target, code):
        elementary = isinstance(target.type, str | Pointer)
        self.emit(f"{target.code} = {code}" if elementary else f"overwrite({target.code}, {code})")

    def _block(self, nodes):
        self.depth += 1
        self.emit("pass")
        for node in nodes:
            if node.is_named and node.type not in ("empty_statement", "comment"):
                (getattr(self, f"_{node.type}", None) or refuse(node, "unsupported"))(node)
        self.depth -= 1

    def _assignment_statement(self, node):
        target = self.value(part(node, "left"))
        if not target.writable:
            refuse(node, "cannot be assigned")
        self._store(target, self.typed(part(node, "right"), target.type))

    def _invocation_statement(self, node):
        call = children(node)[0]
        callee = part(call, "function")
        unit = None if text(callee) in self.unit.variables else self.units.get(text(callee))
        if unit and unit.kind == "function":
            self.emit(self.value(call).code)
            return
        code, unit, _ = self.value(callee)
        if not isinstance(unit, Unit) or unit.kind != "function_block":
            refuse(node, "not a function block")
        inputs, outputs = self._bind(node, unit, children(part(call, "arguments")))
        self.emit(f"{code}.update({{{inputs}}}); run_{unit.name}({code})")
        for name, target in outputs.items():
            self._store(target, f"{code}[{name!r}]")

    def _if_statement(self, node):
        self.emit(f"if {self.typed(part(node, 'condition'), 'BOOL')}:")
        self._block(node.children_by_field_name("consequence"))
        for clause in children(node):
            if clause.type == "elsif_clause":
                self.emit(f"elif {self.typed(part(clause, 'condition'), 'BOOL')}:")
            elif clause.type == "else_clause":
                self.emit("else:")
            else:
                continue
            self._block(clause.children_by_field_name("body"))

    def _case_statement(self, node):
        subject = self.value(part(node, "subject"))
        self.emit(f"subject = {subject.code}")
        self.emit("if False: pass")
        for clause in children(node)[1:]:
            tests = []
            for label in (children(x)[0] for x in children(clause) if x.type == "case_value"):
                ends = children(label) if label.type == "subrange" else [label, label]
                tests.append(" <= subject <= ".join(self.typed(x, subject.type) for x in ends))
            self.emit(f"elif {' or '.join(tests)}:" if tests else "else:")
            self._block(clause.children_by_field_name("body"))

    def _loop(self, node, first=None, last=None):
        self.emit(f"for _ in range({MAX_LOOPS}):")
        self.emit(f"    {first or 'pass'}")
        self._block(node.children_by_field_name("body"))
        self.emit(f"    {last or 'pass'}")
        self.emit(f"else: fault('line {node.start_point[0] + 1}: the loop does not end')")

    def _for_statement(self, node):
        code, type, _ = self.value(part(node, "control"))
        if type not in v.INTEGERS:
            refuse(node, "the counter is not an integer")
        step = int(self.typed(part(node, "step"), type)) if part(node, "step") else 1
        self.emit(f"{code} = {self.typed(part(node, 'start'), type)}")
        done = f"{code} {'>' if step > 0 else '<'} {self.typed(part(node, 'end'), type)}"
        self._loop(node, f"if {done}: break", f"{code} = {v.wrapped(f'{code} + {step}', type)}")

    def _while_statement(self, node):
        self._loop(node, first=f"if not {self.typed(part(node, 'condition'), 'BOOL')}: break")

    def _repeat_statement(self, node):
        self._loop(node, last=f"if {self.typed(part(node, 'condition'), 'BOOL')}: break")

    def _exit_statement(self, node):
        self.emit("break")

    def _return_statement(self, node):
        self.emit("return s")


@cache
def _compiled(source):
    compiler = Compiler(source)
    return compiler, compile("\n".join(compiler.lines), "<structured text>", "exec")


class Machine:
    """One PLC that runs the program or function block `name`. `TIME()` reads `clock_ms`.

    `foreign` has a Python function for each function whose body is C.
    """

    def __init__(self, source, name, foreign=None):
        self._compiler, code = _compiled(source)
        if name.upper() not in self._compiler.units:
            raise StError(f"there is no {name}")
        self.unit = self._compiler.units[name.upper()]
        self.clock_ms = 0
        self._scope = vars(v) | {"clock": lambda: self.clock_ms & 0xFFFF_FFFF}
        exec(code, self._scope)
        for function in self._compiler.foreign:
            if function not in (foreign or {}):
                raise StError(f"{function} is written in C")
            self._scope[f"run_{function}"] = partial(_call_foreign, function, foreign[function])
        self._power_up()

    def _power_up(self):
        self.globals = self._scope["G"] = self._scope["new_globals"]()
        self.state = self._scope[f"new_{self.unit.name}"]()

    def _homes(self):
        return (self._compiler.globals, self.globals), (self.unit, self.state)

    def scan(self):
        self._scope[f"run_{self.unit.name}"](self.state)

    def located(self):
        """For each address, the dict that holds its variable, and the key."""
        return {
            variable.address: (home, name)
            for unit, home in self._homes()
            for name, variable in unit.variables.items()
            if variable.address
        }

    def power_cycle(self):
        """Start afresh but for the RETAIN variables."""
        before = self._homes()
        self._power_up()
        for (unit, old), (_, new) in zip(before, self._homes(), strict=True):
            _retain(unit, old, new)


def _call_foreign(name, function, frame):
    return {name: function(*(value for key, value in frame.items() if key != name))}


def _retain(unit, old, new):
    for name, variable in unit.variables.items():
        if variable.section in ("var_external", "var_in_out"):
            continue
        if "RETAIN" in variable.qualifiers.split():
            new[name] = old[name]
        elif isinstance(variable.type, Unit):
            _retain(variable.type, old[name], new[name])
