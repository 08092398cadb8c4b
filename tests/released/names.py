"""The Python names of a release, one a line, and whether this tree still serves them.

module                      it can be imported
module:NAME                 a constant, a property or a field
module:Enum.MEMBER = 'x'    a member, with its value if that is text or a number
module:Class.method(a, b=...) async
"""

import ast
import dis
import inspect
import pkgutil
import re
from enum import Enum
from importlib import import_module
from inspect import Parameter

PACKAGES = ("plc_supervisor", "plc_protocols")
_LINE = re.compile(r"([\w.]+):?([\w.]*)(?:(\(.*\))( async)?| = (.*))?")
_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
_VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def record():
    lines = set()
    for package in PACKAGES:
        below = pkgutil.walk_packages(import_module(package).__path__, f"{package}.")
        for path in (package, *(each.name for each in below if "._" not in each.name)):
            module = import_module(path)
            lines.add(path)
            for name, is_constant in _defined(module).items():
                found = [name] if is_constant else _describe(name, getattr(module, name))
                lines.update(f"{path}:{line}" for line in found)
    return lines


def _defined(module):
    """What it defines or exports, and whether by assignment. What it only imports is not its."""
    names = dict.fromkeys(getattr(module, "__all__", ()), False)
    for node in ast.parse(inspect.getsource(module)).body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            names[node.name] = False
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for each in ast.walk(node):
                if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store):
                    names[each.id] = True
    return {k: v for k, v in names.items() if k[0] != "_" and hasattr(module, k)}


def _describe(name, thing):
    if isinstance(thing, Enum):
        is_plain = isinstance(thing, str | int)
        yield f"{name} = {thing.value!r}" if is_plain else name
        return
    signature = _signature(thing)
    if signature is None:
        yield name
    else:
        bare = [
            Parameter(p.name, p.kind, default=p.empty if p.default is p.empty else ...)
            for p in signature.parameters.values()
        ]
        text = str(inspect.Signature(bare)).replace("=Ellipsis", "=...")
        yield name + text + " async" * inspect.iscoroutinefunction(thing)
    if inspect.isclass(thing):
        for member in _members(thing):
            yield from _describe(f"{name}.{member}", getattr(thing, member, None))


def _signature(thing):
    """None for what is not called, or whose arguments are the standard library's."""
    is_class = inspect.isclass(thing)
    if not callable(thing) or (is_class and issubclass(thing, Enum)):
        return None
    try:
        return inspect.signature(thing)
    except ValueError:
        return None


def _members(owner):
    """Those that it inherits from our own classes too."""
    names = set(getattr(owner, "__members__", ()))
    for base in owner.__mro__:
        if base.__module__.startswith(PACKAGES):
            names.update(vars(base), inspect.get_annotations(base))
    return {name for name in names if name[0] != "_" and not name.startswith("model_")}


def _is_field(owner, name):
    """Whether its instances have the attribute, though the class does not."""
    bases = [b for b in getattr(owner, "__mro__", ()) if b.__module__.startswith(PACKAGES)]
    starts = [vars(base)["__init__"] for base in bases if "__init__" in vars(base)]
    steps = [step for f in filter(inspect.isfunction, starts) for step in dis.get_instructions(f)]
    is_set = any((step.opname, step.argval) == ("STORE_ATTR", name) for step in steps)
    return is_set or any(name in inspect.get_annotations(base) for base in bases)


def broken(line):
    """Why a program that relies on this line would fail now, or None."""
    path, names, arguments, is_async, value = _LINE.fullmatch(line).groups()
    try:
        thing = import_module(path)
    except ImportError:
        return "the module is gone"
    for name in filter(None, names.split(".")):
        if not hasattr(thing, name):
            return None if not arguments and _is_field(thing, name) else f"{name} is gone"
        thing = getattr(thing, name)
    if value is not None:
        now = repr(getattr(thing, "value", thing))
        return None if now == value else f"it is now {now}"
    if arguments is None:
        return "it is now a method" if "." in names and inspect.isfunction(thing) else None
    if (new := _signature(thing)) is None:
        return "it cannot be called"
    if bool(is_async) != inspect.iscoroutinefunction(thing):
        return "it is no longer async" if is_async else "it is now async"
    return refusal(inspect.signature(eval(f"lambda {arguments[1:-1]}: None")), new)


def refusal(old, new):
    """Why `new` does not take every call that `old` took, with the same meaning, or None."""
    now = list(new.parameters.values())
    in_order = [p for p in now if p.kind in _POSITIONAL]
    served = set()
    for place, was in enumerate(old.parameters.values()):
        if was.kind in _VARIADIC:
            found = [p for p in now if p.kind is was.kind]
            if was.kind is Parameter.VAR_POSITIONAL and len(in_order) > place:
                found = []  # a new argument would take the first of them
        elif was.kind is Parameter.POSITIONAL_ONLY:
            found = in_order[place : place + 1]
        else:
            among = in_order[place : place + 1] if was.kind in _POSITIONAL else now
            by_name = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)
            found = [p for p in among if p.name == was.name and p.kind in by_name]
        if not found:
            return f"{was.name} is gone or has moved"
        if was.default is not was.empty and found[0].default is was.empty:
            return f"{was.name} has lost its default"
        served.add(found[0].name)
    for each in now:
        if each.name not in served and each.kind not in _VARIADIC and each.default is each.empty:
            return f"{each.name} is new and has no default"
    return None
