from dataclasses import replace

import pytest

from morphfe.online.theories.trust import Variant, expected_error, narrowest_width, trust_notes
from tests.helpers import case_of, rectangle, solved

SUPPORT = [{"on": "bottom", "ux": 0, "uy": 0, "v": 0}]


def structure_of(width, height, **tables):
    return case_of(True, structure=rectangle(width, height, 2), support=SUPPORT, **tables).structure()


def with_mesh(structure, mesh):
    return replace(structure, part=replace(structure.part, mesh=mesh))


def test_the_narrowest_width():
    plate = structure_of(24, 20)
    centres = plate.mesh.centres()
    slit = (centres[:, 0] > 6) & (abs(centres[:, 1] - 11) < 1)
    assert narrowest_width(plate) == pytest.approx(20)
    assert narrowest_width(with_mesh(plate, plate.mesh.with_elements(~slit))) == pytest.approx(6)
    assert narrowest_width(structure_of(2, 20, periodic=[{"on": ["left", "right"]}])) == pytest.approx(20)
    grip = {"rectangle": {"x": [0, 24], "y": [0, 8]}, "solid": True}
    assert narrowest_width(structure_of(24, 20, region=[grip])) == pytest.approx(12)


@pytest.mark.parametrize("n_modes", [1, 3])
def test_wider_parts_and_better_theories_have_smaller_errors(n_modes):
    for variant in Variant:
        errors = [expected_error(width, n_modes, variant) for width in (3, 8, 12, 16, 64)]
        assert errors == sorted(errors, reverse=True)
        assert errors[-1] == pytest.approx(errors[-2] / 4)
    assert expected_error(16, n_modes, Variant.CORRECTED) < expected_error(16, n_modes, Variant.PAPER) / 2


def test_resolved_is_advised_only_for_small_parts_that_it_can_tile(cell):
    def advised(structure):
        return any("--method resolved" in note for note in trust_notes(structure, cell, Variant.PAPER))

    small = structure_of(8, 8)
    assert advised(small)
    assert not advised(structure_of(64, 64))
    assert not advised(with_mesh(small, replace(small.mesh, nodes=small.mesh.nodes @ [[1, 0], [0.2, 1]])))


@pytest.mark.parametrize(("theory", "variant"), [("paper", Variant.PAPER), ("corrected", Variant.CORRECTED)])
def test_a_run_says_how_far_to_trust_it(theory, variant):
    cell = {"theory": theory, "size": 2, "diameter": 1.7}
    facts, _ = solved(case_of(True, cell=cell, structure=rectangle(16, 20, 8), support=SUPPORT))
    (note,) = [note for note in facts["notes"] if "narrowest" in note]
    assert "is 8 holes across" in note
    assert f"{100 * expected_error(8, 1, variant):.2g} %" in note
    assert "--against resolved" in note
    assert "{" not in note
