from dataclasses import replace

import numpy as np
import pytest

from morphfe.experiments.studies.single_element import single_element, spurious_modes
from morphfe.fullorder.fem.integration import integration_points
from morphfe.fullorder.fem.shapes import Q4, Q8, T6
from morphfe.fullorder.laws.layout import Layout
from morphfe.fullorder.laws.solid import SolidLaw
from morphfe.fullorder.meshes import read_mesh
from morphfe.fullorder.meshes.groups import select
from morphfe.online.potential import filled_with
from morphfe.online.solver.path import PathFollower
from morphfe.online.structure.constraints import Constraint, Constraints
from morphfe.online.structure.elements import ELEMENTS, RECOMMENDED
from morphfe.online.structure.part import Part, Structure
from morphfe.online.structure.terms import Contribution, Term
from tests.helpers import MODULI, SHARED, LinearLaw, distance, distorted, needs_shared


class NodalForces(Term):
    """A load on the amplitudes too, which no case has."""

    def __init__(self, forces):
        self.forces = forces

    def evaluate(self, fields, time):
        return Contribution(-time * self.forces, work=time * np.vdot(self.forces, fields))


def solve_with_boundary(mesh, rules, law, values, external=None):
    on_boundary = np.zeros(values.shape, bool)
    on_boundary[select(mesh, "boundary").nodes] = True
    boundary = Constraint(np.flatnonzero(on_boundary), lambda time: time * values[on_boundary])
    loads = () if external is None else (NodalForces(external),)
    structure = Structure(Part(mesh, rules), Constraints(values.shape, [boundary]), loads)
    return PathFollower(filled_with(structure, law)).advance(1.0)


@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.parametrize("n_modes", [1, 3])
def test_patch(element, n_modes):
    shape, count = ELEMENTS[element]
    mesh = distorted(shape, 3)
    linear = np.pad(mesh.nodes, ((0, 0), (0, 1)), constant_values=1) @ np.random.default_rng(1).normal(
        0, 0.01, (3, 2 + n_modes)
    )
    trial = solve_with_boundary(mesh, (count,), LinearLaw(n_modes, foundation=0), linear)
    assert distance(trial.fields, linear) < 1e-9 and trial.hourglass_energy < 1e-20


@needs_shared
@pytest.mark.parametrize("name", sorted(path.name for path in SHARED.glob("meshes/*.*") if path.suffix != ".md"))
def test_patch_on_other_peoples_meshes(name):
    mesh = read_mesh(SHARED / "meshes" / name)
    mesh = replace(mesh, nodes=mesh.nodes / mesh.extent, node_groups={})
    rules, linear = (
        tuple(ELEMENTS[RECOMMENDED[b.shape.name]][1] for b in mesh.blocks),
        mesh.nodes @ [[0.02, 0.01], [-0.03, -0.02]],
    )
    trial = solve_with_boundary(mesh, rules, SolidLaw(MODULI), linear)
    points = next(iter(trial.contributions.values()))
    assert distance(trial.fields, linear) < 1e-7
    assert np.ptp(points.response.stress, axis=0).max() < 1e-6


@pytest.mark.parametrize("element", ELEMENTS)
def test_convergence_rate(element):
    """With the manufactured solution u1 = u2 = v = sin(pi x) sin(pi y) / 100, the L2 error falls as h^(p + 1)."""
    (shape, count), errors = ELEMENTS[element], []
    for divisions in (8, 16):
        mesh = distorted(shape, divisions, 0)
        points = integration_points(mesh.nodes, mesh.blocks[0], 13 if shape.corners == 3 else 16)
        x, y = np.pi * points.interpolate(mesh.nodes).T
        sines, cosines = 0.01 * np.sin(x) * np.sin(y), 0.01 * np.cos(x) * np.cos(y)
        body = np.column_stack([np.pi**2 * (4 * sines - 2 * cosines)] * 2 + [(1 + 2 * np.pi**2) * sines])
        external, weighted = (
            np.zeros((len(mesh.nodes), 3)),
            points.weights[..., None] * body.reshape(*points.weights.shape, 3),
        )
        np.add.at(external, points.block.cells, points.basis[:, :, 0].swapaxes(1, 2) @ weighted)
        trial = solve_with_boundary(mesh, (count,), LinearLaw(), 0 * external, external)
        errors.append(np.sqrt(points.weights.ravel() @ (points.interpolate(trial.fields) - sines[:, None]) ** 2))
    assert np.log2(errors[0] / errors[1]) == pytest.approx([2 + shape.quadratic] * 3, abs=0.2)


@pytest.mark.parametrize("n_modes", [1, 3])
def test_spurious_modes(n_modes):
    tangent = LinearLaw(n_modes).tangent
    rules = ELEMENTS | {"T6G1": (T6, 1), "Q8G1": (Q8, 1)}
    counts = {
        name: len(spurious_modes(single_element(shape), count, Layout(n_modes), tangent))
        for name, (shape, count) in rules.items()
    }
    assert counts.pop("T6G1") > 0 and counts.pop("Q8G1") > 0
    assert counts == dict.fromkeys(ELEMENTS, 0) | {"Q4G1": 2 + n_modes, "Q8G4": 1}
    assert not len(
        spurious_modes(
            distorted(Q4, 2).with_elements(np.arange(4) == 0).without_unused_nodes(),
            1,
            Layout(n_modes),
            tangent,
            tangent,
        )
    )
