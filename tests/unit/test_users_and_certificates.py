"""`plcsup user` and `plcsup cert`, and the files that they keep."""

import json
from dataclasses import replace
from datetime import timedelta

import pytest

from plc_supervisor.cli.main import main
from plc_supervisor.front.opcua.security import Role, limits
from plc_supervisor.front.opcua.security.certificates import Certificate, self_signed
from plc_supervisor.front.opcua.security.files import SecurityError
from plc_supervisor.front.opcua.security.lockout import LockOut
from plc_supervisor.front.opcua.security.trust import TrustList
from plc_supervisor.front.opcua.security.users import Users, has_password
from tests.support.cell import plcsup


@pytest.fixture
def run(tmp_path, capsys):
    def run(command, *words):
        code = main([command, str(tmp_path), *map(str, words)])
        return code, "".join(capsys.readouterr())

    return run


@pytest.mark.slow
async def test_a_users_life(tmp_path, run):
    users, add = Users(tmp_path), ("user", tmp_path, "add", "ann", "--role", "operator")
    assert (await plcsup(*add, stdin=b"first secret\r\n"))[0] == 0
    assert users.path.stat().st_mode & 0o777 == 0o600
    assert "first secret" not in users.path.read_text()
    assert has_password(users.find("ann"), "first secret")
    assert run("user", "list") == (0, "ann  operator\n")
    assert run("user", "add", "Ann") == (2, "plcsup: there is already a user 'Ann'\n")
    assert (await plcsup("user", tmp_path, "passwd", "ann", stdin=b"second secret"))[0] == 0
    assert not has_password(users.find("ann"), "first secret")
    assert run("user", "remove", "bob")[0] == 2
    assert "No users are left" in run("user", "remove", "ann")[1]
    assert not users.path.exists()


@pytest.mark.parametrize(
    ("name", "password"),
    [("ann", "short"), ("ann", "x" * 300), ("a b", "long enough"), ("Anonymous", "long enough")],
)
def test_bad_names_and_passwords(tmp_path, name, password):
    with pytest.raises(SecurityError):
        Users(tmp_path).add(name, Role.VIEWER, password)
    assert Users(tmp_path).read() == {}


@pytest.mark.parametrize(
    "text", ["", "[]", '{"users": {}}', '{"users": {"a": {"role": "viewer", "hash": ""}}}']
)
def test_a_damaged_file_is_not_an_empty_one(tmp_path, run, text):
    path = Users(tmp_path).path
    path.parent.mkdir()
    path.write_text(text)
    code, said = run("user", "add", "ann")
    assert (code, "is damaged" in said, path.read_text()) == (2, True, text)


def test_trusting_and_removing(tmp_path, run):
    file = tmp_path / "hmi.der"
    file.write_bytes(self_signed("hmi\x1b", "urn:hmi", [])[0])
    certificate = Certificate.parse(file.read_bytes() * 2)
    TrustList(tmp_path).reject(certificate)
    assert run("cert", "list")[1].startswith(f"rejected  {certificate.thumbprint}")
    assert run("cert", "trust", certificate.thumbprint[:8].upper())[1].startswith("trusted")
    assert "\x1b" not in run("cert", "show", file)[1]
    assert run("cert", "remove", file)[0] == 0
    assert json.loads(run("cert", "list", "--json")[1]) == {"certificates": []}
    for words in (("remove", file), ("trust", "abc"), ("trust", __file__), ("show", "nowhere")):
        assert run("cert", *words)[0] == 2
    file.write_bytes(self_signed("old", "urn:old", [], timedelta(hours=1))[0])
    assert "valid only from" in run("cert", "trust", file)[1]


def test_the_servers_certificate_is_made_once(tmp_path, run):
    assert run("cert", "show") == run("cert", "show")
    key = tmp_path / "opcua/server.key"
    assert key.stat().st_mode & 0o777 == 0o600
    key.write_text("damaged")
    assert "delete both" in run("cert", "show")[1]


def test_rejected_certificates_are_bounded(tmp_path):
    certificate = Certificate.parse(self_signed("hmi", "urn:hmi", [])[0])
    for index in range(limits.REJECTED_CERTIFICATES + 3):
        TrustList(tmp_path).reject(replace(certificate, der=certificate.der[:-1] + bytes([index])))
    assert len(TrustList(tmp_path).rejected()) == limits.REJECTED_CERTIFICATES


def test_a_lock_out_ends():
    lock = LockOut(2)
    lock.fail("ann", 0)
    assert not lock.is_locked("ann", 1)
    lock.fail("ann", 1)
    assert lock.is_locked("ann", limits.LOCK_OUT_S)
    assert not lock.is_locked("bob", 1)
    assert not lock.is_locked("ann", limits.LOCK_OUT_S + 1)
