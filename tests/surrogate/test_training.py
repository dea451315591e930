from pathlib import Path

import meshio
import numpy as np
import pytest
import torch

import morphfe
from morphfe.experiments.commands.validate import compare
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.symmetry import find_symmetries
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.shapes import Q4
from morphfe.fullorder.laws.kinematics import frame_of
from morphfe.fullorder.support.progress import listening
from morphfe.fullorder.support.storage import prefixed
from morphfe.online.results.stored import StoredRun
from morphfe.surrogate.data.samples import TRAIN
from morphfe.surrogate.data.sampling import read_data_set
from morphfe.surrogate.model.model import Model
from morphfe.surrogate.training.invariants import invariants
from morphfe.surrogate.training.network import Network
from tests.helpers import MODULI, assert_consistent, distance, history


def interrupting(label, at):
    def listener(name, done, total):
        if (name, done) == (label, at):
            raise KeyboardInterrupt

    return listening(listener)


@pytest.mark.parametrize("stacking", ["square", "hexagonal"])
def test_compiled_energy_is_the_torch_network_and_symmetric(stacking):
    symmetries = find_symmetries(Cell.built_in(stacking, 1.0, 0.85, "coarse", MODULI))
    k = symmetries.exact.shape[1]
    states = np.random.default_rng(0).uniform(-0.1, 0.1, (200, k)) * (np.arange(200) > 0)[:, None]
    frame = frame_of(states)
    torch.manual_seed(0)
    network = Network.initial(invariants(symmetries, True), frame.z, frame.z[:, 0], np.zeros((k, k)), [12, 8])
    model = Model(prefixed("energy", network.export()), {})
    energy, gradient, hessian = (
        part.double().numpy() for part in network(torch.tensor(frame.z).float(), *network.inputs(frame.z))
    )
    response, (stress, tangent) = model.evaluate(states), frame.pull_back(gradient, hessian)
    assert max(map(distance, (energy, stress, tangent), (response.energy, response.stress, response.tangent))) < 1e-3
    assert_consistent(model.evaluate, states[1:5], 1e-6, 1e-5)
    assert np.ptp(model.evaluate(symmetries.exact @ states[1]).energy) < 1e-12
    assert (
        np.ptp(
            model.evaluate(
                symmetries.uniform @ np.where((np.arange(k) < 4) | (np.arange(k) % 3 == 1), states[1], 0)
            ).energy
        )
        < 1e-12
    )


def test_sampling_is_seeded_resumes_and_finds_the_sheet(cell):
    morphfe.sample("paper", "whole", samples=2000)
    with pytest.raises(KeyboardInterrupt), interrupting("Sampling", 1):
        morphfe.sample("paper", "parts", samples=2000)
    with pytest.raises(morphfe.InputError, match="unfinished"):
        morphfe.train("paper", "model", data="parts")
    with pytest.raises(morphfe.InputError, match="seed"):
        morphfe.sample("paper", "parts", samples=2000, seed=1)
    counts = morphfe.sample("paper", "parts", samples=2000)
    whole, parts = (read_data_set(cell, Path(name))[0] for name in ("whole", "parts"))
    assert np.array_equal(whole.stress, parts.stress, equal_nan=True)
    assert counts["all"] == 2000 and counts["failed"] < 100 and np.isfinite(whole.usable(TRAIN).tangent).all()
    z = frame_of(whole.usable(TRAIN).states).z
    patterned = z[np.abs(z[:, 4]) > 0.08]
    assert np.median(np.abs(patterned[:, 0] / 2 + 5 * patterned[:, 4] ** 2 + 0.02)) < 0.025
    with pytest.raises(morphfe.InputError, match="another mesh"):
        morphfe.train("cantilever", "model", data="whole")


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
