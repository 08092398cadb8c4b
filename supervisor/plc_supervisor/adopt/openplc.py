"""What we read and run, but OpenPLC v3 cannot compile, in the source or in the adopted text."""

from collections.abc import Iterator

from plc_supervisor.st import tree as t
from plc_supervisor.st.application import Application
from plc_supervisor.st.types import Array, Elementary, Family, Record, Variable, family, innermost


def beyond_openplc(application: Application) -> Iterator[tuple[int, str]]:
    """Each with its line."""
    for variable in application.globals:
        if variable.address and not isinstance(variable.type, Elementary):
            yield variable.line, "an array or a structure at an address"
        yield from _held_block(variable, is_member=False)
    for type in (each for each in application.types if isinstance(each, Record)):
        for variable in type.variables.values():
            yield from _held_block(variable, is_member=type.kind == "STRUCT")
        for node in t.walk(type.body):
            match node:
                case t.Invoke(call=t.Standard() | t.Call(unit=Record(kind="FUNCTION"))):
                    yield node.line, "a function whose result is not used"
                case t.Call(unit=Record(kind="FUNCTION", is_foreign=False, variables=own)) if (
                    not own
                ):
                    yield node.line, "a function with no variables"
                case t.For() if family(node.counter.type) is Family.BITS:
                    yield node.line, "a FOR that counts in a BYTE or a WORD"


def _held_block(variable: Variable, *, is_member: bool) -> Iterator[tuple[int, str]]:
    is_block = getattr(innermost(variable.type), "kind", "") == "FUNCTION_BLOCK"
    if is_block and (is_member or isinstance(variable.type, Array)):
        yield variable.line, "a block within an array or a structure"
