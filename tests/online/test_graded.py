"""Graded parts and other holes, against a mesh of every hole."""

import meshio
import numpy as np
import pytest

import morphfe
from tests.gradings import graded_block
from tests.helpers import distance, solved

BOTH_WAYS = "0.81 + 0.003 * x + 0.005 * y"


def forces(case, method="exact"):
    return solved(case, method)[1].history["top_fy"]


@pytest.mark.parametrize(
    "keys",
    [
        {"diameter": "0.8 + 0.01 * x"},
        {"diameter": BOTH_WAYS},
        {"diameter": 0.8, "shape": [0.11, -0.05]},
        {"diameter": 0.9, "second_diameter": "0.7 + 0.005 * y"},
    ],
)
def test_a_block_is_within_two_per_cent_of_the_resolved_one(keys):
    case = graded_block(holes=12, **keys)
    assert distance(forces(case), forces(case, "resolved")) < 0.02


def test_a_field_and_its_mirror_image_give_the_same_force():
    rising, falling = (graded_block(diameter=field) for field in ("0.8 + 0.01 * x", "0.88 - 0.01 * x"))
    assert distance(forces(rising), forces(falling)) < 1e-5


def test_a_field_is_in_the_users_units():
    in_metres = graded_block(size=0.01, diameter="0.0081 + 0.003 * x + 0.005 * y").changed(
        structure={"rectangle": {"x": [0, 0.08], "y": [0, 0.08]}, "size": 0.02},
        support=[{"on": "bottom", "ux": 0, "uy": 0}, {"on": "top", "ux": 0, "uy": -0.0048}],
    )
    assert distance(100 * forces(in_metres), forces(graded_block(diameter=BOTH_WAYS))) < 1e-6


def test_a_meshed_hole_takes_the_value_at_its_centre():
    _, run = solved(graded_block(holes=4, strain=0.001, steps=1, diameter="0.7 + 0.06 * y"), "resolved")
    for y in np.arange(0.5, 4):
        radius = np.linalg.norm(run.mesh.nodes - [1.5, y], axis=1).min()
        assert 2 * radius == pytest.approx(0.7 + 0.06 * y)


def test_a_zone_in_a_graded_part_changes_little():
    case = graded_block(holes=12, diameter=BOTH_WAYS)
    zoned = case.changed(region=[{"rectangle": {"x": [4, 8], "y": [4, 8]}, "resolved": True}])
    assert distance(forces(zoned), forces(case)) < 0.01


def test_a_jump_has_no_expected_error_and_is_meshed_by_automatic_zones():
    case = graded_block(holes=32, strain=0.002, steps=1, diameter="0.85 + 0.05 * tanh(50 * (y - 16))")
    facts, _ = solved(case)
    assert facts["expected_error"] is None
    _, run = solved(case.changed(structure={"resolve": "auto"}))
    assert 2 < np.abs(run.mesh.centres()[run.is_meshed, 1] - 16).max() < 6


@pytest.mark.parametrize("along, has_figure", [("x", False), ("y", True)])
def test_holes_that_differ_across_periodic_sides_are_a_jump(along, has_figure):
    case = graded_block(strain=0.002, steps=1, diameter=f"0.8 + 0.008 * {along}")
    facts, _ = solved(case.changed(periodic=[{"on": ["left", "right"]}]))
    assert (facts["expected_error"] is not None) == has_figure


def test_long_steps_find_the_single_patch_that_short_ones_do():
    """Its mirrored corners drive two patches, which are stable once the load is well past their buckling."""
    field = {"grid": [[0.83], [0.877], [0.877], [0.887], [0.859]]}
    long, short = (graded_block(holes=16, strain=0.0375, steps=steps, diameter=field) for steps in (3, 6))
    assert forces(long, "resolved")[-1] == pytest.approx(forces(short)[-1], rel=0.01)


def test_a_graded_part_takes_platens_and_suction():
    platens = [
        {"name": "floor", "plane": {"point": [0, 0], "normal": [0, 1]}, "friction": 1},
        {"name": "top", "plane": {"point": [0, 12], "normal": [0, -1]}, "uy": -0.6, "friction": 1},
    ]
    case = graded_block(holes=12, diameter=BOTH_WAYS).changed(support=[], tool=platens, load=[{"hole_pressure": -1e-3}])
    assert distance(forces(case), forces(case, "resolved")) < 0.03


def test_a_stored_run_shows_its_field_and_its_real_holes(tmp_path):
    morphfe.run(graded_block(strain=0.001, steps=1, diameter="0.8 + 0.01 * y"), "run", method="exact")
    assert "diameter changes over the part" in (tmp_path / "run/report.html").read_text(encoding="utf-8")
    for y in (1, 7):
        morphfe.localize("run", f"{y}.vtu", at=(4, y))
        nodes = meshio.read(f"{y}.vtu").points[:, :2]
        centre = (nodes.min(axis=0) + nodes.max(axis=0)) / 2 + 0.5
        assert 2 * np.linalg.norm(nodes - centre, axis=1).min() == pytest.approx(0.8 + 0.01 * y, abs=3e-3)


def test_a_run_does_not_resume_with_another_field():
    options = {"method": "exact", "report": False}
    morphfe.run(graded_block(strain=0.001, steps=1, diameter="0.8 + 0.01 * y"), "run", **options)
    with pytest.raises(morphfe.InputError, match="field of holes"):
        morphfe.run(graded_block(strain=0.001, steps=1, diameter="0.8 + 0.01 * x"), "run", resume=True, **options)
