"""Keeps a front process alive. Starting one reads the disk, so a thread does it."""

import os
import signal
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Final

from plc_supervisor.engine import notify
from plc_supervisor.engine.messages import RENEW_EXIT

STOP_SIGNALS: Final = (signal.SIGTERM, signal.SIGINT)
_FIRST_PAUSE_S: Final = 0.1
_LONGEST_PAUSE_S: Final = 5.0
_SETTLED_S: Final = 10.0  # a front that lived this long resets the back-off


def leave_real_time() -> None:
    """Give the calling thread, and all that it starts, the ordinary scheduling policy."""
    with suppress(OSError):
        policy = os.sched_getscheduler(0)
        flag = policy & os.SCHED_RESET_ON_FORK  # clearing it would need a privilege
        if policy ^ flag in (os.SCHED_FIFO, os.SCHED_RR):
            os.sched_setscheduler(0, os.SCHED_OTHER | flag, os.sched_param(0))


class FrontProcess:
    """Runs `command` with the number of its end of a socketpair as the last argument.

    The callbacks run in its thread: `started` takes over the engine's end of the pair,
    and `ended` is told in words how a front was lost.
    """

    def __init__(
        self,
        command: Sequence[str],
        started: Callable[[socket.socket], None],
        ended: Callable[[str], None],
    ) -> None:
        self._command, self._started, self._ended = command, started, ended
        self._stopping = threading.Event()
        self._process: subprocess.Popen[bytes] | None = None
        self._killed = False
        self._replaced_because: str | None = None
        self._thread = threading.Thread(target=self._keep, name="front process", daemon=True)

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Expect the front to exit. If it is down, one more is started to write the journal."""
        self._stopping.set()

    def replace(self, how: str) -> None:
        """Kill the front without waiting for it. `ended` is told `how`, and another is started."""
        if self._process is not None:
            self._replaced_because = how
            self._process.kill()

    def kill(self) -> None:
        self._killed = True
        self._stopping.set()
        if self._process is not None:
            self._process.kill()
        self._thread.join(1.0)

    def _keep(self) -> None:
        # The front inherits this mask, so a signal to the whole group leaves it to finish its work.
        signal.pthread_sigmask(signal.SIG_BLOCK, (*STOP_SIGNALS, signal.SIGHUP))
        leave_real_time()
        pause_s = _FIRST_PAUSE_S
        while not self._killed:
            is_last, began = self._stopping.is_set(), time.monotonic()
            try:
                code = self._run_one()
            except OSError as error:
                how = f"could not be started: {error}"
            else:
                if code == RENEW_EXIT:
                    continue
                if code == 0 and self._stopping.is_set():
                    return
                how = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
            if is_last or self._killed:
                return
            self._ended(self._replaced_because or how)
            self._replaced_because = None
            if time.monotonic() - began > _SETTLED_S:
                pause_s = _FIRST_PAUSE_S
            self._stopping.wait(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    def _run_one(self) -> int:
        ours, theirs = socket.socketpair()
        with theirs:
            try:
                self._process = subprocess.Popen(
                    [*self._command, str(theirs.fileno())],
                    stdin=subprocess.DEVNULL,
                    env={k: v for k, v in os.environ.items() if k not in notify.VARIABLES},
                    pass_fds=[theirs.fileno()],
                )
            except OSError:
                ours.close()
                raise
        self._started(ours)
        return self._process.wait()
