"""Passes a user's command to the model, and turns the outcome into a status code."""

from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from typing import Final, NamedTuple

from asyncua import ua

from plc_supervisor.core.report import Outcome, Verb
from plc_supervisor.front.model import UNKNOWN, Command, Model, RequestError
from plc_supervisor.front.opcua.variable import Variable, status

_STATUSES: Final[dict[str, str]] = {
    Outcome.DONE: "Good",
    Outcome.UNPROTECTED: "UncertainSubNormal",
    Outcome.CONFIRM: "BadRequestNotComplete",
    Outcome.REFUSED: "BadInvalidState",
    Outcome.FAILED: "BadRequestInterrupted",
    UNKNOWN: "BadTimeout",
}


class Answer(NamedTuple):
    code: ua.StatusCode
    outcome: str
    message: str
    plc: str | None = None
    off: tuple[str, ...] = ()


class Desk:
    """Where the commands for one cell are handed in."""

    def __init__(
        self, model: Model, last_command: Variable, catch_up: Callable[[], Awaitable[None]]
    ) -> None:
        self._model, self._last_command, self._catch_up = model, last_command, catch_up

    async def submit(self, command: Command, user: str) -> Answer:
        """Once this returns, a read shows the command's effect."""
        try:
            result = await self._model.command(command, user)
        except RequestError as error:
            wrong = "BadOutOfRange" if command.verb is Verb.SET else "BadInvalidArgument"
            name = "BadServerTooBusy" if error.code == "busy" else wrong
            return Answer(status(name), Outcome.REFUSED.value, str(error))
        await self._catch_up()
        outcome = result["outcome"]
        code = status(_STATUSES[outcome])
        return Answer(code, outcome, result["message"], result["plc"], tuple(result["off"]))

    def refuse(self, command: Command, user: str, code: ua.StatusCode, reason: str) -> Answer:
        self._model.refuse(command, user, reason)
        return Answer(code, Outcome.REFUSED.value, reason)

    async def report(self, command: Command, user: str, answer: Answer) -> None:
        """Show the reason to clients that drop the outputs of a call that was not Good."""
        what = " ".join(filter(None, (command.verb.value, command.tag, command.plc)))
        text = f"{what} by {user}: {answer.outcome}: {answer.message}"
        variant = ua.Variant(text, ua.VariantType.String)
        await self._last_command.publish(variant, datetime.now(UTC), status("Good"))
