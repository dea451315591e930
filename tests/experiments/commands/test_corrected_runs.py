"""The corrected theory through every command. Its mechanics are tested with `online.theories`."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import morphfe
from morphfe.online.results.stored import StoredRun
from tests.helpers import case_of, distance, history, rectangle

PLATES = [{"on": "bottom", "ux": 0, "uy": 0, "v": 0}, {"on": "top", "ux": 0.3, "uy": -0.5, "v": 0}]


@pytest.fixture(scope="module")
def block():
    cell = {"resolution": "fine", "theory": "corrected"}
    return case_of(perforated=True, cell=cell, structure=rectangle(8, 8, 4), support=PLATES, solver={"steps": 3})


def test_validate_certify_resume_and_localize(block):
    result = morphfe.validate(block, "out", certify=[2])
    assert result["passed"] and result["theory"] == "corrected" and result["error_v0"] < 1e-3
    assert history("out/hybrid")["top_fy"][1] == pytest.approx(history("out/exact")["top_fy"][1], rel=1e-6)

    shutil.copytree("out/hybrid", "run")
    Path("run/steps/step_0003.safetensors").unlink()
    facts = morphfe.run(block, "run", certify=[2], resume=True, report=False)
    assert distance(history("run")["top_fy"], history("out/hybrid")["top_fy"]) < 1e-6
    assert Path(facts["model"]["file"]).is_file() and facts["model"]["accuracy"] and facts["constants"]["G"]
    assert "{case}" not in "".join(facts["notes"])

    run = StoredRun.open(Path("run"))
    _, states = run.states_at(run.step(), np.array([[3.0, 3.0]]))
    assert abs(states[0, 4]) > 0.03 and not states[0, 5:].any()
    micro = morphfe.localize("run", "rve.vtu", (3, 3))
    assert distance(micro["mean_stress"], morphfe.point(block, states)["stress"][0, :4]) < 0.02


@pytest.mark.parametrize("element", ["T3G1", "T6G3", "Q4G1", "Q4G4", "Q8G9"])
def test_every_element_comes_near_the_recommended_one(solve, block, element):
    solve(block.changed(structure={"size": 1}), "Q8G4", "surrogate")
    solve(block.changed(structure={"size": 0.5 if element == "T3G1" else 1, "element": element}), "run", "surrogate")
    assert history("run")["max_amplitude"][-1] > 0.05
    assert distance(history("run")["top_fy"], history("Q8G4")["top_fy"]) < 0.03


def test_point_is_objective_and_its_gradient_term_is_quadratic():
    stretch = np.array([[0.97, 0.01], [0.01, 0.94]])
    rotation = np.array([[np.cos(1.4), -np.sin(1.4)], [np.sin(1.4), np.cos(1.4)]])
    plain, rotated = ((gradient - np.eye(2)).ravel() for gradient in (stretch, rotation @ stretch))
    states = [[*plain, 0.1, 0, 0], [*rotated, 0.1, 0, 0], [*rotated, 0.1, 0.03, -0.04]]
    energy = morphfe.point("paper", states, theory="corrected")["energy"]
    assert energy[:2] == pytest.approx([morphfe.point("paper", states[:1])["energy"][0]] * 2, rel=1e-9)
    assert energy[2] - energy[1] == pytest.approx(0.5 * 0.5173 * 0.05**2, rel=0.02)


def test_a_corrected_model_is_refused_for_the_papers_theory(solve, block):
    model = solve(block.changed(solver={"steps": 1, "path": [0, 0.1]}), "run", "surrogate")["model"]["file"]
    with pytest.raises(morphfe.InputError, match="corrected theory"):
        morphfe.run("cantilever", "other", model=model)
