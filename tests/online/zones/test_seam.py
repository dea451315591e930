"""The seam between a zone and the homogenized lattice."""

import numpy as np
import pytest

from morphfe.fullorder.laws.layout import NODAL_U
from morphfe.online.zones.seam import Seam
from tests.helpers import assert_derivatives, distance, problem_of, rectangle, solved
from tests.online.zones.cases import CLAMPED, block, corrected, zone

HEXAGONAL = {"stacking": "hexagonal"}


def endless(strain, cell=None, width=6, height=6, steps=3):
    """A lattice under the mean displacement gradient `strain` (2, 2)."""
    jumps = (np.array(strain) * [width, height]).T.tolist()
    return corrected(
        cell,
        structure=rectangle(width, height, 2),
        periodic=[{"on": ["left", "right"], "jump": jumps[0]}, {"on": ["bottom", "top"], "jump": jumps[1]}],
        support=[{"name": "pin", "at": [width - 1, 1], **CLAMPED}],
        solver={"steps": steps},
    )


@pytest.mark.parametrize(
    ("case", "is_patterned"),
    [
        pytest.param(endless([[0.03, 0], [0.04, 0.01]]), False, id="stretched and sheared"),
        pytest.param(endless([[-0.02, 0], [0, -0.08]]), True, id="patterned"),
        pytest.param(endless([[-0.06, 0], [0, -0.12]], {"diameter": 0.7}), True, id="thick ligaments"),
        pytest.param(endless([[-0.22, 0], [0, -0.26]], {"contact": True}, steps=2), True, id="in contact"),
        pytest.param(endless([[0, 0], [0, -0.06]], HEXAGONAL, height=4 * 3**0.5, steps=2), True, id="hexagonal"),
    ],
)
def test_a_uniform_state_stays_uniform_around_a_zone(case, is_patterned):
    _, uniform = solved(case)
    facts, zoned = solved(case.changed(region=[zone([2.4, 2.6], [2.4, 2.6])]))
    assert 0.05 < facts["meshed_share"] < 0.6
    assert (uniform.history["max_amplitude"][-1] > 0.03) == is_patterned
    forces = [[run.history[name] for name in ("right_periodic_fx", "top_periodic_fy")] for run in (zoned, uniform)]
    assert distance(forces[0], np.array(forces[1])) < 0.005
    if is_patterned:
        assert zoned.history["max_amplitude"][-1] == pytest.approx(uniform.history["max_amplitude"][-1], rel=0.02)
    if case.table.cell.contact:
        assert zoned.history["contact_share"][-1] > 0.9


def test_a_zone_goes_on_across_a_periodic_side():
    case = endless([[0, 0], [0, -0.06]])
    facts, zoned = solved(case.changed(region=[zone([0, 1], [1.6, 3.4])]))
    assert zoned.mesh.centres()[zoned.is_meshed, 0].max() > 5.5
    assert distance(zoned.history["top_periodic_fy"], solved(case)[1].history["top_periodic_fy"]) < 0.005
    assert not facts["warnings"]


def _seam_of(problem):
    return next(term for term in problem.terms if isinstance(term, Seam))


def test_the_seam_has_the_derivatives_of_its_energy():
    problem = problem_of(block(4, 6, shortening=0, region=[zone([0, 2], [4, 6])]))
    fields = 2e-4 * np.random.default_rng(1).normal(size=(len(problem.structure.mesh.nodes), 3))
    assert_derivatives(problem, fields, step=1e-7)


def test_a_rotation_does_not_change_the_seams_energy():
    problem = problem_of(block(4, 6, region=[zone([0, 2], [4, 6])]))
    nodes = problem.structure.mesh.nodes
    fields = 1e-3 * np.random.default_rng(2).normal(size=(len(nodes), 3))
    turned = fields.copy()
    cos, sin = np.cos(2.0), np.sin(2.0)
    turned[:, NODAL_U] = (nodes + fields[:, NODAL_U]) @ [[cos, sin], [-sin, cos]] - nodes + [3, -1]
    energies = [_seam_of(problem).evaluate(each, 1.0).energy for each in (fields, turned)]
    assert energies[0] > 1e-6
    assert energies[1] == pytest.approx(energies[0], rel=1e-8)
