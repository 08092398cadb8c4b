"""Users, trusted certificates and clients for the operators' OPC UA server.

    operators = Operators(config)  # before the daemon starts
    async with operators.connect("operator") as client: ...

Each user is named after its role. With `users=False` there are none: use `connect(None)`.
"""

import asyncio
import socket
import time
from contextlib import asynccontextmanager, suppress

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from plc_supervisor.front.opcua.security import Role
from plc_supervisor.front.opcua.security.certificates import (
    OWN_CERTIFICATE,
    Certificate,
    self_signed,
)
from plc_supervisor.front.opcua.security.trust import TrustList
from plc_supervisor.front.opcua.security.users import Users
from plc_supervisor.settings.load import load
from plc_supervisor.sim.example import free_ports

PASSWORD = "correct horse battery"
NAMESPACE = "urn:plc-supervisor"


def free_port():
    return free_ports(1)[0]


class Operators:
    def __init__(self, config, *, users=True):
        if load(config).opcua is None:
            table = f'\n[opcua]\nlisten = "127.0.0.1:{free_port()}"\n'
            config.write_text(config.read_text() + table)
        self.config, self.settings = config, load(config)
        self.port = self.settings.opcua.port
        self.url = f"opc.tcp://127.0.0.1:{self.port}"
        self.users = Users(self.settings.data_dir)
        self.trust = TrustList(self.settings.data_dir)
        self.server_certificate = self.settings.data_dir / OWN_CERTIFICATE
        if users:
            for role in Role:
                self.users.add(str(role), role, PASSWORD)
            self.make_station("hmi")

    def files(self, station):
        """A client's certificate and key."""
        return self.config.with_name(f"{station}.der"), self.config.with_name(f"{station}.pem")

    def make_station(self, station, *, trusted=True, **options):
        der, key = self_signed(station, f"urn:test:{station}", ["localhost"], **options)
        for path, data in zip(self.files(station), (der, key), strict=True):
            path.write_bytes(data)
        certificate = Certificate.parse(der)
        if trusted:
            self.trust.trust(certificate)
        return certificate

    async def until_listening(self, timeout_s=120):
        deadline = time.monotonic() + timeout_s
        while time.monotonic() < deadline:
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port), 5):
                return
            await asyncio.sleep(0.1)
        raise TimeoutError(f"nothing listens on {self.url}")

    async def client(
        self, user, *, password=PASSWORD, station="hmi", policy=SecurityPolicyBasic256Sha256
    ):
        """Not yet connected. With no `station`, it uses no security."""
        client = Client(self.url, timeout=60, watchdog_intervall=60)
        if user is not None:
            client.set_user(str(user))
            client.set_password(password)
        if station is not None:
            client.application_uri = f"urn:test:{station}"
            await client.set_security(
                policy,
                *map(str, self.files(station)),
                server_certificate=str(self.server_certificate),
                mode=ua.MessageSecurityMode.SignAndEncrypt,
            )
        return client

    @asynccontextmanager
    async def connect(self, user, **options):
        """`user` is a name or a Role; None is anonymous, and unsecured unless given a station."""
        await self.until_listening()
        defaults = {"station": None} if user is None else {}
        async with await self.client(user, **defaults | options) as client:
            yield client


async def node_of(client, name):
    """The node with a string id such as `tank.Primary`."""
    return client.get_node(ua.NodeId(name, await client.get_namespace_index(NAMESPACE)))
