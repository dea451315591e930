"""What release 1 stored opens whole, and what it computed is computed again."""

import shutil
from pathlib import Path

import pytest

import morphfe
from tests.releases.pinned import FORMAT_1, STATES, assert_history_is, assert_response_is, stored_losses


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
    assert_response_is(response, "model_response.npz")


def test_a_data_set_is_kept_whole(training):
    kept = Path("data/chunk_00000.safetensors").read_bytes()
    assert morphfe.sample("case.toml", "data", samples=400)["all"] == 400
    assert Path("data/chunk_00000.safetensors").read_bytes() == kept


def test_interrupted_training_goes_on_from_its_checkpoint(training):
    stored = stored_losses("unfinished.safetensors.work")
    header = morphfe.train("case.toml", "unfinished.safetensors", data="data", steps=100)
    assert len(header["losses"]) == 20
    assert header["losses"][:9] == stored[:9]


def test_a_model_is_refined_on_a_run(training):
    shutil.copytree(FORMAT_1 / "run", "run")
    header = morphfe.train("case.toml", "new", data="data", steps=100, model="model.safetensors", refine=["run"])
    assert header["parent"] is not None
