"""The users file. It exists exactly while there are users."""

import hashlib
import hmac
import json
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final, Self

from plc_supervisor.front.opcua.security.files import SecurityError, locked, write_private
from plc_supervisor.front.opcua.security.roles import ANONYMOUS, Role
from plc_supervisor.settings.resolved import USERS_FILE

MIN_PASSWORD: Final = 8
MAX_PASSWORD: Final = 256
_NAME: Final = r"[A-Za-z][A-Za-z0-9_.@-]{0,63}"
_SCHEME: Final = "scrypt:32768:8:1"
_HASH: Final = rf"{_SCHEME}:[0-9a-f]{{32}}:[0-9a-f]{{64}}"


def _hash(password: str, salt: str) -> str:
    secret = password.encode(errors="replace")
    key = hashlib.scrypt(secret, salt=bytes.fromhex(salt), n=2**15, r=8, p=1, maxmem=2**26)
    return f"{_SCHEME}:{salt}:{key[:32].hex()}"


@dataclass(frozen=True, slots=True)
class User:
    name: str
    role: Role
    hash: str = field(repr=False)

    @classmethod
    def make(cls, name: str, role: Role, password: str) -> Self:
        check_name(name)
        if not MIN_PASSWORD <= len(password) <= MAX_PASSWORD or not password.isprintable():
            raise SecurityError(
                f"a password is {MIN_PASSWORD} to {MAX_PASSWORD} printable characters"
            )
        return cls(name, role, _hash(password, secrets.token_hex(16)))


def check_name(name: str) -> None:
    if name.lower() == ANONYMOUS.name:
        raise SecurityError(f"the name {name!r} is kept for clients that do not log in")
    if not re.fullmatch(_NAME, name):
        raise SecurityError(
            f"{name!r} is not a user name; use up to 64 ASCII letters, digits and _.@-, "
            "and start with a letter"
        )


def has_password(user: User | None, password: str) -> bool:
    """Takes as long for a user who does not exist."""
    stored = user.hash if user else f"{'0' * 32}:"
    return hmac.compare_digest(_hash(password, stored.split(":")[-2]), stored)


class Users:
    def __init__(self, data_dir: Path) -> None:
        self.path = data_dir / USERS_FILE

    def read(self) -> dict[str, User]:
        """Empty only if there is no file. One that cannot be understood is a SecurityError."""
        try:
            entries = json.loads(self.path.read_bytes())["users"]
            users = {
                name: User(name, Role[entry["role"].upper()], entry["hash"])
                for name, entry in entries.items()
            }
            if users and all(
                re.fullmatch(_NAME, user.name) and re.fullmatch(_HASH, user.hash)
                for user in users.values()
            ):
                return users
        except OSError as error:
            if isinstance(error, FileNotFoundError) and not self.path.is_symlink():
                return {}
            raise SecurityError(f"{self.path} cannot be read: {error.strerror}") from None
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            pass
        raise SecurityError(f"{self.path} is damaged; restore it, or delete it and add the users")

    def find(self, name: str) -> User:
        return _find(self.read(), name)

    def check_free(self, name: str) -> None:
        check_name(name)
        if name.lower() in map(str.lower, self.read()):
            raise SecurityError(f"there is already a user {name!r}")

    def add(self, name: str, role: Role, password: str) -> None:
        with self._changing() as users:
            self.check_free(name)
            users[name] = User.make(name, role, password)

    def set_password(self, name: str, password: str) -> None:
        with self._changing() as users:
            users[name] = User.make(name, _find(users, name).role, password)

    def remove(self, name: str) -> None:
        with self._changing() as users:
            del users[_find(users, name).name]

    @contextmanager
    def _changing(self) -> Iterator[dict[str, User]]:
        with locked(self.path.parent):
            users = self.read()
            yield users
            entries = {u.name: {"role": str(u.role), "hash": u.hash} for u in users.values()}
            if entries:
                write_private(self.path, json.dumps({"users": entries}, indent=2).encode())
            else:
                self.path.unlink()


def _find(users: dict[str, User], name: str) -> User:
    if name not in users:
        raise SecurityError(f"there is no user {name!r}; the users are: {', '.join(users) or '-'}")
    return users[name]
