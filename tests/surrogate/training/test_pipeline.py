from pathlib import Path

import meshio
import numpy as np
import pytest

import morphfe
from morphfe.experiments.commands.validate import compare
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.shapes import Q4
from morphfe.online.results.stored import StoredRun
from tests.helpers import history
from tests.surrogate.helpers import interrupting


def test_interrupted_training_ends_with_the_same_model():
    morphfe.sample("paper", "data", samples=800)
    whole = morphfe.train("paper", "whole", data="data", steps=100)
    with pytest.raises(KeyboardInterrupt), interrupting("Training", 47):
        morphfe.train("paper", "parts", data="data", steps=100)
    with pytest.raises(morphfe.InputError, match="steps"):
        morphfe.train("paper", "parts", data="data", steps=200)
    assert morphfe.train("paper", "parts", data="data", steps=100)["fingerprint"] == whole["fingerprint"]


def test_a_model_of_too_small_a_region_falls_back_and_then_learns(solve, cli):
    """Also the registry: the refined model is fetched by its alias, and names its parent."""
    from mlflow import MlflowClient

    case = morphfe.load_case("paper").changed(structure={"size": 8})
    morphfe.sample(case, "data", samples=9000, spread=0.3)
    old = morphfe.train(case, "old", data="data", steps=1500, register="narrow@first")
    solve(case, "exact")
    before = solve(case, "before", "hybrid", model="models:/narrow@first")
    assert before["exact_share"] > 0.2 and before["model_fingerprint"] == old["fingerprint"]
    assert compare(*map(StoredRun.open, map(Path, ("before", "exact"))))["error_v0"] < 2e-3
    assert "not trusted" in " ".join(solve(case, "unchecked", "surrogate", model="old")["warnings"])

    options = "--model", "old", "--data", "data", "--steps", 1500, "--register", "narrow@second"
    assert cli("train", "paper", "--out", "new", *options, "--refine", "before", "exact")[0] == 0
    after = solve(case, "after", "hybrid", model="models:/narrow@second")
    assert after["exact_share"] < 0.6 * before["exact_share"]
    assert compare(*map(StoredRun.open, map(Path, ("after", "exact"))))["error_v0"] < 2e-3
    assert MlflowClient().get_model_version_by_alias("narrow", "second").tags["parent"] == old["fingerprint"]


@pytest.mark.parametrize("name", ["hexagonal", "two phases without modes"])
def test_other_cells_go_through_the_chain(solve, name):
    case = morphfe.load_case("hexagonal-block").changed(structure={"size": 8}, solver={"steps": 4})
    if name != "hexagonal":
        mesh = rectangle_mesh(np.array([[0, 0], [2, 2]]), 4, 4, Q4)
        stiff = (np.abs(mesh.centres() - [0.5, 1]).max(axis=1) < 0.5).astype(int)
        meshio.write(
            "cell.vtu",
            meshio.Mesh(np.pad(mesh.nodes, ((0, 0), (0, 1))), [("quad", mesh.blocks[0].cells)], {}, {"stiff": [stiff]}),
        )
        cell = dict.fromkeys(("stacking", "diameter", "resolution")) | {"mesh": str(Path("cell.vtu").resolve())}
        case = case.changed(cell=cell, material={"kappa": 5.0, "stiff": {"a1": 5.0}})
    header = morphfe.train(case, "model", samples=400 if name == "hexagonal" else 6000, steps=200)
    assert header["symmetries"]["exact"] == (12 if name == "hexagonal" else 2)
    assert solve(case, "exact")["converged"] and solve(case, "hybrid", "hybrid", model="model")["converged"]
    assert compare(*map(StoredRun.open, map(Path, ("hybrid", "exact"))))["error_v0"] < 2e-3
    assert (history("hybrid")["max_amplitude"][-1] > 0.03) == (name == "hexagonal")
