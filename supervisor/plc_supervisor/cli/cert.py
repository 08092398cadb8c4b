"""`plcsup cert`. It edits the trust list, which a running daemon follows."""

from __future__ import annotations

import argparse
import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Final

from plc_supervisor.cli.connect import data_dir_of
from plc_supervisor.cli.exits import CommandError, Exit
from plc_supervisor.front.text import printable

if TYPE_CHECKING:
    from plc_supervisor.front.opcua.security.certificates import Certificate
    from plc_supervisor.front.opcua.security.trust import TrustList

_MAX_FILE_BYTES: Final = 2**16
_Facts = dict[str, str | None]


def register(commands: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    summary = "manage the certificates that the OPC UA server trusts"
    parser = commands.add_parser("cert", help=summary, description=summary)
    parser.add_argument(
        "config", type=Path, metavar="CONFIG", help="the configuration, or its data directory"
    )
    parser.set_defaults(handler=cert)
    actions = parser.add_subparsers(metavar="ACTION", dest="action", required=True)
    for name, count, text in (
        ("list", 0, "show the trusted certificates, and those lately rejected"),
        ("trust", None, "trust a client's certificate"),
        ("remove", None, "forget a certificate and end the sessions that use it"),
        ("show", "?", "show a certificate; by default, the server's own"),
    ):
        sub = actions.add_parser(name, help=text, description=text)
        sub.add_argument("--json", action="store_true", help="print JSON")
        if count != 0:
            what = "a DER or PEM file, or the start of a thumbprint from `list`"
            sub.add_argument("which", nargs=count, metavar="CERTIFICATE", help=what)


def cert(args: argparse.Namespace) -> int:
    from plc_supervisor.front.opcua.security.files import SecurityError
    from plc_supervisor.front.opcua.security.trust import TrustList

    data_dir = data_dir_of(args.config)
    trust = TrustList(data_dir)
    try:
        if args.action == "list":
            shown = [_facts(each, "trusted") for each in trust.trusted()]
            shown += [_facts(each, "rejected") for each in trust.rejected()]
        else:
            shown = [_own(args.config, data_dir) if args.which is None else _act(trust, args)]
    except SecurityError as error:
        raise CommandError(str(error), Exit.USAGE) from None
    except OSError as error:
        raise CommandError(f"{error.filename or data_dir}: {error.strerror}") from None
    if args.json:
        print(json.dumps({"certificates": shown}))
    elif args.action == "show":
        for key, value in shown[0].items():
            if value is not None:
                print(f"{key.replace('_', ' '):12} {printable(value)}")
    else:
        print("\n".join(map(_line, shown)) or "no certificates; a client's shows once it has tried")
    return Exit.OK


def _act(trust: TrustList, args: argparse.Namespace) -> _Facts:
    certificate = _find(trust, args.which)
    if args.action == "trust":
        trust.trust(certificate)
    state = "rejected" if certificate in trust.rejected() else "unknown"
    state = "trusted" if trust.has(certificate) else state
    if args.action == "remove":
        if state == "unknown":
            raise CommandError(f"{args.which} is neither trusted nor rejected", Exit.USAGE)
        trust.remove(certificate)
        state = "removed"
    return _facts(certificate, state)


def _find(trust: TrustList, which: str) -> Certificate:
    from plc_supervisor.front.opcua.security.certificates import Certificate
    from plc_supervisor.front.opcua.security.files import SecurityError

    if re.fullmatch(r"[0-9A-Fa-f:]+", which):
        return trust.find(which)
    try:
        with Path(which).open("rb") as file:
            return Certificate.parse(file.read(_MAX_FILE_BYTES))
    except SecurityError as error:
        raise CommandError(f"{which}: {error}", Exit.USAGE) from None
    except OSError as error:
        raise CommandError(f"{which} cannot be read: {error.strerror}", Exit.USAGE) from None


def _own(config: Path, data_dir: Path) -> _Facts:
    from plc_supervisor.front.opcua.security.certificates import OWN_CERTIFICATE, own_identity
    from plc_supervisor.settings.load import load

    settings = None if config.is_dir() else load(config)
    host = settings.opcua.host if settings and settings.opcua else "localhost"
    node = settings.etcd.node if settings and settings.etcd else None
    certificate, _ = own_identity(data_dir, host, node)
    return _facts(certificate, "the server's own") | {"file": str(data_dir / OWN_CERTIFICATE)}


def _facts(certificate: Certificate, state: str) -> _Facts:
    return {
        "thumbprint": certificate.thumbprint,
        "state": state,
        "subject": certificate.subject,
        "uri": certificate.uri,
        "valid_until": f"{certificate.valid_until:%F}",
        "problem": certificate.flaw,
    }


def _line(facts: _Facts) -> str:
    problem = f"  ({facts['problem']})" if facts["problem"] else ""
    line = "{state:8}  {thumbprint}  until {valid_until}  {subject}  {uri}".format_map(facts)
    return printable(line + problem)
