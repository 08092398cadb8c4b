"""Checks the arguments of a method call, which asyncua does not."""

from collections.abc import Sequence

from asyncua import ua

from plc_supervisor.front.opcua.variable import GOOD, status


def check_arguments(
    given: Sequence[ua.Variant], kinds: Sequence[ua.VariantType], *, required: int = 0
) -> tuple[ua.CallMethodResult, str] | None:
    """The answer and its reason, if the arguments are not scalars of these types."""
    result = ua.CallMethodResult()
    signature = f"the method takes ({', '.join(kind.name for kind in kinds)})"
    if not required <= len(given) <= len(kinds):
        too_few = len(given) < required
        result.StatusCode = status("BadArgumentsMissing" if too_few else "BadTooManyArguments")
        return result, f"{signature}, and was given {len(given)}"
    fits = [
        (each.VariantType is kind and not each.is_array)
        or (each.VariantType is ua.VariantType.Null and place >= required)
        for place, (each, kind) in enumerate(zip(given, kinds, strict=False))
    ]
    if all(fits):
        return None
    result.StatusCode = status("BadInvalidArgument")
    result.InputArgumentResults = [GOOD if fit else status("BadTypeMismatch") for fit in fits]
    return result, f"{signature}; argument {fits.index(False) + 1} has another type"
