from dataclasses import replace

import numpy as np
import pytest

from morphfe.fullorder.fem.shapes import Q4
from morphfe.online.hourglass.control import _at_least
from morphfe.online.potential import filled_with
from morphfe.online.structure.constraints import Constraints
from morphfe.online.structure.part import HourglassConstants, Part, Structure
from tests.helpers import assert_derivatives, distorted


@pytest.mark.parametrize("hourglass", ["condensed", "paper", HourglassConstants(2.0, 0.5, (3.0,))])
def test_stabilized_forces_and_stiffness_are_derivatives(hourglass, shipped, cell):
    mesh = distorted(Q4, 2)
    mesh = replace(mesh, nodes=mesh.nodes * [8, 3])
    shape = (len(mesh.nodes), 3)
    problem = filled_with(Structure(Part(mesh, (1,), hourglass), Constraints(shape)), shipped, cell=cell)
    rotated_and_patterned = np.column_stack([mesh.nodes @ [[-0.2, 0.35], [-0.35, -0.15]], np.full(shape[0], 0.1)])
    fields = rotated_and_patterned + np.random.default_rng(0).normal(0, 0.02, shape)
    problem.commit(problem.evaluate(fields, 0))
    problem.prepare()
    _, control = problem.terms
    assert (np.linalg.eigvalsh(control.matrices) > 0).all()
    assert problem.evaluate(fields, 0).hourglass_energy > 1e-4
    assert_derivatives(problem, fields)


@pytest.mark.parametrize("size", [0, 1, 3])
def test_only_eigenvalues_below_the_floor_are_raised(size):
    noise = np.random.default_rng(0).normal(size=(200, size, size))
    matrices = noise + noise.swapaxes(1, 2) + size * np.eye(size)
    expected = np.maximum(np.linalg.eigvalsh(matrices), 0.5)
    assert np.linalg.eigvalsh(_at_least(matrices, 0.5)) == pytest.approx(expected)
