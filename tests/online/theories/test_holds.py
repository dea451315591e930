"""A support that leaves v out holds what the real one would."""

import numpy as np
import pytest

import morphfe
from tests.helpers import case_of, distance, rectangle, solved

ROOT3 = 3**0.5
PIN = {"at": [3, 0], "name": "pin", "ux": 0}


def between_platens(bottom, top, cell=None, height=6, **structure):
    support = [{"on": "bottom", "uy": 0} | bottom, {"on": "top", "uy": -0.08 * height} | top]
    return case_of(
        True,
        cell={"theory": "corrected"} | (cell or {}),
        structure=rectangle(6, height, 2, **structure),
        support=support if "ux" in bottom else [*support, PIN],
        solver={"steps": 3},
    )


def held_at_bottom(case):
    """The number of amplitudes that are prescribed at each node of the bottom."""
    structure = case.structure()
    return set(structure.constraints.fixed[structure.mesh.nodes[:, 1] == 0, 2:].sum(axis=1))


@pytest.mark.parametrize("hold", [{"ux": 0}, {}])
def test_a_clamp_and_a_roller_through_the_ligaments_hold_it_as_v_0_does(hold):
    facts, left_out = solved(between_platens(hold, hold))
    _, written = solved(between_platens(hold | {"v": 0}, hold | {"v": 0}))
    assert left_out.history["top_fy"] == pytest.approx(written.history["top_fy"], rel=1e-9)
    assert facts["pattern_at_supports"]["top"] == "held at 0, as follows from the cut"


@pytest.mark.parametrize(("origin", "taken"), [(0.5, "free"), (0.7, "held"), (0.3, "free")])
def test_a_roller_on_any_cut_gives_the_force_of_the_real_layer(origin, taken):
    """The cuts run through the holes' centres, short of them, and beyond them so that the platens stand on stubs."""
    case = between_platens({}, {}).changed(
        structure={"lattice_origin": [0, -origin], "rectangle": {"x": [0, 2], "y": [0, 8 - 2 * origin]}, "size": 1},
        support=[{"on": "bottom", "uy": 0}, {"on": "top", "uy": -0.45}, PIN | {"at": [1, 0]}],
        periodic=[{"on": ["left", "right"]}],
    )
    facts, run = solved(case)
    _, resolved = solved(case, "resolved")
    assert facts["pattern_at_supports"]["bottom"].startswith(taken)
    assert resolved.history["max_amplitude"][-1] > 0.05
    assert distance(run.history["top_fy"], resolved.history["top_fy"]) < 0.025


def test_free_overrides_the_cut_and_leaves_the_error_unknown():
    case = between_platens({"ux": 0, "v": "Free"}, {"ux": 0, "v": "free"})
    assert held_at_bottom(case) == {0}
    facts, _ = solved(case)
    assert facts["expected_error"] is None
    assert any("not what its cut" in note for note in facts["notes"])


def test_a_support_that_only_frees_v_is_refused():
    with pytest.raises(morphfe.InputError, match="fixes nothing"):
        between_platens({}, {}).changed(support=[{"on": "bottom", "v": "free"}]).structure()


def test_a_roller_on_a_mirror_line_holds_only_the_odd_combinations():
    """Of the hexagonal lattice's three modes, one combination of the turned two is even about a row of holes."""
    hexagonal = {"stacking": "hexagonal", "diameter": 0.9235}
    case = between_platens({}, {}, hexagonal, height=2 * ROOT3, edges=False)
    structure = case.changed(periodic=[{"on": ["left", "right"]}]).structure()
    assert structure.pattern_at_supports["bottom"].startswith("2 of 3")

    constraints = structure.constraints
    allowed = constraints.to_fields(np.random.default_rng(0).normal(size=constraints.shape) * ~constraints.fixed)
    amplitudes = allowed[structure.mesh.nodes[:, 1] == 0, 2:]
    on_mirror_line = np.abs(case.cell.mesh.nodes[:, 1]) < 1e-9
    assert np.abs(amplitudes).max() > 0.1
    assert amplitudes @ case.cell.modes[:, on_mirror_line, 1] == pytest.approx(0, abs=1e-9)


def test_the_papers_theory_keeps_v_free_and_warns():
    paper = {"theory": "paper"}
    assert held_at_bottom(between_platens({}, {}, paper)) == {0}
    assert len(between_platens({}, {}, paper).structure().warnings) == 2
    assert not between_platens({"v": "free"}, {"v": 0}, paper).structure().warnings
    assert not between_platens({}, {}, paper, lattice_origin=[0, 0.5]).structure().warnings


def test_a_run_that_held_v_does_not_resume_with_it_free(solve):
    solve(between_platens({}, {}), "out")
    with pytest.raises(morphfe.InputError, match="v at the supports"):
        morphfe.run(between_platens({"v": "free"}, {}), "out", method="exact", resume=True)
