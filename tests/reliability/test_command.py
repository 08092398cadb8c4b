"""`plcsup reliability`, and what it says to impossible input."""

import itertools
import json
import math
import random
import tomllib
from pathlib import Path

import pytest

from plc_supervisor.cli.main import main
from plc_supervisor.reliability import ModelError, evaluate

EXAMPLES = sorted((Path(__file__).parents[2] / "examples/reliability").glob("*.toml"))
UNIT = {"kind": "unit", "mttf": 10}
DENSE = [UNIT | {"between": pair} for pair in itertools.combinations("abcdefghijklmnop", 2)]


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
@pytest.mark.slow
def test_examples(path, tmp_path, capsys):
    assert main(["reliability", str(path), "--json"]) == 0
    kind = strict(capsys.readouterr().out)["kind"]
    assert main(["reliability", str(path), "--plot", str(tmp_path / "plot.svg")]) == 0
    assert capsys.readouterr().out.splitlines()[0].endswith(kind)
    assert "(hours)" in (tmp_path / "plot.svg").read_text()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_notepad_files_and_unbounded_results(encoding, tmp_path, capsys):
    text = 'name = "Kühler"\r\nkind = "field_data"\r\noperating_time = "10y"\r\nfailures = 0\r\n'
    (path := tmp_path / "model.toml").write_bytes(text.encode(encoding))
    assert main(["reliability", str(path), "--json"]) == 0
    result = strict(capsys.readouterr().out)
    assert result["mtbf_upper"] is None
    assert result["mtbf_lower"] == pytest.approx(87600 / -math.log(0.05))


@pytest.mark.parametrize(
    ("text", "message"),
    [(None, "cannot be read"), ("mttf = 10y", "not valid TOML"), ("", "kind: missing")],
)
def test_bad_files(text, message, tmp_path, capsys):
    path = tmp_path / "model.toml"
    if text is not None:
        path.write_text(text)
    assert main(["reliability", str(path)]) == 2
    assert f"{path}: {message}" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"kind": "paralel"}, "did you mean parallel"),
        (UNIT | {"mtr": 1}, "mtr: not a key here; did you mean mttr"),
        (UNIT | {"failure_rate": 1}, "mttf: cannot be used with failure_rate"),
        ({"kind": "series", "of": [UNIT, UNIT | {"mttf": "1m"}]}, r"of\[2\].mttf: cannot be '1m'"),
        ({"kind": "vote", "required": 2, "of": [UNIT]}, "required: cannot be 2"),
        ({"kind": "series", "of": [UNIT | {"copies": 600}] * 2}, "more than 1000 parts"),
        ({"kind": "standby", "units": 10**9, "mttf": 1}, "from 1 to 100"),
        ({"kind": "network", "between": ["a", "z"], "of": DENSE}, "no path"),
        ({"kind": "network", "between": ["a", "p"], "of": DENSE}, "states; group parts"),
    ],
)
def test_impossible_models(model, message):
    with pytest.raises(ModelError, match=message):
        evaluate(model)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
@pytest.mark.slow
def test_odd_values_give_a_result_or_a_model_error(path):
    rng, model = random.Random(5), tomllib.loads(path.read_text())
    odd = [0, 1, -1, 1e-30, 1e30, 10**400, math.nan, math.inf, True, "", "1e999y", [], {}, [1]]
    changes = [{key: value} for key in model for value in odd]
    changes += [{key: rng.choice(odd[:5]) for key in rng.sample([*model], 2)} for _ in range(30)]
    for change in changes:
        try:
            result = evaluate(model | change)
        except ModelError:
            continue
        for key, value in result.items():
            if key.endswith("ability"):
                assert 0 <= value <= 1 + 1e-12, (change, key)
