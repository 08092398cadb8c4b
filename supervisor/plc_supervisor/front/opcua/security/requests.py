"""Checks every request on a connection before asyncua serves it."""

# asyncua's processor has no annotations.
# mypy: allow-untyped-calls

import asyncio
from contextlib import suppress
from typing import Any, Final

from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import Buffer
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary

from plc_supervisor.front.opcua.security import limits
from plc_supervisor.front.opcua.security.certificates import Certificate
from plc_supervisor.front.opcua.security.files import SecurityError
from plc_supervisor.front.opcua.security.gate import refusal
from plc_supervisor.front.opcua.security.session import Services, Session
from plc_supervisor.front.opcua.security.users import User


def _requests(names: str) -> frozenset[ua.NodeId]:
    ids = (getattr(ObjectIds, f"{n}Request_Encoding_DefaultBinary") for n in names.split())
    return frozenset(map(ua.NodeId, ids))


_DISCOVERY: Final = _requests("GetEndpoints FindServers CloseSecureChannel")
_CREATE, _ACTIVATE = _requests("CreateSession"), _requests("ActivateSession")
_COMMANDS: Final = _requests("Write Call")
_IN_SESSION: Final = _COMMANDS | _requests(
    "CloseSession Read HistoryRead Browse TranslateBrowsePathsToNodeIds RegisterNodes "
    "UnregisterNodes CreateSubscription ModifySubscription DeleteSubscriptions "
    "TransferSubscriptions SetPublishingMode Publish Republish CreateMonitoredItems "
    "ModifyMonitoredItems DeleteMonitoredItems SetMonitoringMode"
)
_NONCE_BYTES: Final = 32


