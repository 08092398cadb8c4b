"""Every released name, verb, flag and configuration key is still there; and the checks can fail."""

import argparse
import inspect
import subprocess
import sys
from importlib import import_module

import pytest

from plc_supervisor.aliases import MOVED
from plc_supervisor.cli.main import build_parser
from tests.released import declared, names
from tests.released.records import each_release, lacking, lines_of

CLIENT = "plc_supervisor.front.client"


@pytest.mark.slow
@each_release
def test_every_python_name_takes_the_calls_that_it_took(release):
    lines = lines_of(release / "python.txt")
    assert [f"{line}: {why}" for line in lines if (why := names.broken(line))] == []


@each_release
def test_every_verb_and_flag_is_taken(release):
    assert lacking(release / "commands.txt", declared.commands()) == []


@each_release
def test_every_configuration_key_is_taken(release):
    assert lacking(release / "configuration.txt", declared.configuration()) == []


@pytest.mark.slow
def test_this_tree_could_be_recorded_as_a_release():
    assert [line for line in names.record() if names.broken(line)] == []


def alias_check(old, new):
    """An old program's imports, which come before anything has loaded the new module."""
    (old, _, name), (new, _, target) = (f"plc_supervisor.{x}".partition(":") for x in (old, new))
    if name:
        owner = name.partition(".")[0]
        lines = [f"from {old} import {owner}", f"import {old}, {new}"]
        return "\n".join([*lines, f"assert {name} is {old}.{name} is {new}.{target}"])
    parent, _, last = old.rpartition(".")
    return (
        f"import {old}\nfrom {parent} import {last} as old\nstar = {{}}\n"
        f"exec('from {old} import *', star)\nimport {new} as new\nassert old is {old}\n"
        "public = {name: thing for name, thing in vars(new).items() if name[0] != '_'}\n"
        "assert public\n"
        "for name, thing in public.items():\n"
        f"    exec(f'from {old} import {{name}} as found')\n"
        "    assert found is star[name] is getattr(old, name) is thing, name\n"
    )


@pytest.mark.parametrize("old", MOVED)
def test_an_alias_is_the_object_at_the_new_path(old):
    exec(alias_check(old, MOVED[old]), {})


@pytest.mark.slow
@pytest.mark.parametrize("old", MOVED)
def test_so_it_is_in_a_fresh_process(old):
    command = [sys.executable, "-W", "error", "-c", alias_check(old, MOVED[old])]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr


def test_an_old_path_makes_up_no_names():
    assert not hasattr(import_module("plc_supervisor.core.member"), "Nothing")


@pytest.mark.parametrize(
    ("line", "why"),
    [
        ("plc_supervisor.core.nothing", "the module is gone"),
        (f"{CLIENT}:NOTHING", "NOTHING is gone"),
        (f"{CLIENT}:Client.nothing(self)", "nothing is gone"),
        (f"{CLIENT}:Client.nothing", "nothing is gone"),
        (f"{CLIENT}:Client(folder, timeout_s=...)", "folder is gone or has moved"),
        (f"{CLIENT}:Client.status(self) async", "it is no longer async"),
        (f"{CLIENT}:Client.status", "it is now a method"),
        (f"{CLIENT}:SOCKET_NAME()", "it cannot be called"),
        ("plc_supervisor.cli.exits:Exit.USAGE = 64", "it is now 2"),
    ],
)
def test_a_broken_name_is_caught(line, why):
    assert names.broken(line) == why


@pytest.mark.parametrize(
    ("old", "new", "holds"),
    [
        (lambda a, b: 0, lambda a, b=1, c=2, *, d=3: 0, True),
        (lambda a, *, b: 0, lambda a, b: 0, True),
        (lambda a, /: 0, lambda z: 0, True),
        (lambda *a, **k: 0, lambda *b, c=1, **m: 0, True),
        (lambda a, b: 0, lambda a, c: 0, False),
        (lambda a, b: 0, lambda b, a: 0, False),
        (lambda a, b: 0, lambda a, *, b: 0, False),
        (lambda a: 0, lambda a, /: 0, False),
        (lambda a, b=1: 0, lambda a, b: 0, False),
        (lambda a, b=1: 0, lambda a, c=1, b=1: 0, False),
        (lambda a: 0, lambda a, *, b: 0, False),
        (lambda a, **k: 0, lambda a: 0, False),
        (lambda *a: 0, lambda b=1, *a: 0, False),
    ],
)
def test_a_signature_may_only_grow(old, new, holds):
    assert (names.refusal(inspect.signature(old), inspect.signature(new)) is None) == holds


@each_release
def test_a_removed_flag_and_a_newly_needed_one_are_caught(release):
    parser = build_parser()
    (verbs,) = (each for each in parser._actions if isinstance(each, argparse._SubParsersAction))
    status = verbs.choices["status"]
    status._remove_action(status._option_string_actions["--tags"])
    status.add_argument("--site", required=True)
    lost = lacking(release / "commands.txt", declared.commands(parser))
    assert lost == ["plcsup status --tags", "plcsup status needs only: <1>"]


@each_release
def test_a_missing_configuration_key_is_caught(release):
    now = declared.configuration() - {"cell[].fence.lease"}
    assert lacking(release / "configuration.txt", now) == ["cell[].fence.lease"]
