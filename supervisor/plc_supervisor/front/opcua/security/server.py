"""The server, which follows the users file: open on loopback without users, secured with them."""

import asyncio
import logging
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Final

from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.server.server import Server
from asyncua.ua.object_ids import ObjectIds
from cryptography import x509

from plc_supervisor.front.opcua.security import limits
from plc_supervisor.front.opcua.security.certificates import OWN_CERTIFICATE, node_uri, own_identity
from plc_supervisor.front.opcua.security.gate import Gate, Report
from plc_supervisor.front.opcua.security.listener import Listener
from plc_supervisor.front.opcua.security.session import Services, WriteHandler
from plc_supervisor.settings.resolved import Listen, Settings

_WATCH_S: Final = 0.5
_NAME: Final = "plc-supervisor"
_POLICIES: Final = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]


class SecuredServer(Server):
    iserver: Services

    def __init__(self, listen: Listen, gate: Gate) -> None:
        super().__init__(Services(gate))
        self._listen, self._gate = listen, gate
        self._watcher: asyncio.Task[None] | None = None
        self._stopping = asyncio.Event()
        self.name = self.manufacturer_name = _NAME
        self.product_uri = f"urn:{_NAME}"
        self.application_type = ua.ApplicationType.Server
        chunks = 2 * limits.REQUEST_BYTES // limits.MIN_CHUNK_BYTES
        self.limits = TransportLimits(
            limits.CHUNK_BYTES, limits.CHUNK_BYTES, chunks, limits.REQUEST_BYTES
        )

    async def start(self) -> None:
        self._gate.refresh()
        await self._open()
        await self.iserver.start()
        self._watcher = asyncio.create_task(self._watch())

    async def stop(self) -> None:
        self._stopping.set()
        if self._watcher:
            await self._watcher
        await self._shut()
        await super().stop()

    async def _open(self) -> None:
        secured = self._gate.is_secured
        self._gate.is_local = not secured
        listen = self._listen if secured else self._listen.on_loopback()
        host = f"[{listen.host}]" if ":" in listen.host else listen.host
        self.set_endpoint(f"opc.tcp://{host}:{listen.port}")
        self.set_security_policy(_POLICIES if secured else [ua.SecurityPolicyType.NoSecurity])
        self.set_identity_tokens(
            [ua.UserNameIdentityToken if secured else ua.AnonymousIdentityToken]
        )
        self._policies = []
        self.iserver.endpoints.clear()
        await self._setup_server_nodes()
        for factory in self._policies:
            factory.permission_ruleset = None  # the channel decides, whatever its policy
        listener = Listener(self.iserver, listen.host, listen.port, self.limits)
        listener.set_policies(self._policies)
        await listener.start()
        self.bserver = listener

    async def _shut(self) -> None:
        listener, self.bserver = self.bserver, None
        if listener:
            await listener.stop()
        for session in self.iserver.sessions:
            await session.end()

    async def _watch(self) -> None:
        failure = None
        while not await self._is_stopped_within(_WATCH_S):
            self._gate.refresh()
            for session in self.iserver.sessions:
                if session.is_activated() and not session.is_admitted:
                    await session.end()
                    if session.account:
                        reason = "an OPC UA session was ended: its login no longer holds"
                        self._gate.note(reason, what="revoked", user=session.account.name)
            if self.bserver is None or self._gate.is_local == self._gate.is_secured:
                failure = await self._reopen(failure)

    async def _is_stopped_within(self, seconds: float) -> bool:
        try:
            return await asyncio.wait_for(self._stopping.wait(), seconds)
        except TimeoutError:
            return False

    async def _reopen(self, last_failure: str | None) -> str | None:
        await self._shut()
        try:
            await self._open()
        except OSError as error:
            if str(error) != last_failure:
                self._gate.note(f"the OPC UA server cannot listen: {error}", what="error")
            return str(error)
        url = self.endpoint.geturl()
        if not self._gate.is_local:
            self._gate.note(f"{url} now needs encryption and a login", what="secured")
        else:
            self._gate.note(f"no users are left, so only {url} serves, read-only", what="warning")
        return None


async def make_server(settings: Settings, report: Report | None = None) -> Server:
    """Initialised and secured, but not started. `report` gets the events for the journal."""
    if settings.opcua is None:
        raise ValueError("the configuration has no [opcua] table")
    # Its messages can hold whole requests, and so passwords.
    logger = logging.getLogger("asyncua")
    logger.handlers, logger.propagate = [logging.NullHandler()], False
    logger.setLevel(logging.CRITICAL + 1)

    name = settings.etcd.node if settings.etcd else None
    own, key = await asyncio.to_thread(own_identity, settings.data_dir, settings.opcua.host, name)
    gate = Gate(settings.data_dir, report)
    if own.flaw:
        gate.note(f"clients may refuse the OPC UA server's certificate: {own.flaw}", what="warning")
    if name and own.uri != node_uri(name):
        gate.note(
            f"other nodes list this OPC UA server as {node_uri(name)}, but its certificate says "
            f"{own.uri}; delete or replace {settings.data_dir / OWN_CERTIFICATE} and restart",
            what="warning",
        )
    server = SecuredServer(settings.opcua, gate)
    server.iserver.certificate = x509.load_der_x509_certificate(own.der)
    server.iserver.private_key = key
    await server.init()
    await server.set_application_uri(str(own.uri))
    await server.set_build_info(
        server.product_uri, _NAME, _NAME, version(_NAME), "", datetime.now(UTC)
    )
    for service, limit in limits.PER_REQUEST.items():
        node = getattr(ObjectIds, f"Server_ServerCapabilities_OperationLimits_{service}")
        await server.get_node(node).write_value(limit, ua.VariantType.UInt32)
    return server


def on_write(server: Server, handler: WriteHandler) -> None:
    """Give every write of a client to `handler`. The server itself never stores one."""
    if not isinstance(server, SecuredServer):
        raise TypeError("on_write needs a server from make_server")
    server.iserver.write_handler = handler
