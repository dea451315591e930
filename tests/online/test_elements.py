from dataclasses import replace

import numpy as np
import pytest

from morphfe.experiments.studies.single_element import single_element, spurious_modes
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.integration import integration_points, mass_times
from morphfe.fullorder.fem.shapes import Q4, Q8, T6
from morphfe.fullorder.laws.solid import SolidLaw
from morphfe.fullorder.meshes import read_mesh
from morphfe.online.solver.path import PathFollower
from morphfe.online.structure.boundary import edge_forces, nodes_on
from morphfe.online.structure.elements import ELEMENTS, RECOMMENDED
from morphfe.online.structure.part import HourglassConstants, Structure
from morphfe.online.structure.problem import Problem
from tests.helpers import MODULI, SHARED, LinearLaw, distance, needs_shared


def distorted(shape, divisions, amount=0.2, seed=0):
    """The unit square with its inner corners moved, and straight edges."""
    mesh = rectangle_mesh(np.array([[0, 0], [1, 1]]), divisions, divisions, shape)
    shifts = np.random.default_rng(seed).uniform(-amount, amount, mesh.nodes.shape) / divisions
    shifts[nodes_on(mesh, "boundary")] = 0
    nodes, edges = mesh.nodes + shifts, mesh.edges()
    if shape.quadratic:
        nodes[edges[:, 2]] = nodes[edges[:, :2]].mean(axis=1)
    return replace(mesh, nodes=nodes)


def solve_with_boundary(mesh, rules, law, values, external=None):
    fixed = np.zeros(values.shape, bool)
    fixed[nodes_on(mesh, "boundary")] = True
    structure = Structure(mesh, rules, fixed, values * fixed, 0 * values if external is None else external)
    return PathFollower(Problem(structure, law)).advance(1.0)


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
    assert distance(trial.fields, linear) < 1e-7 and np.ptp(trial.response.stress, axis=0).max() < 1e-6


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
        name: len(spurious_modes(single_element(shape), count, tangent)) for name, (shape, count) in rules.items()
    }
    assert counts.pop("T6G1") > 0 and counts.pop("Q8G1") > 0
    assert counts == dict.fromkeys(ELEMENTS, 0) | {"Q4G1": 2 + n_modes, "Q8G4": 1}
    assert not len(
        spurious_modes(distorted(Q4, 2).with_elements(np.arange(4) == 0).without_unused_nodes(), 1, tangent, tangent)
    )


@pytest.mark.parametrize("hourglass", ["condensed", "paper", HourglassConstants(2.0, 0.5, (3.0,))])
def test_stabilized_forces_and_stiffness_are_derivatives(hourglass, shipped, cell):
    mesh, random = distorted(Q4, 2), np.random.default_rng(0)
    mesh = replace(mesh, nodes=mesh.nodes * [8, 3])
    shape = len(mesh.nodes), 3
    structure = Structure(mesh, (1,), np.zeros(shape, bool), np.zeros(shape), np.zeros(shape), hourglass=hourglass)
    problem = Problem(structure, shipped, cell.volume_averages())
    fields = np.column_stack([mesh.nodes @ [[-0.2, 0.35], [-0.35, -0.15]], np.full(shape[0], 0.1)]) + random.normal(
        0, 0.02, shape
    )
    before = problem.evaluate(fields, 0)
    problem.hourglass.update(before.states, before.response.tangent)
    trial, direction = problem.evaluate(fields, 0), random.normal(size=shape)
    assert (np.linalg.eigvalsh(problem.hourglass.matrices) > 0).all() and trial.hourglass_energy > 1e-4
    ahead, behind = (problem.evaluate(fields + step * direction, 0) for step in (1e-6, -1e-6))
    assert (ahead.potential - behind.potential) / 2e-6 == pytest.approx(np.vdot(trial.residual, direction), rel=1e-6)
    product = problem.assembler.matrix(problem.stiffness(trial)) @ direction.ravel()
    assert distance((ahead.residual - behind.residual).ravel() / 2e-6, product) < 1e-7


@pytest.mark.parametrize("shape", [Q4, Q8])
def test_edge_forces_have_the_loads_resultant_and_moment(shape):
    mesh = rectangle_mesh(np.array([[0, 0], [3, 2]]), 2, 3, shape)
    edges = mesh.boundary_edges()
    forces = edge_forces(
        mesh.nodes, edges[(mesh.nodes[edges, 0] == 3).all(axis=1)], lambda places: places[:, ::-1] ** 2
    )
    assert forces.sum(axis=0) == pytest.approx([8 / 3, 18]) and forces[:, 0] @ mesh.nodes[:, 1] == pytest.approx(4)
    assert mass_times(
        [integration_points(mesh.nodes, mesh.blocks[0])], np.ones((len(mesh.nodes), 1))
    ).sum() == pytest.approx(6)
