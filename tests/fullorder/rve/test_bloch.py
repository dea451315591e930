"""Bloch waves of one cell against the plain stiffness of many, and against the homogenized tangent."""

from dataclasses import replace

import numpy as np
import pytest

from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.fem.building import rectangle_mesh
from morphfe.fullorder.fem.shapes import Q8
from morphfe.fullorder.laws.material import Materials
from morphfe.fullorder.rve.bloch import lattice_of, waves_within
from morphfe.fullorder.rve.buckling import LOADINGS
from morphfe.fullorder.rve.instability import WaveKind, first_instabilities
from morphfe.fullorder.rve.solver import RveSolver
from tests.one_hole import hexagonal_case, square_case, star_case


def displacement_at(cell, loading, strain):
    return RveSolver(cell).solve(strain * np.array([LOADINGS[loading]]))[1][0]


def unstable_count(cell, loading, strain):
    """Of the periodic mesh, with no wave in sight."""
    assembler = cell.assembler
    tangent = cell.law.evaluate(assembler.states(displacement_at(cell, loading, strain).copy())).tangent
    basis = cell.periodic_basis()
    stiffness = basis.T @ assembler.matrix(assembler.stiffness(tangent)).tocsr() @ basis
    return np.count_nonzero(np.linalg.eigvalsh(stiffness.toarray()) < 0)


def laminate(width):
    """A thin, stiff layer in a soft one. Any `width` of it is a cell."""
    mesh = rectangle_mesh(np.array([[0, 0], [width, 1]]), max(2, round(width / 0.04)), 10, Q8)
    heights = np.interp(mesh.nodes[:, 1], [0, 0.1, 0.3, 0.8, 1], [0, 0.02, 0.1, 0.92, 1])
    mesh = replace(mesh, nodes=np.column_stack([mesh.nodes[:, 0], heights]))
    is_stiff = heights[mesh.blocks[0].cells].mean(axis=1) < 0.02
    moduli = np.outer(np.where(is_stiff, 300, 1), [0.5, 0, 2])
    return Cell.from_mesh(mesh, np.diag([width, 1]), Materials.of_papers_law(moduli), 1.0)


@pytest.mark.parametrize(("case", "repeat"), [(square_case(), (3, 2)), (hexagonal_case(), (2, 3))])
def test_the_waves_of_one_cell_are_as_unstable_as_a_block_of_cells(case, repeat):
    block = case.changed(cell={"repeat": repeat}).cell
    counts = []
    for strain in (0.005, 0.03, 0.05):
        stiffness = lattice_of(case.cell).stiffness(displacement_at(case.cell, "equal compression", strain))
        count = 0
        for wave in waves_within(repeat):
            with_opposite = 2 if (2 * wave % 1).any() else 1
            count += with_opposite * np.count_nonzero(np.linalg.eigvalsh(stiffness.against(wave)) < 0)
        assert count == unstable_count(block, "equal compression", strain)
        counts.append(count)
    assert counts[0] == 0 and counts[-1] > 1


def test_a_rotated_lattice_has_lost_no_stiffness():
    cell = square_case().cell
    rotated = cell.mesh.nodes @ np.array([[0.8, 0.6], [-0.6, 0.8]]) - cell.mesh.nodes
    lattice = lattice_of(cell)
    share = lattice.stiffness(rotated).share_of(lattice.unstressed_stiffness(rotated), np.array([0.3, 0.1]))
    assert share == pytest.approx(1, abs=1e-6)


def test_a_long_wave_comes_where_the_homogenized_tangent_loses_rank_one_convexity():
    cell = star_case().cell
    first = first_instabilities(cell)[-1]
    assert first.kind is WaveKind.LONG_WAVE and first.wavelength is None and "at 90 degrees" in first.description
    response = RveSolver(cell).respond(first.strain * np.outer([0.998, 1.002], LOADINGS[first.loading]))
    acoustic = response.tangent.reshape(2, 2, 2, 2, 2)[:, :, 1, :, 1]
    before, after = np.linalg.eigvalsh(acoustic)[:, 0]
    assert before > 0 > after and response.stable.all()


def test_wrinkles_much_longer_than_the_cell_have_the_strain_of_a_cell_of_their_length():
    _, wrinkles, across = first_instabilities(laminate(0.02))
    assert wrinkles.kind is WaveKind.LONG_PERIOD and across.kind is WaveKind.NONE
    # Allen's formula for a stiff layer in an endless soft one: 2 pi t (E_layer / 6 E_matrix)^(1/3).
    assert wrinkles.wavelength == pytest.approx(2 * np.pi * 0.02 * (300 / 6) ** (1 / 3), rel=0.15)
    one_wave = laminate(wrinkles.wavelength)
    counts = [unstable_count(one_wave, wrinkles.loading, share * wrinkles.strain) for share in (0.99, 1.05)]
    assert counts[0] == 0 < counts[1]
