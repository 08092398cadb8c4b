"""How to name an OPC UA node and how to log in. Importing this does not import asyncua."""

import re
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Final, NamedTuple

_NODE: Final = re.compile(
    r"(?:ns=([0-9]{1,5});|nsu=([^;]+);)?"
    r"(i=[0-9]{1,10}|s=.{1,4096}|g=[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}"
    r"|b=(?=.)(?:[A-Za-z0-9+/]{4})*(?:[A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?)"
)


class Node(NamedTuple):
    """A node id whose namespace is an index, or a URI that is looked up on each connect."""

    namespace: int | str
    identifier: str  # with its prefix, as in "s=level"

    def __str__(self) -> str:
        key = "ns" if isinstance(self.namespace, int) else "nsu"
        return f"{key}={self.namespace};{self.identifier}"

    @classmethod
    def parse(cls, text: str) -> "Node":
        match = _NODE.fullmatch(text)
        if (
            match is None
            or int(match[1] or 0) > 0xFFFF
            or (match[3].startswith("i=") and int(match[3][2:]) > 0xFFFF_FFFF)
        ):
            raise ValueError(
                f"{text[:80]!r} is not a node id; write 'nsu=URI;s=NAME', 'ns=3;s=NAME' or "
                "'ns=3;i=1001'"
            )
        return cls(match[2].replace("%3B", ";") if match[2] else int(match[1] or 0), match[3])


class Security(StrEnum):
    NONE = "none"
    SIGN = "sign"
    ENCRYPT = "sign-and-encrypt"


class Policy(StrEnum):
    BASIC256 = "Basic256Sha256"
    AES128 = "Aes128Sha256RsaOaep"
    AES256 = "Aes256Sha256RsaPss"


@dataclass(frozen=True, slots=True)
class KeyPair:
    """Both in DER. The key is not encrypted, and is known to belong to the certificate."""

    certificate: bytes = field(repr=False)
    key: bytes = field(repr=False)


@dataclass(frozen=True, slots=True)
class Login:
    security: Security = Security.NONE
    policy: Policy = Policy.BASIC256
    application_uri: str = "urn:plc-supervisor"
    application: KeyPair | None = None
    server_certificate: bytes | None = field(default=None, repr=False)  # the only one trusted
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    user_keys: KeyPair | None = None
