"""Our secured server with a few nodes of its own, shared by the tests, and ordinary clients."""

import asyncio
import time
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from datetime import timedelta
from types import SimpleNamespace

import pytest
import pytest_asyncio
from asyncua import ua
from asyncua.crypto import security_policies as policies
from asyncua.ua import uaerrors as errors

from plc_supervisor.front.opcua.security import Role, caller, limits, make_server, on_write
from tests.support.cell import BLOCK_LEASE, tank_config
from tests.support.operators import PASSWORD, Operators, free_port

pytestmark = pytest.mark.asyncio(loop_scope="module")
VALUE, WHO, OFF, SLOW = (ua.NodeId(name, 1) for name in ("value", "who", "off", "slow"))


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def lab(tmp_path_factory):
    operators = Operators(tank_config(tmp_path_factory.mktemp("security"), BLOCK_LEASE))
    records, writes, release = [], [], asyncio.Event()
    server = await make_server(operators.settings, records.append)

    async def who(_parent):
        await asyncio.sleep(0.01)
        return [ua.Variant(f"{caller().name}/{caller().role}")]

    async def slow(_parent):
        await release.wait()
        return []

    async def write(value):
        writes.append((caller().name, value.NodeId))
        allowed = value.NodeId == VALUE and caller().role >= Role.OPERATOR
        return ua.StatusCode(0 if allowed else ua.StatusCodes.BadUserAccessDenied)

    objects = server.nodes.objects
    await (await objects.add_variable(VALUE, "1:value", 1.0)).set_writable()
    for node, function in ((WHO, who), (OFF, who), (SLOW, slow)):
        await objects.add_method(node, f"1:{node.Identifier}", function)
    await server.get_node(OFF).write_attribute(ua.AttributeIds.Executable, ua.DataValue(False))
    on_write(server, write)
    async with server:
        yield SimpleNamespace(
            ops=operators, server=server, records=records, writes=writes, release=release
        )


async def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        await asyncio.sleep(0.05)


async def whoami(client):
    return await client.nodes.objects.call_method(WHO)


@asynccontextmanager
async def channel_of(client):
    """A channel with no session on it yet."""
    await client.connect_sessionless()
    try:
        yield client
    finally:
        with suppress(Exception):
            await client.disconnect()
        client.disconnect_socket()


async def refused(ops, error, user, **options):
    with pytest.raises(error):
        async with ops.connect(user, **options):
            pass


async def test_only_encrypted_endpoints_with_passwords_are_offered(lab):
    client = await lab.ops.client(None, station=None)
    endpoints = await client.connect_and_get_server_endpoints()
    assert {e.SecurityMode for e in endpoints} == {ua.MessageSecurityMode.SignAndEncrypt}
    tokens = {token.TokenType for e in endpoints for token in e.UserIdentityTokens}
    assert tokens == {ua.UserTokenType.UserName}


async def test_each_caller_is_known_under_each_policy(lab):
    kinds = "Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"
    async with AsyncExitStack() as stack:
        clients = [
            await stack.enter_async_context(
                lab.ops.connect(role, policy=getattr(policies, f"SecurityPolicy{kind}"))
            )
            for role, kind in zip(Role, kinds, strict=True)
        ]
        assert await asyncio.gather(*map(whoami, clients)) == [f"{r}/{r}" for r in Role]
        tokens = [session.auth_token.Identifier for session in lab.server.iserver.sessions]
        assert len({token[:8] for token in tokens}) == 3
        assert {len(token) for token in tokens} == {32}


async def test_anonymous_admin_and_wrong_passwords_are_refused(lab, caplog):
    await refused(lab.ops, errors.BadIdentityTokenRejected, None, station="hmi")
    await refused(lab.ops, errors.BadUserAccessDenied, "admin")
    await refused(lab.ops, errors.BadUserAccessDenied, "engineer", password="not the password")
    logins = [r.details["user"] for r in lab.records if r.details["what"] == "login"]
    assert logins == [None, "engineer"]
    assert "not the password" not in repr(lab.records)
    assert not caplog.records


async def test_an_unsecured_channel_serves_only_discovery(lab):
    async with channel_of(await lab.ops.client("engineer", station=None)) as client:
        with pytest.raises(errors.BadSecurityModeInsufficient):
            await client.create_session()
        with pytest.raises(errors.BadSessionIdInvalid):
            await client.get_node(VALUE).read_value()
        with pytest.raises(errors.BadServiceUnsupported):
            await client.register_server(lab.server)


async def test_a_session_needs_the_certificate_of_its_channel(lab):
    async with channel_of(await lab.ops.client("engineer")) as client:
        with pytest.raises(errors.BadCertificateInvalid):
            await client.uaclient.create_session(ua.CreateSessionParameters())
        client.application_uri = "urn:test:other"
        with pytest.raises(errors.BadCertificateUriInvalid):
            await client.create_session()


