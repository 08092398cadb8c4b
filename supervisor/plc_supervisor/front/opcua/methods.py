"""A cell's methods: who may call each, with what, and what comes back."""

import secrets
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Final, NamedTuple

from asyncua import ua

from plc_supervisor.core.report import Outcome, Verb
from plc_supervisor.front.model import Command
from plc_supervisor.front.opcua.arguments import check_arguments
from plc_supervisor.front.opcua.commands import Answer, Desk
from plc_supervisor.front.opcua.security import Role, caller
from plc_supervisor.front.opcua.space import Space, standard
from plc_supervisor.front.opcua.variable import status

CONFIRM_S: Final = 60.0
_MAX_NAME: Final = 100
_STRING: Final = ua.VariantType.String


def _argument(name: str, description: str) -> ua.Argument:
    text = ua.LocalizedText(description)
    return ua.Argument(ua.String(name), standard(_STRING.value), ua.Int32(-1), [], text)


_PLC: Final = _argument("Plc", "The PLC's name; empty for the default")
_CODE: Final = _argument("Confirmation", "The code that came with the risk; empty to ask for it")
_OUTPUTS: Final = (
    _argument("Outcome", "done, confirm, refused, failed or unknown"),
    _argument("Message", "What happened, the reason for a refusal, or the risk to confirm"),
)


class _Method(NamedTuple):
    verb: Verb
    role: Role
    inputs: Sequence[ua.Argument]
    description: str


_METHODS: Final = (
    _Method(Verb.SWITCHOVER, Role.OPERATOR, [_PLC], "Hand over to a qualified standby"),
    _Method(Verb.FAILOVER, Role.ENGINEER, [_PLC, _CODE], "Force a PLC to drive, at a risk"),
    _Method(Verb.PAUSE, Role.OPERATOR, [], "Suspend automatic failover"),
    _Method(Verb.RESUME, Role.OPERATOR, [], "Allow automatic failover again"),
    _Method(Verb.RESYNC, Role.OPERATOR, [_PLC], "Send the full image again; lifts Disqualify"),
    _Method(Verb.DISQUALIFY, Role.ENGINEER, [_PLC], "Keep a standby from being promoted"),
)


class _Offer(NamedTuple):
    code: str
    command: Command
    expires_at: float


def declare_methods(
    space: Space, cell_type: ua.NodeId, methods: dict[ua.NodeId, "Methods"]
) -> None:
    """Clients may call the type's method on a cell, in place of the cell's own."""

    async def call(
        method: _Method, node: ua.NodeId, *given: ua.Variant
    ) -> ua.CallMethodResult | ua.StatusCode:
        if node not in methods:
            return status("BadMethodInvalid")
        return await methods[node].call(method, node, *given)

    for method in _METHODS:
        name = method.verb.title()
        space.add_method(
            cell_type, name, method.description, _signature(method), partial(call, method)
        )


def _signature(method: _Method) -> tuple[Sequence[ua.Argument], Sequence[ua.Argument]]:
    return method.inputs, (*_OUTPUTS, _CODE) if method.verb is Verb.FAILOVER else _OUTPUTS


class Methods:
    def __init__(self, space: Space, node: ua.NodeId, cell: str, desk: Desk) -> None:
        self._node, self._cell, self._desk = node, cell, desk
        self._offers: dict[str, _Offer] = {}  # by user
        for method in _METHODS:
            callback = partial(self.call, method)
            space.add_method(
                node, method.verb.title(), method.description, _signature(method), callback
            )

    async def call(
        self, method: _Method, node: ua.NodeId, *given: ua.Variant
    ) -> ua.CallMethodResult:
        who, command = caller(), Command(method.verb, self._cell)
        result, code = ua.CallMethodResult(), ""
        refuse = partial(self._desk.refuse, command, who.name)
        if who.role < method.role:
            reason = f"{method.verb} needs the role {method.role.name.lower()}"
            answer = refuse(status("BadUserAccessDenied"), reason)
        elif node != self._node:
            answer = refuse(status("BadMethodInvalid"), f"call it on the object {self._cell}")
        elif fault := check_arguments(given, [_STRING] * len(method.inputs)):
            result = fault[0]
            answer = refuse(result.StatusCode, fault[1])
        elif any(len(each.Value or "") > _MAX_NAME for each in given):
            reason = f"an argument has at most {_MAX_NAME} characters"
            answer = refuse(status("BadInvalidArgument"), reason)
        else:
            plc, confirmation = [*(each.Value for each in given), None, None][:2]
            command = replace(command, plc=plc or None)
            answer, code = await self._submit(command, who.name, confirmation)
        await self._desk.report(command, who.name, answer)
        outputs = (answer.outcome, answer.message, code)[: len(_signature(method)[1])]
        result.StatusCode = answer.code
        result.OutputArguments = [ua.Variant(text, _STRING) for text in outputs]
        return result

    async def _submit(
        self, command: Command, user: str, confirmation: str | None
    ) -> tuple[Answer, str]:
        """A code confirms one risk, once, for the user who was told of it."""
        if confirmation:
            offer = self._offers.pop(user, None)
            if (
                offer is None
                or offer.code != confirmation
                or command.plc not in (None, offer.command.plc)
                or time.monotonic() > offer.expires_at
            ):
                reason = "the confirmation is not valid; call without one to learn the risk"
                return self._desk.refuse(command, user, status("BadInvalidArgument"), reason), ""
            command = offer.command
        answer = await self._desk.submit(command, user)
        if answer.outcome != Outcome.CONFIRM:
            return answer, ""
        code = secrets.token_hex(3)
        confirmed = replace(command, plc=answer.plc, off=answer.off, confirmed=True)
        self._offers[user] = _Offer(code, confirmed, time.monotonic() + CONFIRM_S)
        how = f"To accept this, call again within {CONFIRM_S:g} s with the confirmation {code}"
        return answer._replace(message=f"{answer.message} {how}"), code
