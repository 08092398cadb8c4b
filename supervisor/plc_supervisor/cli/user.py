"""`plcsup user`. It edits the users file, which a running daemon follows."""

from __future__ import annotations

import argparse
import getpass
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Final

from plc_supervisor.cli.connect import data_dir_of
from plc_supervisor.cli.exits import CommandError, Exit

if TYPE_CHECKING:
    from plc_supervisor.front.opcua.security.users import Users

_ROLES: Final = ("viewer", "operator", "engineer")
_MAX_LINE: Final = 4096


def register(commands: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    summary = "manage the users of the OPC UA server"
    parser = commands.add_parser(
        "user",
        help=summary,
        description=summary,
        epilog="A password is asked for, or read from the first line of standard input.",
    )
    parser.add_argument(
        "config", type=Path, metavar="CONFIG", help="the configuration, or its data directory"
    )
    parser.set_defaults(handler=user)
    actions = parser.add_subparsers(metavar="ACTION", required=True)
    for name, action, text in (
        ("add", _add, "add a user; the first one turns on encryption and logins"),
        ("remove", _remove, "remove a user and end their sessions"),
        ("passwd", _passwd, "change a password and end the user's sessions"),
        ("list", _list, "show the users and their roles"),
    ):
        sub = actions.add_parser(name, help=text, description=text)
        sub.set_defaults(action=action)
        if action is _list:
            sub.add_argument("--json", action="store_true", help="print JSON")
        else:
            sub.add_argument("name", metavar="NAME")
        if action is _add:
            sub.add_argument("--role", choices=_ROLES, default="viewer", help="default: viewer")


def user(args: argparse.Namespace) -> int:
    from plc_supervisor.front.opcua.security.files import SecurityError
    from plc_supervisor.front.opcua.security.users import Users

    users = Users(data_dir_of(args.config))
    try:
        print(args.action(users, args))
    except SecurityError as error:
        raise CommandError(str(error), Exit.USAGE) from None
    except BrokenPipeError:
        raise
    except OSError as error:
        raise CommandError(f"{users.path} cannot be changed: {error.strerror}") from None
    return Exit.OK


def _add(users: Users, args: argparse.Namespace) -> str:
    from plc_supervisor.front.opcua.security.roles import Role

    users.check_free(args.name)
    users.add(args.name, Role[args.role.upper()], _ask_password(args.name))
    done = f"added {args.name} as {args.role}"
    if len(users.read()) > 1:
        return done
    return f"{done}\nClients now need a login and a trusted certificate: see `plcsup cert`."


def _remove(users: Users, args: argparse.Namespace) -> str:
    users.remove(args.name)
    rest = "" if users.read() else "\nNo users are left: the server is read-only, on loopback."
    return f"removed {args.name}{rest}"


def _passwd(users: Users, args: argparse.Namespace) -> str:
    users.find(args.name)
    users.set_password(args.name, _ask_password(args.name))
    return f"changed the password of {args.name}"


def _list(users: Users, args: argparse.Namespace) -> str:
    roles = {name: str(each.role) for name, each in sorted(users.read().items())}
    if args.json:
        return json.dumps({"users": [{"name": n, "role": role} for n, role in roles.items()]})
    width = max(map(len, roles), default=0)
    lines = (f"{name:{width}}  {role}" for name, role in roles.items())
    return "\n".join(lines) or "no users: the server is read-only, on loopback"


def _ask_password(name: str) -> str:
    try:
        if sys.stdin is None:
            raise EOFError
        if not sys.stdin.isatty():
            return sys.stdin.buffer.readline(_MAX_LINE).decode().rstrip("\r\n")
        password = getpass.getpass(f"New password for {name}: ")
        if password != getpass.getpass("Once more: "):
            raise CommandError("the two passwords differ; nothing was changed", Exit.USAGE)
    except (EOFError, UnicodeError):
        raise CommandError("no password was given as UTF-8 text", Exit.USAGE) from None
    return password
