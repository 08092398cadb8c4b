"""Checks certificates and private keys, in PEM or DER, and turns them into DER."""

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization as forms
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey

from plc_protocols.opcua_options import KeyPair as KeyPair

_PEM = b"-----BEGIN"


class UnusableError(Exception):
    """The message follows the name of the key that gave the file."""


def certificate(data: bytes) -> bytes:
    load = x509.load_pem_x509_certificate if _PEM in data else x509.load_der_x509_certificate
    try:
        loaded = load(data)
        key = loaded.public_key()
    except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
        raise UnusableError("is not a certificate; give one in PEM or DER") from None
    if not isinstance(key, RSAPublicKey) or key.key_size < 2048:
        raise UnusableError("needs an RSA key of at least 2048 bits; make a new certificate")
    return loaded.public_bytes(forms.Encoding.DER)


def key_pair(certificate_der: bytes, data: bytes, password: str | None) -> KeyPair:
    load = forms.load_pem_private_key if _PEM in data else forms.load_der_private_key
    try:
        try:
            key = load(data, None)
        except TypeError:  # it is encrypted
            key = load(data, password.encode() if password else None)
    except (TypeError, ValueError, UnsupportedAlgorithm):
        raise UnusableError(
            "is not a private key in PEM or DER, or is encrypted and needs the right "
            "key_password_file or key_password_env"
        ) from None
    if key.public_key() != x509.load_der_x509_certificate(certificate_der).public_key():
        raise UnusableError("does not belong to the certificate; give the key that was made for it")
    der = key.private_bytes(forms.Encoding.DER, forms.PrivateFormat.PKCS8, forms.NoEncryption())
    return KeyPair(certificate_der, der)


def application_uri(certificate_der: bytes) -> str | None:
    try:
        extensions = x509.load_der_x509_certificate(certificate_der).extensions
        names = extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except (ValueError, x509.ExtensionNotFound):
        return None
    return next(iter(names.get_values_for_type(x509.UniformResourceIdentifier)), None)
