"""`morphfe new`, the JSON schema, and what a run prints."""

import json
import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

import morphfe
from morphfe.experiments.case.file import BUILT_IN
from tests.helpers import history, summary

EVERY_TABLE = """
format = 1
cell = { mesh = "cell.msh", periods = [[2, 0], [0, 2]], repeat = [1, 2], modes = "a", kinematics = "corotational" }
material = { law = "ogden", mu = [1, 2], alpha = [2, -2], D1 = 0.1, stiff = { law = "neo-hookean", E = 3, nu = 0.4 } }
region = [{ on = "frame", solid = true, c10 = 1, law = "yeoh" }, { rectangle = { x = [0, 1], y = [0, 1] } }]
support = [{ at = [0, 0], name = "pin", ux = "0.1 * t" }, { on = "left", v = [0, "x"] }]
load = [
    { on = "top", traction = [0, "-x"] },
    { at = [1, 1], name = "tip", force = [0, -1] },
    { on = "top", pressure = 0.2, follow = false },
    { body = [0, -1e-5] },
]
periodic = [{ on = ["left", "right"], jump = [0.1, 0] }]
solver = { path = [0, 1, 0], steps = 3 }

[structure]
mesh = "part.msh"
element = ["T3G1", "Q4G1"]
hourglass = { alpha1 = 2.5, beta = 19 }
lattice_origin = [0.5, 0]
edges = false
"""


@pytest.fixture(scope="module")
def validator():
    schema = morphfe.schema()
    Draft7Validator.check_schema(schema)
    return Draft7Validator(schema)


def test_a_new_case_runs_as_it_stands(cli):
    assert cli("new", "my cases/block.toml")[0] == 0
    status, output = cli("run", "my cases/block.toml", "--out", "run", "--no-report")
    facts = summary("run")
    assert (status, facts["theory"], facts["method"], facts["warnings"]) == (0, "corrected", "hybrid", [])
    assert history("run")["max_amplitude"][-1] > 0.1
    assert not Path("run/report.html").exists()
    assert "report.html" not in output
    assert f"pattern_onset: {facts['pattern_onset']:.4g}" in output
    assert "pattern_onset_from: instability" in output
    assert output.count("Note: ") == len(facts["notes"]) > 0

    text = Path("my cases/block.toml").read_text()
    schema = json.loads(Path("my cases", text.splitlines()[0].removeprefix("#:schema ")).read_text())
    with_the_load = text.replace("# [[load]]\n# on", "[[load]]\non").replace("# traction", "traction")
    assert "load" in morphfe.load_case(tomllib.loads(with_the_load)).content
    Draft7Validator(schema).validate(tomllib.loads(with_the_load))
    assert json.loads(cli("schema")[1]) == schema


def test_nothing_is_replaced_by_a_new_case(cli):
    for name in ("block.toml", "morphfe.schema.json"):
        Path(name).write_text("mine")
    assert cli("new", "block.toml")[0] == cli("schema", "--out", "block.toml")[0] == 2
    assert cli("new", "other.toml")[0] == 0
    assert Path("block.toml").read_text() == Path("morphfe.schema.json").read_text() == "mine"


def test_the_version(cli, monkeypatch):
    assert cli("--version") == (0, f"morphfe {version('morphfe')}\n")
    monkeypatch.setattr("morphfe.online.results.files.folder.version", lambda name: version(f"absent-{name}"))
    assert cli("--version") == (0, "morphfe not installed\n")


def test_a_note_from_the_start_of_a_run_is_shown_once(cli, recwarn):
    text = BUILT_IN["compressed-block"].read_text().replace("steps = 16", "steps = 1").replace("-2.56", "-0.1")
    Path("case.toml").write_text(text + "[[region]]\nrectangle = { x = [16, 32], y = [0, 32] }\n")
    _, output = cli("run", "case.toml", "--out", "run", "--size", 16, "--no-report")
    (note,) = [note for note in summary("run")["notes"] if "probe" in note]
    assert output.count(note) == 1
    assert not recwarn.list


def test_sample_takes_the_theory(cli):
    assert cli("sample", "paper", "--out", "data", "--samples", 400, "--theory", "corrected")[0] == 0
    status, output = cli("train", "paper", "--out", "model", "--data", "data", "--theory", "paper")
    assert status == 2
    assert "sampled for the corrected theory" in output


@pytest.mark.parametrize("name", [*BUILT_IN, "every table"])
def test_the_schema_takes_right_cases(validator, name):
    content = tomllib.loads(BUILT_IN[name].read_text() if name in BUILT_IN else EVERY_TABLE)
    morphfe.load_case(content)
    validator.validate(content)


@pytest.mark.parametrize(
    "wrong",
    [
        "cel = {}",
        "cell = { diametre = 0.8 }",
        'cell = { theory = "better" }',
        "cell = { size = -1 }",
        'material = { law = "steel" }',
        "material = { kapa = 1 }",
        "material = { nu = 0.5 }",
        "material = { stiff = { c11 = 1 } }",
        'structure = { element = "Q9" }',
        'structure = { hourglass = "none" }',
        "structure = { hourglass = { alpha1 = 1 } }",
        "structure = { rectangle = { x = [0, 1] } }",
        "region = [{ solid = true }]",
        'region = [{ on = "frame", young = 1 }]',
        "support = [{ at = [0, 0], ux = 0 }]",
        'support = { on = "left", ux = 0 }',
        'load = [{ on = "top" }]',
        'load = [{ on = "top", traction = [0, 1, 2] }]',
        'load = [{ on = "top", traction = [0, 1], pressure = 1 }]',
        'load = [{ on = "top", traction = [0, 1], follow = true }]',
        "load = [{ force = [0, 1] }]",
        'periodic = [{ on = ["left"] }]',
        "solver = { steps = 0 }",
    ],
)
def test_the_schema_refuses_wrong_cases(validator, wrong):
    content = tomllib.loads(BUILT_IN["cantilever"].read_text()) | tomllib.loads(wrong)
    assert not validator.is_valid(content)
    with pytest.raises(morphfe.InputError):
        morphfe.solve(content)


def test_the_schema_describes_every_key(validator):
    def keys_in(node):
        if isinstance(node, dict):
            yield from node.get("properties", {}).items()
            node = list(node.values())
        if isinstance(node, list):
            for inner in node:
                yield from keys_in(inner)

    keys = list(keys_in(validator.schema))
    assert {"diameter", "c30", "follow", "beta", "jump"} < {name for name, _ in keys}
    assert [name for name, value in keys if not value.get("description", "").endswith(".")] == []
