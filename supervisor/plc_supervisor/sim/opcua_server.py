"""An OPC UA server in front of a device's memory, as strict as the PLCs that it stands for."""

from collections.abc import Callable, Mapping
from typing import Any, Final

from asyncua import ua
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.address_space import AddressSpace, AttributeService
from asyncua.server.binary_server_asyncio import BinaryServer, OPCUAProtocol
from asyncua.server.server import Server
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from plc_protocols import opcua_values as values
from plc_protocols.opcua_options import Login, Node, Security
from plc_protocols.opcua_session import node_id, silence_library
from plc_supervisor.settings import opcua_keys
from plc_supervisor.settings.resolved import Device, OpcUa
from plc_supervisor.sim.memory import Memory, Variable
from plc_supervisor.sim.process import SimError
from plc_supervisor.sim.server import cannot_listen

_MAX_NODES: Final = (11705, 11707)  # MaxNodesPerRead and MaxNodesPerWrite
_MOST_LISTED: Final = 1000  # that a browser finds; the others answer too


class _Values(AttributeService):
    """These calls never suspend: that is what makes a request atomic against the scan."""

    def __init__(
        self, space: AddressSpace, memory: Memory, limit: int, on_write: Callable[[], None]
    ) -> None:
        super().__init__(space)
        self.variables: dict[ua.NodeId, Variable] = {}
        self._memory, self._limit, self._on_write = memory, limit, on_write

    def value(self, variable: Variable) -> ua.Variant:
        address, type, count, is_raw, _ = variable
        memory, words = self._memory, type.words * count
        data = memory.read(address, words) if is_raw else memory.load(address, type, words)
        return values.to_variant(data, type, count, values.Shape.natural(type, count))

    def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        if len(params.NodesToRead) > self._limit:
            ua.StatusCode(ua.UInt32(StatusCodes.BadTooManyOperations)).check()
        results = super().read(params)
        for place, item in enumerate(params.NodesToRead):
            if item.AttributeId == AttributeIds.Value and item.NodeId in self.variables:
                results[place] = ua.DataValue(self.value(self.variables[item.NodeId]))
        return results

    async def write(self, params: ua.WriteParameters, user: Any = None) -> list[ua.StatusCode]:
        if len(params.NodesToWrite) > self._limit:
            ua.StatusCode(ua.UInt32(StatusCodes.BadTooManyOperations)).check()
        return [ua.StatusCode(ua.UInt32(self._store(item))) for item in params.NodesToWrite]

    def _store(self, item: ua.WriteValue) -> int:
        variable, given = self.variables.get(item.NodeId), item.Value
        if variable is None:
            return StatusCodes.BadNodeIdUnknown
        address, type, count, is_raw, is_writable = variable
        if not is_writable or item.AttributeId != AttributeIds.Value:
            return StatusCodes.BadNotWritable
        if item.IndexRange or given.SourceTimestamp or given.ServerTimestamp:
            return StatusCodes.BadWriteNotSupported
        if not given.Value or values.Shape.of(given.Value) != values.Shape.natural(type, count):
            return StatusCodes.BadTypeMismatch
        try:
            data = values.to_words(given.Value, type, count)
        except ValueError:
            return StatusCodes.BadOutOfRange
        if is_raw:
            self._memory.write(address, data)
        else:
            self._memory.store(address, type, data)
        self._on_write()
        return StatusCodes.Good


class _Users:
    """Admits exactly the user of the configuration."""

    def __init__(self, login: Login) -> None:
        self._login = login

    def get_user(
        self, _server: object, username: Any = None, password: Any = None, certificate: Any = None
    ) -> User | None:
        login = self._login
        keys = login.user_keys or login.application
        known = keys is None or certificate == keys.certificate
        admitted = known and (username, password) == (login.user, login.password)
        return User(role=UserRole.User) if admitted else None


