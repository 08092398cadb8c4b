"""Decides which clients and users get in, from the files as they are now."""

import asyncio
import time
from collections.abc import Callable
from pathlib import Path
from typing import Final

from asyncua.common.utils import ServiceError
from asyncua.ua.status_codes import StatusCodes

from plc_supervisor.core.report import Detail
from plc_supervisor.front.limits import RateLimit
from plc_supervisor.front.opcua.security import limits
from plc_supervisor.front.opcua.security.certificates import Certificate
from plc_supervisor.front.opcua.security.files import SecurityError
from plc_supervisor.front.opcua.security.lockout import LockOut
from plc_supervisor.front.opcua.security.trust import TrustList
from plc_supervisor.front.opcua.security.users import User, Users, has_password
from plc_supervisor.journal.records import Record

Report = Callable[[Record], None]
_REFUSALS_PER_S: Final = 2


def refusal(status: int) -> Exception:
    """Raising this answers the request with a service fault."""
    error: Exception = ServiceError(status)
    return error


class Gate:
    def __init__(self, data_dir: Path, report: Report | None) -> None:
        self._file, self._trust, self._report = Users(data_dir), TrustList(data_dir), report
        self._users: dict[str, User] = {}
        self._damage: str | None = None
        self.is_local = False  # whether the server listens in its mode for no users
        self._by_user = LockOut(limits.FAILURES_PER_USER)
        self._by_client = LockOut(limits.FAILURES_PER_CLIENT)
        self._hashing, self._keeping = asyncio.Lock(), asyncio.Lock()
        # Apart, so that strangers cannot crowd failed logins out of the journal.
        self._rates = {what: RateLimit(_REFUSALS_PER_S) for what in ("login", "client")}
        self._unreported = dict.fromkeys(self._rates, 0)
        self.refresh()

    @property
    def is_secured(self) -> bool:
        return bool(self._users or self._damage)

    @property
    def is_open(self) -> bool:
        """Losing the last user opens nothing until the server has withdrawn to loopback."""
        return self.is_local and not self.is_secured

    def refresh(self) -> None:
        try:
            self._users, self._damage = self._file.read(), None
        except SecurityError as error:
            if str(error) != self._damage:
                self.note(f"nobody can log in to OPC UA: {error}", what="error")
            self._users, self._damage = {}, str(error)

    def admits(self, user: User | None, client: Certificate | None) -> bool:
        """Whether a login still holds. None is the anonymous user, or an unsecured channel."""
        if user is None or client is None:
            return self.is_open
        return self._users.get(user.name) == user and not client.flaw and self._trust.has(client)

    async def check_client(self, client: Certificate, address: str) -> None:
        """For a client that has shown, by opening the channel, that it holds the key."""
        if client.flaw:
            status, why = StatusCodes.BadCertificateInvalid, client.flaw
        elif not self._trust.has(client):
            status, why = StatusCodes.BadCertificateUntrusted, "see `plcsup cert`"
            async with self._keeping:
                await asyncio.to_thread(self._trust.reject, client)
        else:
            return
        reason = f"the OPC UA client {client.subject} is not trusted: {why}"
        self._note_refusal("client", reason, address=address, certificate=client.thumbprint)
        raise refusal(status)

    async def log_in(self, name: str, password: str, client: Certificate, address: str) -> User:
        """Failures count for each client, so that one cannot lock a user out of the others."""
        name, station = name[:65], client.thumbprint
        # One at a time: that bounds the memory, and no guess overtakes the count.
        async with self._hashing:
            now, user, key = time.monotonic(), self._users.get(name), (station, name)
            if self._by_user.is_locked(key, now) or self._by_client.is_locked(station, now):
                why = "locked out after too many failures"
            else:
                # Counted first, because hanging up cancels this call.
                self._by_user.fail(key, now)
                if await asyncio.to_thread(has_password, user, password) and user:
                    self._by_user.forgive(key)
                    return user
                self._by_client.fail(station, now)
                why = "wrong password" if user else "no such user"
        # An unknown name may be a password that was typed into the wrong field.
        shown = user.name if user else None
        reason = f"an OPC UA login failed: {why}"
        self._note_refusal("login", reason, user=shown, address=address, certificate=station)
        raise refusal(StatusCodes.BadUserAccessDenied)

    def note(self, reason: str, **details: Detail) -> None:
        if self._report:
            self._report(Record(time.time(), None, "security", reason, None, details))

    def _note_refusal(self, what: str, reason: str, **details: Detail) -> None:
        if self._rates[what].allow():
            unreported, self._unreported[what] = self._unreported[what], 0
            self.note(reason, what=what, outcome="refused", unreported=unreported, **details)
        else:
            self._unreported[what] += 1
