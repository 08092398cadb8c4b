"""Resolves the [etcd] table. No message here may quote a secret."""

import os
import re
import socket
import ssl
from pathlib import Path
from typing import Final
from urllib.parse import urlsplit

from plc_supervisor.settings.errors import Problems, quoted
from plc_supervisor.settings.opcua_login import KeyFault
from plc_supervisor.settings.resolved import Etcd, Listen
from plc_supervisor.settings.schema import EtcdTable

_NODE: Final = r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,252}"
_NODE_HINT: Final = "is not a node's name; use ASCII letters, digits, _, . and -"
_PORT: Final = 2379
_TTL_S: Final = range(2, 61)


def resolve_etcd(table: EtcdTable, opcua: Listen | None, folder: Path, problems: Problems) -> Etcd:
    node = socket.gethostname() if table.node is None else table.node
    endpoints = tuple(dict.fromkeys(_endpoint(url, problems) for url in table.endpoints))
    faults = _faults(table, node, {url.partition(":")[0] for url in endpoints if url})
    password = None
    try:
        password = _password(table, folder)
        for key in ("ca", "cert", "key"):
            if name := getattr(table, key):
                _read(folder / name, key)
    except KeyFault as fault:
        faults.append(fault)
    ca, cert, key_file = (folder / n if n else None for n in (table.ca, table.cert, table.key))
    etcd = Etcd(
        node, table.address or _address(opcua), tuple(table.peers), endpoints,
        table.prefix.rstrip("/"), int(table.ttl), ca, cert, key_file, table.user, password,
    )  # fmt: skip
    if not faults:
        try:
            tls_context(etcd)
        except KeyFault as fault:
            faults.append(fault)
    for each in faults:
        problems.error(f"etcd.{each.key}", str(each))
    return etcd


def tls_context(etcd: Etcd) -> ssl.SSLContext | None:
    """Reads the certificates from disk. None if the endpoints are plain HTTP."""
    if not any(url.startswith("https:") for url in etcd.endpoints):
        return None
    try:
        context = ssl.create_default_context(cafile=etcd.ca)
    except OSError:
        raise KeyFault("ca", f"{etcd.ca} holds no certificate in PEM form") from None
    if etcd.cert is not None:
        try:
            context.load_cert_chain(etcd.cert, etcd.key, password="")
        except OSError:
            message = "and key must be a certificate and its unencrypted key, in PEM form"
            raise KeyFault("cert", message) from None
    return context


def _read(path: Path, key: str) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(2**20)
    except OSError as error:
        raise KeyFault(key, f"cannot read {path}: {error.strerror}") from None


def _password(table: EtcdTable, folder: Path) -> str | None:
    if table.password_env:
        if table.password_file:
            raise KeyFault("password_env", "excludes password_file; keep one")
        if secret := os.environ.get(table.password_env):
            return secret
        raise KeyFault("password_env", "names an environment variable that is not set; export it")
    if not table.password_file:
        return None
    try:
        text = _read(folder / table.password_file, "password_file").decode("utf-8-sig")
    except UnicodeError:
        raise KeyFault("password_file", "the file is not text; save it as UTF-8") from None
    if secret := text.rstrip("\r\n"):
        return secret
    raise KeyFault("password_file", "the file is empty; put the password in it")


def _endpoint(url: str, problems: Problems) -> str:
    try:
        parts = urlsplit(url)
        port, host = parts.port, parts.hostname
        extras = parts.path.strip("/") or parts.query or parts.fragment or "@" in parts.netloc
        if parts.scheme in ("http", "https") and host and port != 0 and not extras:
            host.encode("idna")
            return f"{parts.scheme}://{f'[{host}]' if ':' in host else host}:{port or _PORT}"
    except ValueError:
        pass
    problems.error("etcd.endpoints", f'{quoted(url)} is not a URL like "https://10.0.0.1:2379"')
    return ""


def _faults(table: EtcdTable, node: str, schemes: set[str]) -> list[KeyFault]:
    has_password = bool(table.password_file or table.password_env)
    plain = "http" in schemes
    rules: list[tuple[object, str, str]] = [
        (not re.fullmatch(_NODE, node), "node", f"{quoted(node)} {_NODE_HINT}"),
        *((not re.fullmatch(_NODE, n), "peers", f"{quoted(n)} {_NODE_HINT}") for n in table.peers),
        (len(set(table.peers)) < len(table.peers), "peers", "names a node twice; remove one"),
        (
            table.peers and node not in table.peers,
            "peers",
            f"must name every node, this one too; add {quoted(node)}",
        ),
        (len(schemes) > 1, "endpoints", "mixes http and https; use one of them"),
        (table.ttl not in _TTL_S, "ttl", "must be whole seconds from 2s to 60s"),
        (not re.fullmatch(r"[!-~]+", table.prefix), "prefix", "must be ASCII with no spaces"),
        *(
            (plain and getattr(table, key), key, "is not used with http; use https endpoints")
            for key in ("ca", "cert")
        ),
        (bool(table.cert) != bool(table.key), "cert", "and key belong together; give both"),
        (table.user and not has_password, "user", "needs password_file or password_env; add one"),
        (has_password and not table.user, "user", "is required with a password; add it"),
        (
            has_password and plain and not table.allow_plain_password,
            "endpoints",
            "the password could be read on the network; use https, or allow_plain_password = true",
        ),
    ]
    return [KeyFault(key, message) for broken, key, message in rules if broken]


def _address(opcua: Listen | None) -> str:
    if opcua is None:
        return socket.gethostname()
    host = socket.gethostname() if opcua.host in ("0.0.0.0", "::") else opcua.host
    return f"opc.tcp://{f'[{host}]' if ':' in host else host}:{opcua.port}"
