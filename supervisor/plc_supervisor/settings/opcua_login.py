"""Reads an OPC UA device's certificates and secrets. No message here may quote a secret."""

import os
from pathlib import Path
from typing import Final

from plc_protocols.opcua_options import Login, Security
from plc_supervisor.settings.errors import Problems
from plc_supervisor.settings.schema import OpcUaKeys

_MAX_BYTES: Final = 2**20
_CHANNEL_KEYS: Final = {
    "certificate": "this supervisor's application certificate",
    "private_key": "the key of this supervisor's certificate",
    "server_certificate": "the device's own certificate, which is the only one trusted",
}


class KeyFault(ValueError):
    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def resolve_login(table: OpcUaKeys, folder: Path, where: str, problems: Problems) -> Login:
    has_keys = any(getattr(table, key) for key in _CHANNEL_KEYS)
    security = table.security or (Security.ENCRYPT if has_keys else Security.NONE)
    faults = _faults(table, security)
    if not faults:
        try:
            return _login(table, security, folder)
        except KeyFault as fault:
            faults = [fault]
    for each in faults:
        problems.error(f"{where}.{each.key}", str(each))
    return Login()


def read_file(folder: Path, table: OpcUaKeys, key: str) -> bytes:
    path: Path = folder / getattr(table, key)
    try:
        with path.open("rb") as file:
            return file.read(_MAX_BYTES)
    except OSError as error:
        raise KeyFault(key, f"cannot read {path}: {error.strerror}") from None


def _faults(table: OpcUaKeys, security: Security) -> list[KeyFault]:
    faults = []
    for key, meaning in _CHANNEL_KEYS.items():
        if security is not Security.NONE and not getattr(table, key):
            faults.append(KeyFault(key, f'is required for security = "{security}": {meaning}'))
        elif security is Security.NONE and getattr(table, key):
            faults.append(KeyFault(key, 'is not used with security = "none"; remove one of them'))
    has_password = bool(table.password_file or table.password_env)
    rules = [
        (table.user and not has_password, "user", "needs password_file or password_env; add one"),
        (has_password and not table.user, "user", "is required with a password; add it"),
        (table.user and table.user_certificate, "user", "excludes user_certificate; keep one"),
        (
            bool(table.user_certificate) != bool(table.user_private_key),
            "user_certificate",
            "and user_private_key belong together; give both",
        ),
        (
            table.user_certificate and security is Security.NONE,
            "user_certificate",
            "needs a secure channel; give certificate, private_key and server_certificate",
        ),
        (
            has_password and security is not Security.ENCRYPT and not table.allow_plain_password,
            "security",
            'the password could be read on the network; set security = "sign-and-encrypt", '
            "or allow_plain_password = true",
        ),
    ]
    return faults + [KeyFault(key, message) for broken, key, message in rules if broken]


def _secret(table: OpcUaKeys, stem: str, folder: Path) -> str | None:
    from_file, from_env = f"{stem}_file", f"{stem}_env"
    if variable := getattr(table, from_env):
        if getattr(table, from_file):
            raise KeyFault(from_env, f"excludes {from_file}; keep one")
        if not os.environ.get(variable):
            # Not quoted: it may be the password itself, written here by mistake.
            raise KeyFault(from_env, "names an environment variable that is not set; export it")
        return os.environ[variable]
    if not getattr(table, from_file):
        return None
    data = read_file(folder, table, from_file)
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeError:
        raise KeyFault(from_file, "the file is not text; save it as UTF-8") from None
    if not (secret := text.rstrip("\r\n")):
        raise KeyFault(from_file, "the file is empty; put the password in it")
    return secret


def _login(table: OpcUaKeys, security: Security, folder: Path) -> Login:
    password = _secret(table, "password", folder)
    if security is Security.NONE:
        return Login(user=table.user, password=password)

    from plc_supervisor.settings import opcua_keys  # only now: the library is slow to load

    def certificate(key: str) -> bytes:
        try:
            return opcua_keys.certificate(read_file(folder, table, key))
        except opcua_keys.UnusableError as error:
            raise KeyFault(key, str(error)) from None

    def pair(certificate_key: str, key: str) -> opcua_keys.KeyPair:
        parts = certificate(certificate_key), read_file(folder, table, key)
        try:
            return opcua_keys.key_pair(*parts, _secret(table, "key_password", folder))
        except opcua_keys.UnusableError as error:
            raise KeyFault(key, str(error)) from None

    own = pair("certificate", "private_key")
    if not (uri := opcua_keys.application_uri(own.certificate)):
        raise KeyFault("certificate", "has no URI in its subjectAltName; make one that has")
    user_keys = pair("user_certificate", "user_private_key") if table.user_certificate else None
    pinned = certificate("server_certificate")
    return Login(security, table.security_policy, uri, own, pinned, table.user, password, user_keys)
