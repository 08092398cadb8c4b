"""Certificates and small configurations for the OPC UA tests."""

import asyncio
import json
import time
from contextlib import asynccontextmanager

from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID

from plc_supervisor.core.wire import Request
from plc_supervisor.engine.ports.base import PortError
from plc_supervisor.engine.ports.choice import open_ports
from plc_supervisor.settings.load import load

PASSWORD = "s3cret-pw"
NODES = 'nsu=urn:test:plc;s="DB"."{name}"'
TAGS = (
    '{name="speed", type="INT"}, {name="wide", type="INT"}, {name="level", type="REAL"}, '
    '{name="label", type="STRING[8]"}, {name="recipe", type="UINT", count=3}, '
    '{name="locked", type="INT"}'
)


def make_keys(folder):
    """NAME.pem and NAME.key for four parties, and two password files."""
    for name in ("client", "server", "user", "stranger"):
        key = cert_gen.generate_private_key()
        names = [x509.UniformResourceIdentifier(f"urn:test:{name}"), x509.DNSName("127.0.0.1")]
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
        certificate = cert_gen.generate_self_signed_app_certificate(key, name, {}, names, uses)
        (folder / f"{name}.pem").write_bytes(certificate.public_bytes(Encoding.PEM))
        (folder / f"{name}.key").write_bytes(cert_gen.dump_private_key_as_pem(key))
    (folder / "password").write_text(PASSWORD + "\r\n")
    (folder / "wrong").write_text("not-" + PASSWORD)
    return folder


def channel(keys):
    files = {"certificate": "client.pem", "private_key": "client.key"}
    return {k: str(keys / v) for k, v in {**files, "server_certificate": "server.pem"}.items()}


def secured(keys):
    return {**channel(keys), "user": "sup", "password_file": str(keys / "password")}


def write_config(folder, port, plc_keys=None, *, tags=TAGS, mode="direct", more=""):
    """A cell with no addresses. Only its first PLC is meant to be contacted."""
    own = {"url": f"opc.tcp://127.0.0.1:{port}", "nodes": NODES, **(plc_keys or {})}
    lines = "\n".join(f"{k} = {json.dumps(v)}" for k, v in own.items() if v is not None)
    path = folder / "cell.toml"
    path.write_text(
        f'[[cell]]\nname = "c"\nmode = "{mode}"\nscan = "20ms"\ntimeout = "6s"\ntags = [{tags}]\n'
        f'[[cell.plc]]\nname = "a"\n{lines}\n'
        f'[[cell.plc]]\nname = "b"\nurl = "opc.tcp://127.0.0.2:{port}"\nnodes = \'{NODES}\'\n'
        f"{'''node_of.program = 'i=1' ''' if 'node_of.program' in own else ''}\n"
        f'[cell.fence]\nkind = "manual"\n{more}'
    )
    return path


@asynccontextmanager
async def first_port(config):
    port = open_ports(load(config).cells[0])[0]
    try:
        yield port
    finally:
        await port.close()


async def patiently(port, request: Request, *passing: str) -> bytes:
    """Ask again while the port is still connecting, or fails with one of these words."""
    deadline = time.monotonic() + 60
    while True:
        try:
            return await port.perform(request)
        except PortError as error:
            waits = ("session yet", "did not answer", "did not accept", *passing)
            if time.monotonic() > deadline or not any(words in str(error) for words in waits):
                raise
        await asyncio.sleep(0.05)
