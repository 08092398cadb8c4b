"""The client certificates that are trusted, and the latest that were turned away."""

from contextlib import suppress
from pathlib import Path
from typing import Final

from plc_supervisor.front.opcua.security.certificates import Certificate
from plc_supervisor.front.opcua.security.files import SecurityError, locked, write_private
from plc_supervisor.front.opcua.security.limits import REJECTED_CERTIFICATES
from plc_supervisor.settings.resolved import SECURITY_DIR

MIN_PREFIX: Final = 8
_MAX_BYTES: Final = 16_384


class TrustList:
    def __init__(self, data_dir: Path) -> None:
        self._folder = data_dir / SECURITY_DIR
        self._trusted, self._rejected = self._folder / "trusted", self._folder / "rejected"

    def trusted(self) -> list[Certificate]:
        return _read_all(self._trusted)

    def rejected(self) -> list[Certificate]:
        return _read_all(self._rejected)

    def has(self, certificate: Certificate) -> bool:
        try:
            return _place(self._trusted, certificate).read_bytes() == certificate.der
        except OSError:
            return False

    def find(self, thumbprint: str) -> Certificate:
        start = thumbprint.lower().replace(":", "")
        if len(start) < MIN_PREFIX:
            raise SecurityError(f"give at least {MIN_PREFIX} digits of the thumbprint")
        found = {c for c in self.trusted() + self.rejected() if c.thumbprint.startswith(start)}
        if len(found) != 1:
            count = "more than one" if found else "no"
            raise SecurityError(f"{count} certificate has a thumbprint that starts {thumbprint!r}")
        return found.pop()

    def trust(self, certificate: Certificate) -> None:
        if certificate.flaw:
            raise SecurityError(f"{certificate.thumbprint} cannot be trusted: {certificate.flaw}")
        with locked(self._folder):
            write_private(_place(self._trusted, certificate), certificate.der)
            _place(self._rejected, certificate).unlink(missing_ok=True)

    def remove(self, certificate: Certificate) -> None:
        with locked(self._folder):
            for folder in (self._trusted, self._rejected):
                _place(folder, certificate).unlink(missing_ok=True)

    def reject(self, certificate: Certificate) -> None:
        """Keep it for `trust`, if the disk allows. The oldest make room."""
        path = _place(self._rejected, certificate)
        with suppress(OSError):
            if len(certificate.der) > _MAX_BYTES or path.exists():
                return
            with locked(self._folder):
                write_private(path, certificate.der)
                kept = sorted(self._rejected.glob("*.der"), key=lambda p: p.stat().st_mtime_ns)
                for old in kept[:-REJECTED_CERTIFICATES]:
                    old.unlink()


def _place(folder: Path, certificate: Certificate) -> Path:
    return folder / f"{certificate.thumbprint}.der"


def _read_all(folder: Path) -> list[Certificate]:
    found = []
    with suppress(FileNotFoundError):
        for path in sorted(folder.iterdir()):
            with suppress(SecurityError, FileNotFoundError):
                certificate = Certificate.parse(path.read_bytes())
                found += [certificate] if path == _place(folder, certificate) else []
    return found