class _Listener(BinaryServer):
    is_cut = False

    def _make_protocol(self) -> OPCUAProtocol:
        protocol = _Connection(
            self.iserver, self._policies, self.clients, self.closing_tasks, self.limits
        )
        protocol.listener = self
        return protocol


class _Connection(OPCUAProtocol):
    listener: _Listener

    def data_received(self, data: bytes) -> None:
        if not self.listener.is_cut:
            super().data_received(data)


class OpcUaServer:
    """`on_write` is called after each write. While `is_cut` is set, requests vanish."""

    def __init__(
        self,
        device: Device,
        opcua: OpcUa,
        variables: Mapping[Node, Variable],
        memory: Memory,
        on_write: Callable[[], None],
    ) -> None:
        silence_library()
        self._device, self._opcua, self._variables = device, opcua, variables
        users: Any = _Users(opcua.login)
        self._server = server = Server(user_manager=users)
        self._values = _Values(server.iserver.aspace, memory, opcua.max_nodes, on_write)
        self._listener = _Listener(server.iserver, device.host, device.port, server.limits)

    @property
    def is_cut(self) -> bool:
        return self._listener.is_cut

    @is_cut.setter
    def is_cut(self, cut: bool) -> None:
        self._listener.is_cut = cut

    async def prepare(self) -> None:
        """This takes seconds, so it comes before the first scan."""
        server = self._server
        await server.init()
        server.set_endpoint(self._device.url)
        server.disable_clock()
        await self._secure()
        for number in _MAX_NODES:
            limit = ua.Variant(self._opcua.max_nodes, ua.VariantType.UInt32)
            await server.get_node(number).write_value(limit)
        indexes = await self._namespaces()
        for node, variable in self._variables.items():
            identity = node_id(node, indexes[node.namespace])
            self._values.variables[identity] = variable
            if len(self._values.variables) <= _MOST_LISTED and identity.NamespaceIndex:
                name = ua.QualifiedName(node.identifier[2:], identity.NamespaceIndex)
                value = self._values.value(variable)
                added = await server.nodes.objects.add_variable(identity, name, value)
                await added.set_writable(variable.is_writable)
        await server._setup_server_nodes()
        await server.iserver.start()
        server.iserver.attribute_service = self._values
        self._listener.set_policies(server._policies)

    async def open(self) -> None:
        try:
            await self._listener.start()
        except OSError as error:
            raise cannot_listen(self._device.host, self._device.port, error) from error

    async def _namespaces(self) -> dict[int | str, int]:
        indexes: dict[int | str, int] = {}
        used = dict.fromkeys(node.namespace for node in self._variables)
        for index in range(2, 1 + max((n for n in used if isinstance(n, int)), default=0)):
            await self._server.register_namespace(f"urn:plc-supervisor:sim:{index}")
        for name in used:
            is_index = isinstance(name, int)
            indexes[name] = (
                int(name) if is_index else await self._server.register_namespace(str(name))
            )
        return indexes

    async def _secure(self) -> None:
        server, login, pinned = self._server, self._opcua.login, self._opcua.server_certificate
        token: Any = ua.UserNameIdentityToken if login.user else ua.AnonymousIdentityToken
        server.set_identity_tokens([ua.X509IdentityToken if login.user_keys else token])
        if pinned is None or login.server_certificate is None:
            server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
            return
        path = pinned.with_suffix(".key")
        try:
            data = path.read_bytes()
            keys = opcua_keys.key_pair(login.server_certificate, data, None)
        except (OSError, opcua_keys.UnusableError):
            raise SimError(
                f"needs the private key of its server_certificate in {path}; make a pair for "
                "the simulator, or remove the certificates from a copy of the configuration"
            ) from None
        await server.load_certificate(keys.certificate, "der")
        await server.load_private_key(keys.key, None, "der")
        mode = "SignAndEncrypt" if login.security is Security.ENCRYPT else "Sign"
        server.set_security_policy([ua.SecurityPolicyType[f"{login.policy}_{mode}"]])
