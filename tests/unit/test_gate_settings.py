"""The gate's part of a configuration."""

import json
from pathlib import Path

import pytest

from plc_supervisor.settings.errors import ConfigError
from plc_supervisor.settings.load import load
from tests.support.cell import plcsup

EXAMPLE = Path(__file__).parents[2] / "examples/gate/gate.toml"
TEXT = EXAMPLE.read_text().replace("tags.csv", str(EXAMPLE.with_name("tags.csv")))
FIRST = 'a = "127.0.0.1:5101", b = "127.0.0.1:5102"'


def loaded(tmp_path, text):
    (tmp_path / "plant.toml").write_text(text)
    return load(tmp_path / "plant.toml")


def test_addresses_follow_the_order_of_the_plcs(tmp_path):
    text = TEXT.replace(FIRST, 'b = "127.0.0.1:5102", a = "[::1]:5101"')
    settings = loaded(tmp_path, text.replace("modbus://127.0.0.1:5110", "modbus-rtu:///dev/x"))
    first, second = settings.cells[0].gate
    assert [*map(str, first.listen)] == ["[::1]:5101", "127.0.0.1:5102"]
    assert (second.host, second.port, settings.warnings) == ("/dev/x", 0, ())


def test_a_selector_with_no_modules_is_no_gate(tmp_path):
    assert not loaded(tmp_path, TEXT.partition("[[cell.fence.io]]")[0]).cells[0].gate


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (FIRST, 'a = "127.0.0.1:5101"', "io[#1].listen: PLC b has no address"),
        ('b = "127.0.0.1:5102"', 'B = "127.0.0.1:5102"', "no PLC named 'B'; did you mean 'b'"),
        ("127.0.0.1:5102", "5102", "io[#1].listen.b: '5102' is not a host and port"),
        (f"{{ {FIRST} }}", '"127.0.0.1:5101"', "io[#1].listen: must be a table of names"),
        (f"listen = {{ {FIRST} }}", "", "io[#1].listen: is required"),
        ("127.0.0.1:5102", "localhost:5101", "is also cell[tank].fence.io[#1].listen.a"),
        ("127.0.0.1:5112", "0.0.0.0:5023", "is also cell[tank].fence.url"),
        ("127.0.0.1:5112", "127.0.0.1:5021", "is also cell[tank].plc[a]"),
        (":5110", ":5100", "io[#2].url: modbus://127.0.0.1:5100 is also cell[tank].fence.io[#1]"),
        (":5110", ":5101", "io[#2].url: modbus://127.0.0.1:5101 is also"),
        ("modbus://127.0.0.1:5110", "opc.tcp://127.0.0.1", "the gate passes only Modbus"),
        ("modbus://127.0.0.1:5023", "modbus-rtu:///dev/x", "fence.url: the gate serves this"),
        ('"input:0"', '"discrete:0"', "fence.feedback: discrete:0 is one bit"),
        ('"input:0"', '"holding:0"', "fence.feedback: is the same as select"),
        ('"input:0"', '"input:1000"', "fence.feedback: the gate shows its state in"),
        ('"selector"', '"manual"', 'fence.io: applies only to kind = "selector"'),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    with pytest.raises(ConfigError) as caught:
        loaded(tmp_path, TEXT.replace(old, new))
    assert message in str(caught.value)


def test_cells_share_neither_a_port_nor_a_module(tmp_path):
    other = TEXT[TEXT.index("[[cell]]") :].replace('"tank"', '"kiln"').replace(':0"', ':1"')
    other = other.replace(":5021", ":5031").replace(":5022", ":5032").replace(":51", ":52")
    with pytest.raises(ConfigError, match=r"kiln\].fence.url: .* give each its own port"):
        loaded(tmp_path, TEXT + other)
    other = other.replace(":5023", ":5033")
    assert [len(cell.gate) for cell in loaded(tmp_path, TEXT + other).cells] == [2, 2]
    with pytest.raises(ConfigError, match="must be its only master"):
        loaded(tmp_path, TEXT + other.replace(":5200", ":5100"))


def test_a_port_that_the_plc_cannot_reach_is_a_warning(tmp_path):
    settings = loaded(tmp_path, TEXT.replace("127.0.0.1:5022", "192.0.2.2"))
    assert "listen.b: the PLC is at 192.0.2.2" in settings.warnings[0]


def polled_slowly(ride_through):
    """The gap in a hang is 330 ms."""
    text = TEXT.replace('travel = "20ms"', 'travel = "100ms"')
    return text.replace('scan = "20ms"', f'scan = "20ms"\nride_through = "{ride_through}"')


def test_ride_through_is_held_against_the_pause_that_a_module_sees(tmp_path):
    (warning,) = loaded(tmp_path, polled_slowly("529ms")).warnings
    assert "ride_through: a module may get no write for 530ms" in warning
    assert not loaded(tmp_path, polled_slowly("530ms")).warnings
    assert not loaded(tmp_path, polled_slowly("330ms").partition("[[cell.fence.io]]")[0]).warnings


async def test_check_prints_the_pause_that_a_watchdog_must_outlast(tmp_path):
    config = loaded(tmp_path, polled_slowly("1s")).path
    _, out, _ = await plcsup("check", config)
    assert "up to about 530ms; set each module's watchdog" in out
    _, out, _ = await plcsup("check", config, "--json")
    assert [each["pause_in_writes_ms"] for each in json.loads(out)["cells"][0]["gate"]] == [530] * 2
