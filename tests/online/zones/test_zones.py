"""Parts with a zone, against the same parts with every hole meshed."""

import numpy as np
import pytest

import morphfe
from morphfe.experiments.studies.survey.parts import draw_part
from morphfe.fullorder.cell.lattice.contours import Arc, Contour
from morphfe.fullorder.contact.holes import Holes
from morphfe.online.methods import Exact
from morphfe.online.tiling.tiles import Tiles
from morphfe.online.zones.joining import graded_towards, outside
from tests.helpers import case_of, distance, rectangle, solved
from tests.online.zones.cases import CLAMPED, block, corrected, zone
from tests.outlines import element_areas, pad


def both(case, method="exact"):
    facts, zoned = solved(case, method)
    assert 0 < facts["meshed_share"] < 0.7
    assert not facts["warnings"]
    # As a zone over the whole part, in which probes read the solid too.
    regions = [each for each in case.content["region"] if "resolved" not in each]
    return zoned.history, solved(case.changed(region=[*regions, zone([-99, 99], [-99, 99])]))[1].history


def test_a_zone_mends_the_force_under_a_punch():
    support = [{"on": "bottom", **CLAMPED}, {"on": "punch", "ux": 0, "uy": -0.7}]
    plain = corrected(structure={"mesh": pad(12, 8, 4)}, support=support, solver={"steps": 3})
    zoned, resolved = both(plain.changed(region=[{"on": "punch", "resolved": True}]))
    assert distance(zoned["punch_fy"], resolved["punch_fy"]) < 0.015
    first_forces = np.array([run["punch_fy"][0] for run in (zoned, solved(plain)[1].history)])
    with_zone, without = np.abs(first_forces / resolved["punch_fy"][0] - 1)
    assert with_zone < without / 5


@pytest.mark.parametrize("element", ["Q4G1", "T6G3"])
def test_other_elements_are_joined(element):
    zoned, resolved = both(block(structure=rectangle(8, 8, 1, element=element), steps=2))
    assert distance(zoned["top_fy"], resolved["top_fy"]) < 0.015


def test_loads_and_probes_act_on_the_meshed_solid():
    load = [{"name": "push", "at": [4.0, 8.0], "force": [1e-3, -0.01]}, {"on": "top", "pressure": 2e-3}]
    probe = [{"name": "wall", "at": [1.5, 7.97]}, {"name": "hole", "at": [4.5, 6.5]}]
    zoned, resolved = both(block(support=[{"on": "bottom", **CLAMPED}], load=load, probe=probe, steps=1))
    for name in ("push_mean_uy", "top_mean_uy", "wall_uy", "hole_uy", "bottom_fy"):
        assert zoned[name] == pytest.approx(resolved[name], rel=0.015), name


def test_a_solid_region_runs_through_a_seam():
    post = {"rectangle": {"x": [4, 8], "y": [0, 8]}}
    zoned, resolved = both(block(12, 8, 0.02, steps=1, region=[post, zone([0, 12], [6, 8])]))
    assert distance(zoned["top_fy"], resolved["top_fy"]) < 0.01


def test_a_zone_turns_with_a_beam():
    """By more than a right angle. The beam is stretched too, and turned so slowly that it hardly bends."""
    angle = "(2 * t)"
    turn = {
        "ux": f"(1 + 0.03 * t) * x * cos({angle}) - y * sin({angle}) - x",
        "uy": f"(1 + 0.03 * t) * x * sin({angle}) + y * cos({angle}) - y",
    }
    case = corrected(structure=rectangle(8, 4, 2), region=[zone([3, 5], [0, 4])], solver={"steps": 4})
    _, turned = solved(case.changed(support=[{"on": side, **turn} for side in ("left", "right")]))
    _, still = solved(case.changed(support=[{"on": side, "ux": "0.03 * x", "uy": 0} for side in ("left", "right")]))
    assert turned.history["energy"] == pytest.approx(still.history["energy"], rel=1e-3)


def test_the_model_stands_in_beside_a_zone_and_can_be_certified():
    case = block(6, 6, cell={"resolution": "fine"}, steps=2)
    exact = solved(case)[1].history["top_fy"]
    assert distance(solved(case, "surrogate")[1].history["top_fy"], exact) < 0.003
    facts, certified = solved(case, "hybrid", certify=True)
    assert facts["exact_share"] < 0.2
    assert certified.history["exact_share"][-1] == 1
    assert certified.history["top_fy"][-1] == pytest.approx(exact[-1], rel=1e-3)  # the seam's anchors lag by less


def test_only_the_meshed_holes_are_imperfect():
    structure = rectangle(8, 8, 2, imperfection={"position": 0.01, "seed": 1})
    case = block(structure=structure, region=[zone([0, 8], [4, 8])])
    method, _ = case.discretized(Exact)
    mesh = method.part.mesh.with_elements(method.part.joint.is_meshed)
    centres = np.array([mesh.nodes[loop[:, 0]].mean(axis=0) for loop in Holes(mesh).loops])
    assert (centres[centres[:, 1] > 4] % 1 - 0.5).std() == pytest.approx(0.01, rel=0.3)
    assert any("acts only on meshed holes" in note for note in solved(case.changed(solver={"steps": 1}))[0]["notes"])


def test_a_zone_over_the_whole_part_is_a_resolved_run():
    facts, _ = solved(block(4, 4, 0.01, steps=1, region=[zone([-1, 5], [-1, 5])]))
    assert (facts["method"], facts["meshed_share"], facts["expected_error"]) == ("resolved", 1, 0)


def test_a_zone_takes_the_corrected_theory_unless_the_case_names_another():
    case = block(4, 6, 0.01, steps=1).changed(cell={"theory": None})
    assert solved(case)[0]["theory"] == "corrected"
    with pytest.raises(morphfe.InputError, match="only the corrected theory can join"):
        solved(case.changed(cell={"theory": "paper"}))


@pytest.mark.parametrize(
    ("case", "method", "message"),
    [
        (block(), "first-order", "first-order cannot join"),
        (block(region=[zone([9, 12], [0, 8])]), "exact", "holds nothing of the part"),
        (block(region=[zone([0, 2], [0, 2]) | {"a1": 2.0}]), "exact", "resolved"),
        (block(region=[zone([0, 2], [0, 2]) | {"solid": True}]), "exact", "resolved"),
        (block(region=[{"on": "nowhere", "resolved": True}]), "exact", "nowhere"),
        (case_of(structure=rectangle(4, 4, 2, rim=0.1), support=[{"on": "left", **CLAMPED}]), "exact", r"no \[cell\]"),
    ],
)
def test_a_zone_that_cannot_be_is_refused(case, method, message):
    with pytest.raises(morphfe.InputError, match=message):
        solved(case, method)


def test_seams_cut_curved_elements_twice_without_folding_one():
    case = morphfe.load_case(draw_part(22, 30, for_zones=True, fewest_holes=1000).content)
    footprint = case.changed(structure={"rim": None}).discretized(Exact)[0].setting.footprint
    tiles = Tiles.of(footprint)
    arcs = Contour.of([line for line in footprint.outline if isinstance(line, Arc)])
    for depth in (2.5, 3.0, 3.5):
        around = tiles.zone(tiles.within(arcs.starts, depth))
        areas = element_areas(outside(graded_towards(around), around).mesh)
        assert areas.min() > 0
        assert areas.sum() == pytest.approx((1 - around.share) * footprint.lattice_area, rel=2e-3)
