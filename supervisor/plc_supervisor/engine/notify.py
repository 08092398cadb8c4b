"""Tells a service manager how the daemon is, by the sd_notify protocol. Nothing here waits."""

import asyncio
import os
import socket
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Final

VARIABLES: Final = ("NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID")
_MAX_STATUS: Final = 200


class Notifier:
    """Does nothing without NOTIFY_SOCKET. A message that cannot be sent at once is dropped."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        address = environment.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._socket: socket.socket | None = None
        self._feed_s = 0.0
        if address.startswith(("/", "@")):
            self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
            self._socket.setblocking(False)
            with suppress(ValueError, OverflowError):
                if int(environment.get("WATCHDOG_PID", os.getpid())) == os.getpid():
                    self._feed_s = int(environment.get("WATCHDOG_USEC", 0)) / 2e6

    def ready(self, status: str) -> None:
        line = status.partition("\n")[0][:_MAX_STATUS]
        self._send(f"READY=1\nSTATUS={line}")

    def reloading(self) -> None:
        now = time.monotonic_ns() // 1000
        self._send(f"RELOADING=1\nMONOTONIC_USEC={now}\nSTATUS=reloading the configuration")

    def stopping(self) -> None:
        self._send("STOPPING=1\nSTATUS=telling each primary to hold")

    async def feed_watchdog(self) -> None:
        """Run this on the loop that supervises, so that a frozen loop feeds nothing."""
        while self._feed_s > 0:
            self._send("WATCHDOG=1")
            await asyncio.sleep(max(self._feed_s, 0.001))

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()

    def _send(self, text: str) -> None:
        if self._socket is not None:
            with suppress(OSError):
                self._socket.sendto(text.encode(errors="replace"), self._address)
