import numpy as np
import pytest

import morphfe
from morphfe.fullorder.fem.integration import integration_points
from morphfe.online.methods.resolved import Resolved
from tests.helpers import DATA, distance, history, read_csv


def test_resolved_cantilever_matches_the_reference(solve):
    """Its first step. The whole history takes minutes: see docs/models.md."""
    case = morphfe.load_case("paper").changed(
        load=[{"on": "right", "traction": [0, "-0.0002 * (1 - y**2 / 64)"]}], solver={"steps": 1}
    )
    assert solve(case, "run", "resolved")["unknowns"] == 490_882
    own, reference = history("run"), read_csv(DATA / "resolved_cantilever.csv")[0]
    for name in ("edge_mean_ux", "edge_mean_uy", "energy", "left_moment"):
        assert own[name.replace("edge", "right")][0] == pytest.approx(float(reference[name]), rel=1e-3)


def test_recovery_returns_the_fields_of_the_ansatz(cell):
    from morphfe.fullorder.cell.stackings import STACKINGS

    resolved = Resolved.of(cell, np.array([[0.0, 0], [7, 4]]), False)
    nodes, macro = resolved.mesh.nodes, resolved.macro.nodes

    def fields(at):
        return np.column_stack([at @ [[0.02, 0.01], [-0.03, 0.01]] + 0.4, 0.05 + at @ [0.01, -0.005]])

    displacement = fields(nodes)[:, :2] + fields(nodes)[:, 2:] * STACKINGS["square"].modes(nodes - 1)[0]
    recovered = resolved.recover(integration_points(nodes, resolved.mesh.blocks[0]).interpolate(displacement))
    assert len(resolved.holes.loops) == 28 and distance(recovered, fields(macro)) < 1e-3


def test_a_hexagonal_lattice_is_tiled_too(solve):
    height = 2 * 3**0.5
    case = morphfe.load_case("hexagonal-block").changed(
        structure={"rectangle": {"x": [0, 4], "y": [0, height]}},
        support=[{"on": "boundary", "ux": "1e-4 * x", "uy": "1e-4 * y"}],
        probe=[],
        solver={"steps": 1},
    )
    assert solve(case, "resolved", "resolved")["points"] == 2 * 3 * 288 * 2
    solve(case, "exact")
    # Its sides are mirror lines, which equal stretching leaves straight; holding them along their length adds a little.
    assert 1 <= history("resolved")["energy"] / history("exact")["energy"] < 1.5


def test_validate_against_a_resolved_block():
    case = morphfe.load_case("compressed-block").changed(
        cell={"resolution": "coarse"},
        structure={"rectangle": {"x": [0, 8], "y": [0, 8]}, "size": 2},
        support=[{"on": "bottom", "ux": 0, "uy": 0, "v": 0}, {"on": "top", "ux": 0, "uy": -0.6, "v": 0}],
        probe=[],
        solver={"steps": 5},
    )
    result = morphfe.validate(case, "out", against="resolved", method="exact")
    assert result["converged"] and result["error_v0"] < 0.1 and result["error_v1"] < 0.4 and result["reference_onset"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"structure": {"rectangle": {"x": [0, 128.3]}}}, "whole cells"),
        ({"cell": {"stacking": "hexagonal"}}, "whole cells"),
    ],
)
def test_other_shapes_are_refused(changes, cause):
    with pytest.raises(morphfe.InputError, match=cause):
        morphfe.run(morphfe.load_case("paper").changed(**changes), "run", method="resolved")
