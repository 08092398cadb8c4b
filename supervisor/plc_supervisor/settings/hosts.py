"""What a host's name tells without asking a resolver."""

import ipaddress


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def canonical(host: str) -> str:
    """The form in which to compare two hosts."""
    return "127.0.0.1" if host == "localhost" else host
