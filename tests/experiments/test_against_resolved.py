"""The benchmark of error against time. Its times are not tested."""

import pytest

import morphfe
from morphfe.experiments.bench.against_resolved import SMALL_BEAM, error_against_time


def test_it_reports_a_mesh_that_is_within_one_per_cent_of_the_resolved_beam():
    figures = error_against_time(SMALL_BEAM)
    assert figures["beam_hybrid_1_error"] > 0.01 > figures["corrected_error"] == figures["beam_hybrid_2_error"]
    assert figures["corrected_size"] == 2
    assert figures["beam_hybrid_1_error"] == pytest.approx(figures["beam_exact_1_error"], abs=1e-4)

    homogenized = morphfe.solve(SMALL_BEAM.case(rows=2)).history["tip_uy"][-1]
    resolved = morphfe.solve(SMALL_BEAM.case(), method="resolved").history["tip_uy"][-1]
    assert figures["corrected_error"] == pytest.approx(abs(homogenized / resolved - 1), rel=1e-6)
