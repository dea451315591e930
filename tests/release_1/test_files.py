"""What release 1 stored opens whole, and what it computed is computed again."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import morphfe
from tests.helpers import DATA, distance, history, read_csv

FORMAT_1 = DATA / "format_1"
RESIDUAL = 1.2e-7  # the largest force that release 1 left where equilibrium forbids one
STATES = [[0.01, 0.002, -0.004, -0.02, 0.03, 0.001, 0.002], [0, 0, 0, -0.05, 0.1, 0, 0]]


def assert_history_is(folder, table):
    """The pinned forces hold what release 1's Newton iterations left of the residual.

    So a column that should be zero is compared with zero, and a force along x is measured against the whole force.
    """
    own = history(folder)
    rows = read_csv(table)
    pinned = {name: np.array([float(row[name]) for row in rows]) for name in rows[0].keys() - {"exact_share"}}
    if {"top_moment", "bottom_moment"} <= pinned.keys():
        # Release 1 left the moments of several supports out of balance. Two equal clamps each take half of that.
        for columns in (own, pinned):
            columns["difference of moments"] = columns.pop("top_moment") - columns.pop("bottom_moment")
    for name, values in pinned.items():
        largest = np.abs(values).max()
        if largest < RESIDUAL:
            assert np.abs(own[name]).max() < RESIDUAL, name
        else:
            whole = np.abs(pinned[name.replace("_fx", "_fy")]).max()
            assert np.abs(own[name] - values).max() <= 1e-6 * max(largest, whole, 1e-2), name


@pytest.fixture
def training():
    shutil.copytree(FORMAT_1 / "training", ".", dirs_exist_ok=True)


@pytest.mark.parametrize(
    ("name", "case", "method", "options"),
    [
        ("cantilever-hybrid", "cantilever", "hybrid", {}),
        ("cantilever-surrogate", "cantilever", "surrogate", {}),
        ("compressed-block-hybrid", "compressed-block", "hybrid", {}),
        ("paper-first-order-8", "paper", "first-order", {"size": 8}),
        ("hexagonal-block-exact", "hexagonal-block", "exact", {}),
    ],
)
def test_built_in_cases_keep_their_histories(solve, name, case, method, options):
    solve(morphfe.load_case(case).changed(structure=options), "run", method)
    assert_history_is("run", FORMAT_1 / f"histories/{name}.csv")


@pytest.mark.parametrize(("method", "case"), [("hybrid", "fine"), ("first-order", "coarse"), ("resolved", "coarse")])
def test_a_killed_run_resumes(method, case):
    shutil.copytree(FORMAT_1 / "killed" / method, "run")
    kept = Path("run/steps/step_0003.safetensors").read_bytes()
    certify = [2, 4] if method == "hybrid" else False
    summary = morphfe.run(FORMAT_1 / f"killed/{case}.toml", "run", method=method, certify=certify, resume=True)
    assert summary["converged"]
    assert Path("run/steps/step_0003.safetensors").read_bytes() == kept
    assert [certificate["t"] for certificate in summary["certificates"]] == ([0.5, 1] if certify else [])
    assert_history_is("run", FORMAT_1 / f"killed/{method}.csv")


def test_a_model_gives_the_same_response(training):
    response = morphfe.point("case.toml", STATES, method="surrogate", model="model.safetensors")
    pinned = np.load("model_response.npz")
    for name in ("energy", "stress", "tangent"):
        assert distance(response[name], pinned[name]) < 1e-9
    assert response["estimated_error"] == pytest.approx(pinned["estimated_error"], rel=1e-6)


def test_a_data_set_is_kept_whole(training):
    kept = Path("data/chunk_00000.safetensors").read_bytes()
    assert morphfe.sample("case.toml", "data", samples=400)["all"] == 400
    assert Path("data/chunk_00000.safetensors").read_bytes() == kept


def test_interrupted_training_goes_on_from_its_checkpoint(training):
    from safetensors import safe_open

    with safe_open("unfinished.safetensors.work/checkpoint.safetensors", "numpy") as file:
        stored_losses = file.metadata()["header"]
    header = morphfe.train("case.toml", "unfinished.safetensors", data="data", steps=100)
    assert len(header["losses"]) == 20
    assert all(repr(loss) in stored_losses for loss in header["losses"][:9])


def test_a_model_is_refined_on_a_run(training):
    shutil.copytree(FORMAT_1 / "run", "run")
    header = morphfe.train("case.toml", "new", data="data", steps=100, model="model.safetensors", refine=["run"])
    assert header["parent"] is not None
