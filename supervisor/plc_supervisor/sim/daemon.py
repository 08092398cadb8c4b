"""A real `plcsup run` beside a rig: start it, ask it, kill it."""

import asyncio
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Final, Protocol, Self

from plc_supervisor.core.report import Outcome
from plc_supervisor.core.states import State
from plc_supervisor.sim.process import SimError, signal_group, spawn

Json = dict[str, Any]

_POLL_S: Final = 0.05
_STOP_S: Final = 30.0


class Control(Protocol):
    """The daemon's control client, which lies in a layer that the simulator may not import."""

    def status(self) -> Json: ...

    def command(self, verb: str, cell: str | None = None, **arguments: Any) -> Json: ...


class Daemon:
    """Supervises a configuration of one cell. Leaving `async with` kills it.

    `silence` is what `control` raises while no daemon answers. `prefix` goes before the command.
    """

    def __init__(
        self,
        config: Path,
        log: Path,
        control: Control,
        silence: type[Exception],
        prefix: Sequence[str] = (),
    ) -> None:
        self.config, self.log, self._prefix = config, log, prefix
        self._control, self._silence = control, silence
        self._process: asyncio.subprocess.Process | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.kill()

    async def start(self) -> None:
        command = [*self._prefix, sys.executable, "-m", "plc_supervisor", "run", str(self.config)]
        with self.log.open("ab") as log:
            self._process = await spawn(
                command, stdin=asyncio.subprocess.DEVNULL, stdout=log, stderr=log
            )

    async def kill(self) -> None:
        """SIGKILL for the engine and the front."""
        if self._process:
            signal_group(self._process, signal.SIGKILL)
            await self._process.wait()

    async def stop(self) -> int:
        """SIGTERM. Returns the exit code."""
        process = self._started()
        process.terminate()
        return await asyncio.wait_for(process.wait(), _STOP_S)

    def freeze(self) -> None:
        signal_group(self._started(), signal.SIGSTOP)

    def thaw(self) -> None:
        signal_group(self._started(), signal.SIGCONT)

    async def status(self) -> Json:
        """The cell's entry in `plcsup status --json`."""
        cell: Json = (await asyncio.to_thread(self._control.status))["cells"][0]
        return cell

    async def until(
        self, condition: Callable[[Json], object], what: str, timeout_s: float = 30.0
    ) -> Json:
        """The first status that meets the condition. `what` names it for the error."""
        loop, seen = asyncio.get_running_loop(), "it does not answer"
        deadline = loop.time() + timeout_s
        while loop.time() < deadline:
            if (code := self._started().returncode) is not None:
                ending = "\n".join(self.log.read_text(errors="replace").splitlines()[-20:])
                raise SimError(f"the supervisor ended with code {code}:\n{ending}")
            with suppress(self._silence):
                if condition(cell := await self.status()):
                    return cell
                reasons = [
                    f"{plc['name']}: {plc['reason']}" for plc in cell["plcs"] if plc["reason"]
                ]
                seen = "; ".join([f"it is {cell['state']}: {cell['reason']}", *reasons])
            await asyncio.sleep(_POLL_S)
        raise SimError(f"the supervisor did not report {what} within {timeout_s:g} s; {seen}")

    async def until_redundant(self, timeout_s: float = 30.0) -> str:
        """Wait until every standby is qualified, and return the primary's name."""

        def is_in_step(cell: Json) -> bool:
            standbys = (plc for plc in cell["plcs"] if plc["name"] != cell["primary"])
            return cell["state"] == State.REDUNDANT and all(plc["qualified"] for plc in standbys)

        return str((await self.until(is_in_step, "all PLCs in step", timeout_s))["primary"])

    async def command(self, verb: str, **arguments: Any) -> Json:
        """Give a command, confirm it if asked to, and raise SimError unless it is done."""
        result = await asyncio.to_thread(self._control.command, verb, **arguments)
        if result["outcome"] == Outcome.CONFIRM:
            arguments |= {key: result.get(key) for key in ("plc", "off", "token")}
            result = await asyncio.to_thread(
                self._control.command, verb, confirmed=True, **arguments
            )
        if result["outcome"] != Outcome.DONE:
            raise SimError(f"{verb}: {result['outcome']}: {result['message']}")
        return result

    def _started(self) -> asyncio.subprocess.Process:
        if self._process is None:
            raise SimError("the supervisor was never started")
        return self._process
