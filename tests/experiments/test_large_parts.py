import numpy as np
import pytest

import morphfe
from morphfe.fullorder.base.errors import InputError
from morphfe.online.methods import Resolved
from morphfe.online.methods.solid import Solid
from morphfe.online.structure import memory
from tests.helpers import case_of, rectangle

CLAMP = {"on": "bottom", "ux": 0, "uy": 0}


def sides_of_elements(mesh, axis):
    return np.unique(mesh.nodes[mesh.blocks[0].cells[:, :3], axis])


@pytest.mark.parametrize("element", ["Q8G4", "T6G3", "Q4G4"])
def test_a_graded_rectangle_grows_from_its_sides_to_its_size(element):
    table = rectangle(1000, 30, 20, edge_size=0.5, growth=1.3, element=element)
    mesh = case_of(perforated=True, structure=table, support=[CLAMP]).structure().mesh
    assert mesh.bounds.tolist() == [[0, 0], [1000, 30]]
    for axis in (0, 1):
        sizes = np.diff(sides_of_elements(mesh, axis))
        assert sizes == pytest.approx(sizes[::-1])
        assert sizes[0] == pytest.approx(0.5, rel=0.05)
        assert (sizes[1:] / sizes[:-1]).max() == pytest.approx(1.3, rel=0.02)
    assert np.diff(sides_of_elements(mesh, 0)).max() == pytest.approx(20, rel=0.02)
    edges = mesh.nodes[mesh.edges()]
    if mesh.blocks[0].shape.quadratic:
        assert edges[:, 2] == pytest.approx(edges[:, :2].mean(axis=1))


def test_a_graded_block_gives_the_force_of_a_fine_one():
    def force(**sizes):
        supports = [CLAMP, {"on": "top", "ux": 0, "uy": -0.2}]
        case = case_of(structure=rectangle(8, 8, **sizes), support=supports)
        return morphfe.solve(case).history["top_fy"][-1]

    fine = force(size=0.125)
    assert abs(force(size=2, edge_size=0.125, growth=2) - fine) < 0.1 * abs(force(size=2) - fine)


def test_the_limit_on_a_part_follows_the_free_memory(monkeypatch):
    """With its amplitudes this block takes about 0.5 GB, and half of that as a solid."""
    perforated = case_of(perforated=True, structure=rectangle(200, 200, 2), support=[CLAMP])
    monkeypatch.setattr(memory, "available_memory", lambda: 4e8)
    with pytest.raises(InputError, match=r"10000 elements.*0\.4 GB are free.*edge_size"):
        perforated.structure()
    with pytest.raises(InputError, match=r"resolved.*0\.4 GB are free"):
        perforated.discretized(Resolved)
    assert perforated.changed(cell=None).discretized(Solid)[1].mesh.element_count == 10_000
    monkeypatch.setattr(memory, "available_memory", lambda: 1e9)
    assert perforated.structure().mesh.element_count == 10_000