class Channel(UaProcessor):
    """Carries one session at a time. A service that is not listed above is refused."""

    session: Session | None

    def __init__(
        self, services: Services, transport: asyncio.Transport, sizes: TransportLimits
    ) -> None:
        super().__init__(services, transport, sizes)
        self._services, self._gate = services, services.gate
        self._address = str(self.name[0]) if self.name else "unknown"
        self._commands: set[asyncio.Task[None]] = set()
        self._in_order = asyncio.Lock()

    @property
    def is_logged_in(self) -> bool:
        return self.session is not None and self.session.is_activated()

    def hang_up(self) -> None:
        self._transport.abort()

    def send_response(self, *args: Any, **kwargs: Any) -> None:
        if self._transport.get_write_buffer_size() > limits.UNSENT_BYTES:
            self.hang_up()
        if not self._transport.is_closing():
            super().send_response(*args, **kwargs)

    async def close(self) -> None:
        self.hang_up()
        if self.session and self.session.link is self:
            self.session.link = None
        for command in self._commands:
            command.cancel()
        await super().close()

    async def process(self, header: ua.Header, body: Buffer) -> bool:
        """False ends the connection. asyncua would carry on after a bad signature."""
        try:
            is_sound = await super().process(header, body)
        except Exception:  # noqa: BLE001 - whatever a client sent, only its connection ends
            return False
        return bool(is_sound) and self._limits.max_send_buffer >= limits.MIN_CHUNK_BYTES

    async def process_message(self, seqhdr: ua.SequenceHeader, body: Buffer) -> bool:
        """Commands wait for PLCs, so they queue apart: reads and publishing must go on."""
        if not self._connection.is_open():
            return False
        if not self.is_logged_in or nodeid_from_binary(body.copy()) not in _COMMANDS:
            return bool(await super().process_message(seqhdr, body))
        if len(self._commands) >= limits.PENDING_COMMANDS:
            nodeid_from_binary(body)
            fault = ua.ServiceFault()
            fault.ResponseHeader.ServiceResult = ua.StatusCode(
                ua.UInt32(StatusCodes.BadServerTooBusy)
            )
            handle = struct_from_binary(ua.RequestHeader, body).RequestHandle
            self.send_response(handle, seqhdr, fault)
            return True
        task = asyncio.create_task(self._command(seqhdr, body))
        self._commands.add(task)
        task.add_done_callback(self._commands.discard)
        return True

    async def _command(self, seqhdr: ua.SequenceHeader, body: Buffer) -> None:
        async with self._in_order:
            with suppress(Exception):
                if await super().process_message(seqhdr, body):
                    return
            self.hang_up()

    async def _process_message(
        self, typeid: ua.NodeId, requesthdr: ua.RequestHeader, seqhdr: Any, body: Buffer
    ) -> Any:
        serve = super()._process_message
        if typeid in _CREATE:
            params = struct_from_binary(ua.CreateSessionParameters, body.copy())
            client = await self._before_create(params)
            try:
                return await serve(typeid, requesthdr, seqhdr, body)
            finally:
                if self.session:
                    self.session.client, self.session.link = client, self
        if typeid in _ACTIVATE:
            login = struct_from_binary(ua.ActivateSessionParameters, body.copy())
            session, account = await self._before_activate(requesthdr.AuthenticationToken, login)
            result = await serve(typeid, requesthdr, seqhdr, body)
            self._take_over(session, account)
            return result
        if typeid not in _DISCOVERY:
            if typeid not in _IN_SESSION:
                raise refusal(StatusCodes.BadServiceUnsupported)
            if self.session is None or self.session.auth_token != requesthdr.AuthenticationToken:
                raise refusal(StatusCodes.BadSessionIdInvalid)
        return await serve(typeid, requesthdr, seqhdr, body)

    async def _trusted_client(self) -> Certificate | None:
        """The certificate that secures the channel, not the one that a request claims."""
        self._gate.refresh()
        if self._gate.is_open:
            return None
        policy = self._connection.security_policy
        if policy.Mode != ua.MessageSecurityMode.SignAndEncrypt:
            raise refusal(StatusCodes.BadSecurityModeInsufficient)
        client = _parse(policy.peer_certificate)
        await self._gate.check_client(client, self._address)
        return client

    async def _before_create(self, params: ua.CreateSessionParameters) -> Certificate | None:
        if client := await self._trusted_client():
            if _parse(params.ClientCertificate) != client:
                raise refusal(StatusCodes.BadCertificateInvalid)
            if params.ClientDescription.ApplicationUri != client.uri:
                raise refusal(StatusCodes.BadCertificateUriInvalid)
            if len(params.ClientNonce or b"") < _NONCE_BYTES:
                raise refusal(StatusCodes.BadNonceInvalid)
        if self.is_logged_in:
            raise refusal(StatusCodes.BadTooManySessions)
        await self._drop_session()
        await self._services.make_room()
        return client

    async def _drop_session(self) -> None:
        session, self.session = self.session, None
        if self._session_watchdog_task:
            self._session_watchdog_task.cancel()
            self._session_watchdog_task = None
        if session:
            await session.close_session()

    async def _before_activate(
        self, token: ua.NodeId, params: ua.ActivateSessionParameters
    ) -> tuple[Session, User | None]:
        client = await self._trusted_client()
        session = self._services.lookup_external_session(token)
        if not isinstance(session, Session) or session.client != client:
            raise refusal(StatusCodes.BadSessionIdInvalid)
        is_moving = session is not self.session
        if is_moving and (self.session or not session.is_activated()):
            raise refusal(StatusCodes.BadSessionIdInvalid)
        account = None
        if client:
            if not isinstance(params.UserIdentityToken, ua.UserNameIdentityToken):
                raise refusal(StatusCodes.BadIdentityTokenRejected)
            try:
                name, secret = self._services.decrypt_user_token(session, params.UserIdentityToken)
            except Exception:  # noqa: BLE001 - one answer, whichever step of decrypting failed
                raise refusal(StatusCodes.BadIdentityTokenInvalid) from None
            account = await self._gate.log_in(name or "", secret or "", client, self._address)
        if session.is_closed:
            raise refusal(StatusCodes.BadSessionIdInvalid)
        # Commands that are still queued must not run under another name.
        if session.is_activated() and account != session.account and (is_moving or self._commands):
            raise refusal(StatusCodes.BadIdentityChangeNotSupported)
        return session, account

    def _take_over(self, session: Session, account: User | None) -> None:
        old = session.link
        if isinstance(old, Channel) and old is not self:
            old.session = None
            old.hang_up()
        session.account, session.link = account, self


def _parse(data: bytes | None) -> Certificate:
    try:
        return Certificate.parse(data or b"")
    except SecurityError:
        raise refusal(StatusCodes.BadCertificateInvalid) from None
