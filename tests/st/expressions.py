"""Compiles expressions to Python source, with no implicit conversions: matiec allows none."""

import re
from typing import NamedTuple

from tests.st import values as v
from tests.st.values import Array, Pointer, StError, Unit, wrapped

COMPARISONS = {"=": "==", "<>": "!=", "<": "<", ">": ">", "<=": "<=", ">=": ">="}
LOGIC = {"AND": "&", "&": "&", "OR": "|", "XOR": "^"}
MILLISECONDS = {"D": 86_400_000, "H": 3_600_000, "M": 60_000, "S": 1000, "MS": 1}


class Value(NamedTuple):
    code: str
    type: object
    writable: bool = False


def text(node):
    return node.text.decode().upper()


def children(node):
    return [child for child in node.named_children if child.type not in ("comment", "pragma")]


def part(node, name):
    return node.child_by_field_name(name)


def refuse(node, why):
    raise StError(f"line {node.start_point[0] + 1}: {why}: {node.text.decode()[:80]}")


def number(literal):
    base, _, digits = literal.replace("_", "").rpartition("#")
    return int(digits, int(base or 10))


class Expressions:
    """A subclass supplies `variable` and `call_unit`, and fills `units`."""

    def value(self, node):
        method = getattr(self, f"_{node.type}", None) or refuse(node, f"{node.type} is unsupported")
        return method(node)

    def typed(self, node, type):
        return self.coerce(node, self.value(node), type)

    def coerce(self, node, value, type):
        if value.type == type or (value.type == "ADDRESS" and isinstance(type, Pointer)):
            return value.code
        if value.type == "ANY_INT" and type in v.WIDTH and type not in v.TICKS:
            if re.fullmatch(r"-?\d+", value.code) and not v.fits(int(value.code), type):
                refuse(node, f"out of range for {type}")
            return value.code
        if value.type == "ANY_REAL" and type in v.REALS:
            return wrapped(value.code, type)
        return refuse(node, f"{value.type} where {type} belongs")

    def alike(self, node, values):
        concrete = (x.type for x in values if x.type not in ("ANY_INT", "ANY_REAL"))
        type = next(concrete, values[0].type)
        if not isinstance(type, str):
            refuse(node, "not an elementary type")
        return [self.coerce(node, value, type) for value in values], type

    def integer(self, node):
        value = self.value(node)
        return value.code if value.type in v.INTEGERS else refuse(node, "not an integer")

    def _identifier(self, node):
        return self.variable(node)

    def _integer_literal(self, node):
        return Value(str(number(text(node))), "ANY_INT")

    def _real_literal(self, node):
        return Value(repr(float(text(node))), "ANY_REAL")

    def _boolean_literal(self, node):
        return Value(str(text(node).endswith("TRUE")), "BOOL")

    def _time_literal(self, node):
        parts = re.findall(r"([\d.]+)(MS|[DHMS])", text(node))
        return Value(str(round(sum(float(n) * MILLISECONDS[unit] for n, unit in parts))), "TIME")

    def _string_literal(self, node):
        if "$" in text(node):
            refuse(node, "escapes are unsupported")
        return Value(repr(node.text.decode()[1:-1]), "STRING")

    def _address_of_expression(self, node):
        (name,) = children(node)
        code, type, _ = self.variable(name)
        return Value(f"({code.partition('[')[0]}, {text(name)!r}, {type!r})", "ADDRESS")

    def _dereference_expression(self, node):
        code, type, _ = self.value(part(node, "pointer"))
        if not isinstance(type, Pointer):
            refuse(node, "not a pointer")
        return Value(f"dereference({code}, {type.target!r})", type.target)

    def _typed_literal(self, node):
        type = text(part(node, "type"))
        return Value(self.typed(part(node, "value"), type), type)

    def _parenthesized_expression(self, node):
        return self.value(children(node)[0])._replace(writable=False)

    def _index_expression(self, node):
        array = self.value(part(node, "object"))
        if not isinstance(array.type, Array):
            refuse(node, "not an array")
        index, low, high = self.integer(part(node, "index")), array.type.low, array.type.high
        why = f"line {node.start_point[0] + 1}: index out of range: {text(node)}"
        if not re.fullmatch(r"-?\d+", index):
            index = f"(i if {low} <= (i := {index}) <= {high} else fault({why!r}))"
        elif not low <= int(index) <= high:
            raise StError(why)
        offset = f" - {low}" if low else ""
        return Value(f"{array.code}[{index}{offset}]", array.type.element, array.writable)

    def _member_access_expression(self, node):
        owner, name = part(node, "object"), text(part(node, "member"))
        code, unit, writable = self.value(owner)
        if not isinstance(unit, Unit) or name not in unit.variables:
            refuse(node, "no such member")
        member = unit.variables[name]
        if unit.kind == "function_block":
            if member.section not in ("var_input", "var_output"):
                refuse(node, "not an input or output")
            writable = member.section == "var_input"
        return Value(f"{code}[{name!r}]", member.type, writable)

    def _unary_expression(self, node):
        code, type, _ = self.value(part(node, "operand"))
        operator = text(node.children[0])
        if operator == "NOT" and type == "BOOL":
            return Value(f"(not {code})", type)
        if operator == "NOT" and type in v.BITS:
            return Value(wrapped(f"~{code}", type), type)
        if operator == "-" and type in (*v.SIGNED, *v.REALS, "ANY_INT"):
            return Value(wrapped(f"-{code}", type), type)
        return refuse(node, f"{operator} on {type}")

    def _binary_expression(self, node):
        left, right = part(node, "left"), part(node, "right")
        operator = next(text(child) for child in node.children if not child.is_named)
        (a, b), type = self.alike(node, [self.value(left), self.value(right)])
        if operator in COMPARISONS:
            return Value(f"({a} {COMPARISONS[operator]} {b})", "BOOL")
        if operator in LOGIC and (type == "BOOL" or type in v.BITS):
            return Value(f"({a} {LOGIC[operator]} {b})", type)  # ST does not short-circuit
        numeric = type in v.INTEGERS or type in v.REALS
        if (operator in ("+", "-", "*") and numeric) or (operator in ("+", "-") and type == "TIME"):
            return Value(wrapped(f"{a} {operator} {b}", type), type)
        if operator == "/" and numeric:
            function = "ratio" if type in v.REALS else "quotient"
            return Value(wrapped(f"{function}({a}, {b})", type), type)
        if operator == "MOD" and type in v.INTEGERS:
            return Value(f"remainder({a}, {b})", type)
        return refuse(node, f"{operator} on {type}")

    def _call_expression(self, node):
        name, arguments = text(part(node, "function")), children(part(node, "arguments"))
        if name in self.units:
            return self.call_unit(node, self.units[name], arguments)
        values = [self.value(argument) for argument in arguments]
        source, to, target = name.partition("_TO_")
        if to and len(values) == 1:
            source, target = (v.ALIASES.get(type, type) for type in (source, target))
            return Value(self._convert(node, values[0], source, target), target)
        if name in ("SHL", "SHR") and len(values) == 2 and values[0].type in v.BITS:
            code, type, _ = values[0]
            count = f"shift({self.integer(arguments[1])}, {v.WIDTH[type]})"
            return Value(wrapped(f"{code} {'<<' if name == 'SHL' else '>>'} {count}", type), type)
        if name == "SEL" and len(values) == 3:
            (a, b), type = self.alike(node, values[1:])
            return Value(f"({a}, {b})[{self.coerce(node, values[0], 'BOOL')}]", type)
        if (name, len(values)) in (("MIN", 2), ("MAX", 2), ("ABS", 1), ("LIMIT", 3)):
            codes, type = self.alike(node, values)
            if name == "LIMIT":
                return Value("min(max({1}, {0}), {2})".format(*codes), type)
            return Value(wrapped(f"{name.lower()}({', '.join(codes)})", type), type)
        if name == "TRUNC" and len(values) == 1 and values[0].type in v.REALS:
            return Value(f"whole({values[0].code}, 'DINT', int)", "DINT")
        if name == "TIME" and not values:
            return Value("clock()", "TIME")
        return refuse(node, "no such function for these arguments")

    def _convert(self, node, value, source, target):
        if source == target or not {source, target} <= v.ELEMENTARY:
            refuse(node, "no such conversion")
        code = self.coerce(node, value, source)
        if target == "BOOL":
            return f"({code} != 0)"
        if target in v.REALS:
            return wrapped(f"float({code})", target)
        if source in v.REALS:
            return f"whole({code}, {target!r}, round)"
        return wrapped(code, target)
