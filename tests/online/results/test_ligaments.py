"""The largest principal stress and stretch in the rubber, as fields and as peaks."""

import meshio
import numpy as np
import pytest

import morphfe
from tests.helpers import case_of, rectangle
from tests.online.zones.cases import CLAMPED, block, corrected


def cell_data(mesh, name):
    return np.concatenate(mesh.cell_data[name])


def test_a_uniformly_stretched_solid_has_the_values_of_its_law():
    support = [{"on": "boundary", "ux": "0.2 * x + 0.1 * y", "uy": "-0.16 * y"}]
    result = morphfe.solve(case_of(structure=rectangle(30, 20, 10), support=support))
    xx, yy, _, xy, _, _ = cell_data(result.mesh(), "cauchy_stress")[0]
    stress = np.linalg.eigvalsh([[xx, xy], [xy, yy]]).max()
    stretch = np.linalg.norm([[1.2, 0.1], [0, 0.84]], 2)
    assert cell_data(result.mesh(), "principal_stress") == pytest.approx(stress)
    assert result.summary["peak_stress"]["value"] == pytest.approx(stress)
    assert result.summary["peak_stretch"]["value"] == pytest.approx(stretch)


def test_an_endless_lattice_has_the_same_peaks_homogenized_and_meshed():
    case = corrected(
        {"size": 3.0, "diameter": 2.55},
        structure=rectangle(6, 6, 6),
        periodic=[{"on": ["left", "right"], "jump": [-0.1, 0]}, {"on": ["bottom", "top"], "jump": [0, -0.5]}],
        support=[{"name": "pin", "at": [3, 3], **CLAMPED}],
        solver={"steps": 3, "path": [0, 1, 0]},
    )
    homogenized, resolved = (morphfe.solve(case, method=method).summary for method in ("exact", "resolved"))
    for name in ("peak_stress", "peak_stretch"):
        assert homogenized[name]["value"] == pytest.approx(resolved[name]["value"], rel=1e-3)
        assert homogenized[name]["t"] == 1


def test_the_field_between_the_solved_rves_is_close_to_that_of_their_own(short_beam, exact_short_beam):
    mesh = morphfe.open_run(exact_short_beam).mesh()
    (corners,) = [mesh.points[each.data[:, :4], :2] for each in mesh.cells]
    values = cell_data(mesh, "principal_stress")
    for element in np.random.default_rng(0).choice(len(values), 3):
        middle = corners[element].mean(axis=0)
        own = [
            morphfe.localize(exact_short_beam, "rve.vtu", at=middle + (corner - middle) / 3**0.5, overwrite=True)
            for corner in corners[element]
        ]
        largest = max(each["largest_principal_stress"] for each in own)
        assert values[element] == pytest.approx(largest, abs=0.05 * values.max())


@pytest.fixture(scope="module")
def zoned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("zoned") / "run"
    morphfe.run(block(6, 6, 0.03, steps=1), folder, method="exact")
    return folder


def test_one_file_has_the_zone_and_the_homogenized_rest(zoned):
    mesh = meshio.read(zoned / "final.vtu")
    is_meshed = cell_data(mesh, "meshed") == 1
    centres = np.vstack([mesh.points[each.data].mean(axis=1) for each in mesh.cells])
    assert centres[is_meshed, 1].min() > centres[~is_meshed, 1].max()
    stresses = cell_data(mesh, "principal_stress")
    assert 0.5 < stresses[is_meshed].max() / stresses[~is_meshed].max() < 2
    peak = morphfe.open_run(zoned).summary["peak_stress"]
    assert peak["value"] == stresses.max()
    assert [peak["x"], peak["y"]] == pytest.approx(centres[stresses.argmax(), :2], abs=0.01)


def test_meshed_holes_are_localized(zoned):
    morphfe.run(block(6, 6, 0.03, steps=1), "resolved", method="resolved", report=False)
    places = {"in the zone": (3, 4.9), "outside it": (3, 2)}
    for name, place in places.items():
        own, truth = (morphfe.localize(run, "cell.vtu", at=place, overwrite=True) for run in (zoned, "resolved"))
        assert own["mean_stress"][3] == pytest.approx(truth["mean_stress"][3], rel=0.05), name
    assert np.ptp(meshio.read("cell.vtu").points[:, :2], axis=0) == pytest.approx([2, 2], abs=0.2)