async def test_a_certificate_is_rejected_then_trusted_then_removed(lab):
    certificate = lab.ops.make_station("new", trusted=False)
    await refused(lab.ops, errors.BadCertificateUntrusted, "viewer", station="new")
    assert lab.ops.trust.rejected() == [certificate]
    lab.ops.trust.trust(certificate)
    async with channel_of(await lab.ops.client("viewer", station="new")) as client:
        await client.create_session()
        await client.activate_session("viewer", PASSWORD)
        lab.ops.trust.remove(certificate)
        await until(lambda: not lab.server.iserver.sessions)
    lab.ops.make_station("old", trusted=False, lifetime=timedelta(hours=1))
    await refused(lab.ops, errors.BadCertificateInvalid, "viewer", station="old")


async def test_writes_reach_the_handler_and_are_never_stored(lab):
    async with lab.ops.connect("engineer") as client:
        await client.get_node(VALUE).write_value(2.0)
        assert await client.get_node(VALUE).read_value() == 1.0
        with pytest.raises(errors.BadUserAccessDenied):
            await client.nodes.namespace_array.write_value(["x"])
    assert [name for name, _ in lab.writes] == ["engineer"] * 2


async def test_not_even_an_engineer_changes_the_address_space(lab):
    async with lab.ops.connect("engineer") as client:
        objects, value = client.nodes.objects, client.get_node(VALUE)
        for change in (
            lambda: objects.add_folder(1, "more"),
            lambda: client.delete_nodes([value]),
            lambda: objects.add_reference(value, ua.ObjectIds.Organizes),
            lambda: objects.delete_reference(value, ua.ObjectIds.HasComponent),
            lambda: client.register_server(lab.server),
            lambda: client.uaclient.protocol.send_request(ua.HistoryUpdateRequest()),
        ):
            with pytest.raises(errors.BadServiceUnsupported):
                await change()
        for method in (OFF, ua.NodeId(ua.ObjectIds.Server_RequestServerStateChange)):
            with pytest.raises(errors.BadNotExecutable):
                await objects.call_method(method)


async def test_reads_go_on_while_a_command_waits(lab):
    async with lab.ops.connect("operator") as client:
        call = asyncio.create_task(client.nodes.objects.call_method(SLOW))
        await asyncio.sleep(0.1)
        assert await client.get_node(VALUE).read_value() == 1.0
        lab.release.set()
        await call


async def test_the_advertised_read_limit_holds(lab):
    async with lab.ops.connect("viewer") as client:
        node = ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead
        nodes = [client.get_node(VALUE)] * await client.get_node(node).read_value()
        assert set(await client.read_values(nodes)) == {1.0}
        with pytest.raises(errors.BadTooManyOperations):
            await client.read_values([*nodes, nodes[0]])


async def test_an_oversized_request_ends_only_its_connection(lab):
    async with channel_of(await lab.ops.client("operator")) as client:
        await client.create_session()
        await client.activate_session("operator", PASSWORD)
        before = len(lab.writes)
        with pytest.raises((ConnectionError, ua.UaError)):
            await client.get_node(VALUE).write_value(bytes(limits.REQUEST_BYTES))
        assert len(lab.writes) == before


async def test_subscriptions_are_limited_and_private(lab):
    async with lab.ops.connect("viewer") as owner, lab.ops.connect("engineer") as other:
        for _ in range(limits.SUBSCRIPTIONS_PER_SESSION):
            subscription = await owner.create_subscription(60_000, None)
        with pytest.raises(errors.BadTooManySubscriptions):
            await owner.create_subscription(60_000, None)
        ids = [subscription.subscription_id]
        assert not (await other.uaclient.delete_subscriptions(ids))[0].is_good()
        assert ids[0] in lab.server.iserver.subscription_service.subscriptions

        item = ua.MonitoredItemCreateRequest(ua.ReadValueId(VALUE, ua.AttributeIds.Value))
        params = ua.CreateMonitoredItemsParameters(ids[0], ItemsToCreate=[item] * 3500)
        with pytest.raises(errors.BadSubscriptionIdInvalid):
            await other.uaclient.create_monitored_items(params)
        results = [r for _ in range(3) for r in await owner.uaclient.create_monitored_items(params)]
        assert sum(r.StatusCode.is_good() for r in results) == limits.ITEMS_PER_SESSION
        assert results[-1].StatusCode.name == "BadTooManyMonitoredItems"


