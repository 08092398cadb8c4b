"""Application certificates: what they say, and the server's own."""

import hashlib
import ipaddress
import socket
import uuid
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Final, Self

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from plc_supervisor.front.opcua.security.files import SecurityError, locked, write_private
from plc_supervisor.settings.resolved import SECURITY_DIR

KEY_BITS: Final = 2048
OWN_CERTIFICATE: Final = SECURITY_DIR / "server.der"
OWN_KEY: Final = SECURITY_DIR / "server.key"
_LIFETIME: Final = timedelta(days=3650)
_UNREADABLE: Final = (
    ValueError,
    UnsupportedAlgorithm,
    x509.InvalidVersion,
    x509.DuplicateExtension,
    x509.UnsupportedGeneralNameType,
)


@dataclass(frozen=True, slots=True)
class Certificate:
    der: bytes
    subject: str
    uri: str | None
    valid_from: datetime
    valid_until: datetime
    rsa_bits: int

    @classmethod
    def parse(cls, data: bytes) -> Self:
        """The first certificate in DER or PEM data; clients may send its issuers after it."""
        try:
            if data.startswith(b"\x30\x82"):
                found = x509.load_der_x509_certificate(data[: 4 + int.from_bytes(data[2:4])])
            else:
                found = x509.load_pem_x509_certificate(data)
            uris = [
                uri
                for extension in found.extensions
                if isinstance(extension.value, x509.SubjectAlternativeName)
                for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier)
            ]
            key = found.public_key()
            return cls(
                found.public_bytes(serialization.Encoding.DER),
                found.subject.rfc4514_string()[:200],
                uris[0] if uris else None,
                found.not_valid_before_utc,
                found.not_valid_after_utc,
                key.key_size if isinstance(key, rsa.RSAPublicKey) else 0,
            )
        except _UNREADABLE:
            raise SecurityError("it is not a certificate in DER or PEM form") from None

    @property
    def thumbprint(self) -> str:
        """SHA-1, because that is what OPC UA tools show. Trust rests on the whole certificate."""
        return hashlib.sha1(self.der, usedforsecurity=False).hexdigest()

    @property
    def flaw(self) -> str | None:
        """Why it cannot be used now, trusted or not."""
        if self.rsa_bits < KEY_BITS:
            return f"it needs an RSA key of at least {KEY_BITS} bits"
        if not self.valid_from <= datetime.now(UTC) <= self.valid_until:
            return f"it is valid only from {self.valid_from:%F} to {self.valid_until:%F}"
        return None if self.uri else "it names no application URI"


def self_signed(
    name: str, uri: str, hosts: list[str], lifetime: timedelta = _LIFETIME
) -> tuple[bytes, bytes]:
    """A new certificate as DER, and its key as PEM."""
    key = rsa.generate_private_key(65537, KEY_BITS)
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
    names = [x509.UniformResourceIdentifier(uri), *map(_host_name, dict.fromkeys(hosts))]
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    purposes = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    start, public = datetime.now(UTC) - timedelta(days=1), key.public_key()
    certificate = (
        x509.CertificateBuilder(subject, subject, public, x509.random_serial_number())
        .not_valid_before(start)
        .not_valid_after(start + lifetime)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False)
        .sign(key, hashes.SHA256())
    )
    return certificate.public_bytes(serialization.Encoding.DER), key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())


def node_uri(node: str) -> str:
    """A node's ApplicationUri follows from its name, so that its peers can list it."""
    return f"urn:plc-supervisor:node:{node}"


def own_identity(
    data_dir: Path, host: str, node: str | None = None
) -> tuple[Certificate, rsa.RSAPrivateKey]:
    """The server's certificate and key, made if there is no certificate. `node` is [etcd]'s."""
    path, key_path = data_dir / OWN_CERTIFICATE, data_dir / OWN_KEY
    with locked(path.parent):
        if not path.exists():
            hosts = [socket.gethostname(), "localhost", "127.0.0.1", "::1"]
            hosts += [] if host in ("0.0.0.0", "::") else [host]
            uri = node_uri(node) if node else f"urn:plc-supervisor:{uuid.uuid4()}"
            der, pem = self_signed("plc-supervisor", uri, hosts)
            write_private(key_path, pem)
            write_private(path, der)
    try:
        certificate = Certificate.parse(path.read_bytes())
        key = serialization.load_pem_private_key(key_path.read_bytes(), None)
        public = x509.load_der_x509_certificate(certificate.der).public_key()
        if certificate.uri and isinstance(key, rsa.RSAPrivateKey) and key.public_key() == public:
            return certificate, key
    except (SecurityError, FileNotFoundError, TypeError, ValueError, UnsupportedAlgorithm):
        pass
    raise SecurityError(
        f"{path} and {key_path.name} are not an application certificate and its RSA key; "
        "restore them, or delete both to have new ones made"
    )
