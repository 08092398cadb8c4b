"""Child processes that end with their parent, and calls to them over their standard streams."""

import asyncio
import ctypes
import gc
import os
import pickle
import signal
import sys
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from contextlib import suppress
from typing import Any, Final, TypeVar

import uvloop

_PR_SET_PDEATHSIG: Final = 1
_ANSWER_S: Final = 60.0

T = TypeVar("T")


class SimError(Exception):
    """The simulator cannot do what was asked. The message is for the user."""


async def spawn(command: Sequence[str], **streams: Any) -> asyncio.subprocess.Process:
    """Start a process out of the terminal's reach, which Linux kills when this one ends."""
    bind = None
    if sys.platform == "linux":
        prctl = ctypes.CDLL(None).prctl

        def bind() -> None:
            prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))

    return await asyncio.create_subprocess_exec(
        *command, start_new_session=True, preexec_fn=bind, **streams
    )


def signal_group(process: asyncio.subprocess.Process, number: signal.Signals) -> None:
    """Signal a process from `spawn` together with those that it started."""
    if process.returncode is None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, number)


def die() -> None:
    """Kill this process, but close its sockets first: the kernel would do that last."""
    os.closerange(3, 1 + max(map(int, os.listdir("/dev/fd"))))
    if sys.platform == "linux":
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    signal.raise_signal(signal.SIGKILL)


def run_until_signalled(job: Coroutine[Any, Any, T]) -> T:
    """Run a job. SIGINT, SIGTERM and SIGHUP let it clean up, then raise KeyboardInterrupt."""

    async def main() -> T:
        task = asyncio.ensure_future(job)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            task.get_loop().add_signal_handler(number, lambda: task.cancelling() or task.cancel())
        return await task

    try:
        return asyncio.run(main())
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None


def _pack(message: object) -> bytes:
    body = pickle.dumps(message)
    return len(body).to_bytes(4) + body


async def _unpack(reader: asyncio.StreamReader) -> Any:
    size = int.from_bytes(await reader.readexactly(4))
    return pickle.loads(await reader.readexactly(size))


class Child:
    """The parent's end of a module that runs `serve`."""

    def __init__(self, label: str, process: asyncio.subprocess.Process) -> None:
        self.label, self.process = label, process
        self.is_frozen = False
        self._turn = asyncio.Lock()

    @classmethod
    async def start(
        cls, label: str, module: str, spec: object, fds: Sequence[int], prefix: Sequence[str]
    ) -> "Child":
        command = [*prefix, sys.executable, "-m", module]
        pipe = asyncio.subprocess.PIPE
        child = cls(label, await spawn(command, stdin=pipe, stdout=pipe, pass_fds=fds))
        try:
            await child._exchange(spec)
        except BaseException:
            await child.kill()
            raise
        return child

    @property
    def is_alive(self) -> bool:
        return self.process.returncode is None

    async def call(self, method: str, *arguments: object) -> Any:
        if not self.is_alive:
            raise SimError(f"{self.label} is off")
        if self.is_frozen:
            raise SimError(f"{self.label} hangs")
        return await self._exchange((method, arguments))

    def make_realtime(self) -> bool:
        """Give it the lowest real-time priority. Returns whether that was permitted."""
        if sys.platform != "linux":
            return False
        try:
            os.sched_setscheduler(self.process.pid, os.SCHED_FIFO, os.sched_param(1))
        except OSError:
            return False
        return True

    def freeze(self, frozen: bool) -> None:
        if not self.is_alive:
            raise SimError(f"{self.label} is off")
        self.is_frozen = frozen
        signal_group(self.process, signal.SIGSTOP if frozen else signal.SIGCONT)

    async def kill(self) -> None:
        signal_group(self.process, signal.SIGKILL)
        await self.process.wait()

    async def _exchange(self, message: object) -> Any:
        # Shielded: a cancelled caller must not leave its answer for the next one.
        answer = await asyncio.shield(self._ask(message))
        if isinstance(answer, SimError):
            raise SimError(f"{self.label} {answer}")
        return answer

    async def _ask(self, message: object) -> Any:
        stdin, stdout = self.process.stdin, self.process.stdout
        async with self._turn:
            if stdin is None or stdout is None or stdin.is_closing():
                return SimError("has ended")
            stdin.write(_pack(message))
            try:
                return await asyncio.wait_for(_unpack(stdout), _ANSWER_S)
            except asyncio.IncompleteReadError:
                return SimError("has ended")
            except TimeoutError:
                signal_group(self.process, signal.SIGKILL)
                return SimError("did not answer")


def serve(build: Callable[[Any], Awaitable[object]]) -> None:
    """Build an object from the parent's spec and call its methods until the parent is gone."""

    def answer(message: object) -> None:
        sys.stdout.buffer.write(_pack(message))
        sys.stdout.buffer.flush()

    def fail(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        # A scan that raised must not pass for a simulated hang.
        loop.default_exception_handler(context)
        os._exit(1)

    async def main() -> None:
        loop, reader = asyncio.get_running_loop(), asyncio.StreamReader()
        loop.set_exception_handler(fail)
        await loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(reader), sys.stdin)
        try:
            target = await build(await _unpack(reader))
        except SimError as error:
            answer(error)
            return
        gc.freeze()
        answer(None)
        while True:
            method, arguments = await _unpack(reader)
            try:
                answer(getattr(target, method)(*arguments))
            except SimError as error:
                answer(error)

    with suppress(asyncio.IncompleteReadError, BrokenPipeError):
        uvloop.run(main())
