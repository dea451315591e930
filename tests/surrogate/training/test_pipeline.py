from pathlib import Path

import meshio
import numpy as np
import pytest

import morphfe
from morphfe.experiments.commands.validate import compare
from morphfe.fullorder.compiled.threads import limit_threads
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.shapes import Q4
from morphfe.online.results.stored import StoredRun
from morphfe.surrogate.data.samples import TRAIN, Samples
from morphfe.surrogate.training.start import Start
from tests.helpers import history
from tests.surrogate.helpers import interrupting


def error_of(folder):
    """That of the displacements, against the run in the folder `exact`."""
    return compare(StoredRun.open(Path(folder)), StoredRun.open(Path("exact")))["error_v0"]


@pytest.mark.parametrize(("theory", "steps"), [("paper", 100), ("corrected", 20)])
def test_interrupted_training_ends_with_the_same_model_on_any_number_of_threads(theory, steps):
    morphfe.sample("paper", "data", samples=560, theory=theory)
    options = {"data": "data", "theory": theory}
    with limit_threads(1):
        whole = morphfe.train("paper", "whole", steps=steps, **options)
    with pytest.raises(KeyboardInterrupt), interrupting("Training", steps // 2 - 1):
        morphfe.train("paper", "parts", steps=steps, **options)
    with pytest.raises(morphfe.InputError, match="steps"):
        morphfe.train("paper", "parts", steps=2 * steps, **options)
    with limit_threads(2):
        parts = morphfe.train("paper", "parts", steps=steps, **options)
    assert parts["fingerprint"] == whole["fingerprint"]
    assert parts["accuracy"] == whole["accuracy"]
    assert not Path("parts.work").exists()


def test_a_model_of_too_small_a_region_falls_back_and_then_learns(solve, cli):
    """Also the registry: the refined model is fetched by its alias, and names its parent."""
    case = morphfe.load_case("paper").changed(structure={"size": 8})
    # With half the samples the gate's factor, and so the share after refining, depends on the seed and the CPU.
    morphfe.sample(case, "data", samples=9600, spread=0.3)
    old = morphfe.train(case, "old", data="data", steps=800, register="narrow@first")
    solve(case, "exact")
    before = solve(case, "before", "hybrid", model="models:/narrow@first")
    assert before["exact_share"] > 0.2
    assert before["model_fingerprint"] == old["fingerprint"]
    assert error_of("before") < 2e-3
    assert "not trusted" in " ".join(solve(case, "unchecked", "surrogate", model="old")["warnings"])

    options = ["--model", "old", "--data", "data", "--steps", 2000, "--register", "narrow@second"]
    status, _ = cli("train", "paper", "--out", "new", *options, "--refine", "before", "exact")
    assert status == 0
    after = solve(case, "after", "hybrid", model="models:/narrow@second")
    assert after["exact_share"] < 0.4 * before["exact_share"]
    assert error_of("after") < 2e-3

    from mlflow import MlflowClient

    assert MlflowClient().get_model_version_by_alias("narrow", "second").tags["parent"] == old["fingerprint"]


def test_a_corrected_model_learns_from_a_corrected_run_alone(solve):
    paper = morphfe.load_case("paper").changed(structure={"size": 8})
    case = morphfe.load_case("compressed-block").changed(cell={"theory": "corrected", "resolution": "coarse"})
    morphfe.sample(case, "data", samples=1200, spread=0.2)
    morphfe.train(case, "old", data="data", steps=20)
    before = solve(case, "before", "hybrid", model="old")
    assert before["exact_share"] > 0.2
    morphfe.train(case, "new", data="data", model="old", refine=["before"])
    assert solve(case, "after", "hybrid", model="new")["exact_share"] < 0.3 * before["exact_share"]

    solve(paper.changed(solver={"steps": 1}, load=[{"on": "right", "traction": [0, -1e-4]}]), "of_paper")
    with pytest.raises(morphfe.InputError, match="that the corrected theory uses"):
        morphfe.train(case, "refused", data="data", model="old", refine=["of_paper"])


@pytest.mark.parametrize(("theory", "samples", "steps"), [("paper", 4000, 200), ("corrected", 800, 20)])
def test_a_cell_of_two_phases_without_modes_goes_through_the_chain(solve, theory, samples, steps):
    mesh = rectangle_mesh(np.array([[0, 0], [2, 2]]), 4, 4, Q4)
    stiff = np.abs(mesh.centres() - [0.5, 1]).max(axis=1) < 0.5
    points = np.pad(mesh.nodes, ((0, 0), (0, 1)))
    meshio.write("cell.vtu", meshio.Mesh(points, [("quad", mesh.blocks[0].cells)], {}, {"stiff": [stiff.astype(int)]}))
    case = morphfe.load_case("hexagonal-block").changed(
        cell={"stacking": None, "diameter": None, "resolution": None, "mesh": "cell.vtu", "theory": theory},
        material={"kappa": 5.0, "stiff": {"a1": 5.0}},
        structure={"size": 8},
        solver={"steps": 4},
    )
    header = morphfe.train(case, "model", samples=samples, steps=steps)
    assert header["symmetries"]["exact"] == 2
    assert header["mlflow_run"]
    assert solve(case, "exact")["converged"]
    assert solve(case, "hybrid", "hybrid", model="model")["exact_share"] < 1
    assert error_of("hybrid") < 2e-3


def test_a_poor_hexagonal_model_costs_time_and_no_accuracy(solve):
    case = morphfe.load_case("hexagonal-block").changed(
        cell={"theory": "corrected"}, structure={"size": 8}, solver={"steps": 4}
    )
    header = morphfe.train(case, "model", samples=400, steps=20)
    assert header["symmetries"] == {"exact": 12, "uniform": 48}
    assert solve(case, "exact")["converged"]
    assert solve(case, "hybrid", "hybrid", model="model")["converged"]
    assert error_of("hybrid") < 2e-3
    assert history("hybrid")["max_amplitude"][-1] > 0.03


@pytest.mark.parametrize(("far_states", "is_inherited"), [(0, True), (6, False)])
def test_a_parent_that_is_far_off_in_a_few_of_a_runs_states_is_no_start(shipped, far_states, is_inherited):
    states = np.outer(np.linspace(0.5, 1, 200), [0, 0, 0, -0.02, 0, 0, 0])
    run_solves = Samples.of(states, shipped.evaluate(states), TRAIN)
    run_solves.stress[:far_states] *= 2
    assert (Start(shipped, run_solves).network(floor=1e-3) is not None) == is_inherited
