"""OPC UA keys: nodes, secrets, and what is refused."""

import subprocess
import sys
from pathlib import Path

import pytest

from plc_supervisor.settings.errors import ConfigError
from plc_supervisor.settings.load import load
from tests.support.cell import plcsup
from tests.support.opcua import PASSWORD, make_keys, secured, write_config


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    return make_keys(tmp_path_factory.mktemp("keys"))


def test_nodes_come_from_the_device_then_the_tag_then_the_template(tmp_path):
    tags = '{name="x", type="INT"}, {name="y", type="INT", node="ns=2;i=5"}'
    config = write_config(tmp_path, 4840, {"node_of.enable": "ns=3;s=Run"}, tags=tags)
    opcua = load(config).cells[0].plcs[0].opcua
    assert {name: str(node) for name, node in {**opcua.roles, **opcua.tags}.items()} == {
        "heartbeat": 'nsu=urn:test:plc;s="DB"."heartbeat"',
        "enable": "ns=3;s=Run",
        "x": 'nsu=urn:test:plc;s="DB"."x"',
        "y": "ns=2;i=5",
    }


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"nodes": None}, "no node is given for the heartbeat"),
        ({"nodes": "ns=3;s=DB"}, "needs {name}"),
        ({"node_of.enabel": "ns=3;i=1"}, "did you mean 'enable'"),
        ({"node_of.enable": "DB.Run"}, "not a node id"),
        ({"node_of.speed": "i=1", "node_of.wide": "i=1"}, "tag speed and tag wide are both"),
        ({"unit": 2}, "applies only to Modbus"),
        ({"second_url": "modbus://127.0.0.1:502"}, "another protocol"),
        ({"security": "sign"}, "allow_plain_password"),
        ({"server_certificate": None}, "server_certificate: is required"),
        ({"password": PASSWORD}, "unknown key"),
        ({"password_file": None, "password_env": PASSWORD}, "is not set"),
        ({"password_file": "absent"}, "cannot read"),
        ({"private_key": "KEYS/user.key"}, "does not belong"),
        ({"certificate": "KEYS/password"}, "not a certificate"),
    ],
)
def test_refusals_name_the_cure_and_no_secret(tmp_path, keys, change, words):
    change = {k: v.replace("KEYS", str(keys)) if "KEYS" in str(v) else v for k, v in change.items()}
    with pytest.raises(ConfigError) as caught:
        load(write_config(tmp_path, 4840, {**secured(keys), **change}))
    assert words in str(caught.value)
    assert PASSWORD not in str(caught.value)


async def test_a_secret_is_never_shown(tmp_path, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    login = {"user": "sup", "password_env": "PLC_PASSWORD", "allow_plain_password": True}
    settings = load(config := write_config(tmp_path, 4840, login))
    assert settings.cells[0].plcs[0].opcua.login.password == PASSWORD
    code, out, err = await plcsup("check", config, "--json")
    assert code == 0
    assert PASSWORD not in repr(settings) + out + err


def test_a_modbus_cell_does_not_load_asyncua():
    script = (
        "import sys, pathlib\n"
        "from plc_supervisor.engine.ports.choice import open_ports\n"
        "from plc_supervisor.settings.load import load\n"
        "open_ports(load(pathlib.Path(sys.argv[1])).cells[0])\n"
        "assert not {'asyncua', 'cryptography'} & sys.modules.keys()"
    )
    config = Path(__file__).parents[2] / "config/direct.toml"
    subprocess.run([sys.executable, "-c", script, config], check=True)


def test_a_tag_list_may_have_a_node_column(tmp_path):
    (tmp_path / "tags.csv").write_text('name,type,node\nx,INT,"ns=3;s=""Other"".""x"""\ny,INT,\n')
    config = write_config(tmp_path, 4840, tags="")
    config.write_text(config.read_text().replace("tags = []", 'tags = "tags.csv"'))
    nodes = load(config).cells[0].plcs[0].opcua.tags
    assert [node.identifier for node in nodes.values()] == ['s="Other"."x"', 's="DB"."y"']


@pytest.mark.parametrize("url", ["opc.tcp://127.0.0.2:4840", "opc.tcp://127.0.0.2/other"])
def test_two_devices_on_one_server_are_refused_with_no_word_of_a_unit(tmp_path, url):
    with pytest.raises(ConfigError) as caught:
        load(write_config(tmp_path, 4840, {"url": url}))
    assert str(caught.value).endswith(
        "opc.tcp://127.0.0.2:4840 is the same device as cell[c].plc[a]; "
        "give each its own host or port"
    )
