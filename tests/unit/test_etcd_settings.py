"""The [etcd] table."""

import pickle
import socket

import pytest

from plc_supervisor.settings.errors import ConfigError
from plc_supervisor.settings.load import load
from plc_supervisor.sim.example import write_tank_config

PLAIN = 'endpoints = ["http://127.0.0.1"]\n'
TLS = 'endpoints = ["https://127.0.0.1:12379/"]\n'


@pytest.fixture
def loaded(tmp_path):
    def with_table(table):
        path = write_tank_config(tmp_path, servers=["opcua"])
        path.write_text(f"{path.read_text()}\n[etcd]\n{table}")
        (tmp_path / "secret").write_text("hunter2\n")
        return load(path)

    return with_table


def test_defaults(loaded):
    settings = loaded(PLAIN)
    etcd = settings.etcd
    assert (etcd.node, etcd.peers, etcd.ttl) == (socket.gethostname(), (), 3)
    assert etcd.address == f"opc.tcp://127.0.0.1:{settings.opcua.port}"
    assert etcd.endpoints == ("http://127.0.0.1:2379",)


def test_the_password_is_read_at_load_and_never_shown(loaded):
    etcd = loaded(TLS + 'user = "u"\npassword_file = "secret"').etcd
    assert pickle.loads(pickle.dumps(etcd)).password == "hunter2"
    assert "hunter2" not in repr(etcd)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("endpoints = []", "etcd.endpoints"),
        ('endpoints = ["127.0.0.1:2379"]', "is not a URL"),
        ('endpoints = ["http://u:hunter2@127.0.0.1"]', "is not a URL"),
        ('endpoints = ["http://127.0.0.1:99999"]', "is not a URL"),
        ('endpoints = ["http://127.0.0.1", "https://127.0.0.1"]', "mixes http and https"),
        (PLAIN + 'ttl = "2500ms"', "whole seconds"),
        (PLAIN + 'node = "a b"', "not a node's name"),
        (PLAIN + 'node = "a"\npeers = ["b"]', "add 'a'"),
        (PLAIN + 'ca = "secret"', "not used with http"),
        (PLAIN + 'user = "u"\npassword_file = "secret"', "read on the network"),
        (TLS + 'user = "u"', "needs password_file"),
        (TLS + 'user = "u"\npassword_env = "hunter2"', "is not set"),
        (TLS + 'ca = "absent"', "cannot read"),
        (TLS + 'ca = "secret"', "no certificate"),
        (TLS + 'cert = "secret"', "belong together"),
        (TLS + 'cert = "secret"\nkey = "secret"', "unencrypted key"),
    ],
)
def test_refusals(loaded, table, words):
    with pytest.raises(ConfigError, match=words) as caught:
        loaded(table)
    assert "hunter2" not in str(caught.value)