async def test_only_its_user_and_client_resume_a_session(lab):
    lab.ops.make_station("other")

    @asynccontextmanager
    async def resuming(first, user, station):
        async with channel_of(await lab.ops.client(user, station=station)) as client:
            token = first.uaclient.protocol.authentication_token
            client.uaclient.protocol.authentication_token = token
            client._server_nonce, client._policy_ids = first._server_nonce, first._policy_ids
            yield client

    async with channel_of(await lab.ops.client("engineer")) as first:
        await first.create_session()
        await first.activate_session("engineer", PASSWORD)
        for user, station, error in (
            ("engineer", "other", errors.BadSessionIdInvalid),
            ("viewer", "hmi", errors.BadIdentityChangeNotSupported),
        ):
            async with resuming(first, user, station) as client:
                with pytest.raises(error):
                    await client.activate_session(user, PASSWORD)
                with pytest.raises(errors.BadSessionIdInvalid):
                    await whoami(client)
        assert await whoami(first) == "engineer/engineer"
        async with resuming(first, "engineer", "hmi") as client:
            await client.activate_session("engineer", PASSWORD)
            assert await whoami(client) == "engineer/engineer"


async def test_idle_connections_keep_nobody_out(lab):
    streams = [
        await asyncio.open_connection("127.0.0.1", lab.ops.port)
        for _ in range(limits.CONNECTIONS + 5)
    ]
    try:
        async with lab.ops.connect("viewer") as client:
            assert await whoami(client) == "viewer/viewer"
            assert len(lab.server.bserver.clients) <= limits.CONNECTIONS
    finally:
        for _, writer in streams:
            writer.close()


async def test_failures_lock_a_user_out_at_that_client_only(lab):
    lab.ops.make_station("clumsy")
    async with channel_of(await lab.ops.client("operator", station="clumsy")) as client:
        await client.create_session()
        for password in ["mistyped"] * limits.FAILURES_PER_USER + [PASSWORD] * 20:
            with pytest.raises(errors.BadUserAccessDenied):
                await client.activate_session("operator", password)
    async with lab.ops.connect("operator") as client:
        assert await whoami(client) == "operator/operator"


async def test_a_removed_user_loses_the_session(lab):
    lab.ops.users.add("temp", Role.ENGINEER, PASSWORD)
    async with channel_of(await lab.ops.client("temp")) as client:
        await client.create_session()
        await client.activate_session("temp", PASSWORD)
        assert await whoami(client) == "temp/engineer"
        lab.ops.users.remove("temp")
        with pytest.raises((errors.BadUserAccessDenied, ConnectionError)):
            await whoami(client)
        await until(lambda: not lab.server.iserver.sessions)


async def test_a_damaged_users_file_lets_nobody_in(lab):
    path = lab.ops.users.path
    sound = path.read_bytes()
    try:
        path.write_bytes(sound[:40])
        await refused(lab.ops, errors.BadUserAccessDenied, "engineer")
        await refused(lab.ops, errors.BadSecurityModeInsufficient, None)
        assert any("is damaged" in record.reason for record in lab.records)
    finally:
        path.write_bytes(sound)


async def test_without_users_it_is_on_loopback_and_sessions_are_limited(tmp_path):
    # 0.0.0.0 must never be bound here, so this server is not given a user.
    config = tank_config(tmp_path, BLOCK_LEASE)
    config.write_text(f'{config.read_text()}\n[opcua]\nlisten = "0.0.0.0:{free_port()}"\n')
    ops = Operators(config, users=False)
    assert any("listens on 127.0.0.1" in warning for warning in ops.settings.warnings)
    async with await make_server(ops.settings) as server, AsyncExitStack() as stack:
        assert [s.getsockname()[0] for s in server.bserver._server.sockets] == ["127.0.0.1"]
        for _ in range(limits.SESSIONS):
            client = await stack.enter_async_context(ops.connect(None))
        await refused(ops, errors.BadTooManySessions, None)
        with pytest.raises(errors.BadNotWritable):
            await client.nodes.namespace_array.write_value(["x"])


async def test_the_server_follows_the_last_user_out_and_the_first_one_in(lab):
    for role in Role:
        lab.ops.users.remove(str(role))
    lab.server.iserver.gate.refresh()
    assert not lab.server.iserver.gate.admits(None, None)
    await until(lambda: "no users are left" in lab.records[-1].reason)
    async with lab.ops.connect(None) as client:
        assert await whoami(client) == "anonymous/viewer"
    await refused(lab.ops, errors.BadIdentityTokenRejected, "admin", station=None)
    for role in Role:
        lab.ops.users.add(str(role), role, PASSWORD)
    await until(lambda: lab.records[-1].details["what"] == "secured")
    await refused(lab.ops, errors.BadSecurityModeInsufficient, None)
    async with lab.ops.connect("operator") as client:
        assert await whoami(client) == "operator/operator"
