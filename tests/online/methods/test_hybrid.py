from pathlib import Path

import numpy as np
import pytest

import morphfe
from morphfe.experiments.commands.validate import compare
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.rve.bank import LocalBank
from morphfe.online.hybrid_law import HybridLaw
from morphfe.online.results.stored import StoredRun
from morphfe.surrogate.model.model import Model
from tests.helpers import distance, history
from tests.helpers import summary as summary_of


def errors(folder, reference):
    return compare(StoredRun.open(Path(folder)), StoredRun.open(reference))


def test_validate_cantilever():
    result = morphfe.validate("cantilever", "out", size=8)
    assert result["passed"] and result["error_v0"] <= 5e-4 and result["error_v1"] <= 5e-3
    assert result["exact_share"] <= 0.03 and result["onset"] == result["reference_onset"] is not None
    assert not result["warnings"]


def test_tolerance_zero_is_the_exact_run(solve, short_beam, exact_short_beam):
    assert solve(short_beam, "run", "hybrid", tolerance=0)["exact_share"] == 1
    assert history("run")["max_amplitude"][-1] > 0.05
    assert errors("run", exact_short_beam)["error_v0"] < 1e-7


def test_certify_ends_at_the_exact_state(solve, short_beam, exact_short_beam):
    plain = solve(short_beam, "plain", "hybrid")
    certificates = solve(short_beam, "run", "hybrid", certify=[3, 6])["certificates"]
    found = errors("run", exact_short_beam)
    assert found["error_v0"] < 1e-6 and found["error_v1"] < 1e-6
    assert [each["t"] for each in certificates] == [0.5, 1] and certificates[1]["stable"]
    assert certificates[1]["error_v0"] == pytest.approx(errors("plain", exact_short_beam)["error_v0"], abs=1e-6)
    assert plain["audits"]["count"] == 6 * 4 and not plain["audits"]["failed"]


def test_audits_notice_spoilt_weights(solve, shipped, short_beam, exact_short_beam):
    arrays = dict(shipped.arrays)
    arrays["energy.layer.weight1"] = arrays["energy.layer.weight1"] * 1.12
    Model(arrays, shipped.header, shipped.layout).save(Path("spoilt"))
    solve(short_beam, "unchecked", "surrogate", model="spoilt")
    summary = solve(short_beam, "run", "hybrid", model="spoilt")
    assert summary["audits"]["failed"] and "audit" in summary["warnings"][0]
    assert summary["audits"]["max_error"] > 0.01
    assert errors("run", exact_short_beam)["error_v0"] < 5e-4 < 1e-2 < errors("unchecked", exact_short_beam)["error_v0"]


def test_an_audit_whose_exact_solve_fails_is_the_worst_and_warns(solve, short_beam, monkeypatch):
    solve_rves = LocalBank.solve
    failures = []

    def failing_once(bank, points, states):
        if len(points) == 4 and np.abs(states).max() > 1e-3 and not failures:
            failures.append(points)
            return Response.unsolved(*states.shape)
        return solve_rves(bank, points, states)

    monkeypatch.setattr(LocalBank, "solve", failing_once)
    summary = solve(short_beam.changed(solver={"steps": 1, "path": [0, 0.1]}), "run", "hybrid")
    assert failures and summary["audits"]["max_error"] >= 1e9
    assert "no stable solution" in summary["warnings"][0]


def test_the_papers_theory_without_a_model_runs_exactly_and_says_how_to_train(cli):
    status, output = cli("run", "paper", "--size", 16, "--out", "run")
    assert status == 0 and "morphfe train paper --out MODEL" in output
    assert summary_of("run")["method"] == "exact" and summary_of("run")["model_fingerprint"] is None


def test_a_point_stays_exact_until_the_commit(shipped, fine_solver):
    law, states = HybridLaw(shipped, LocalBank(fine_solver, shipped), 0.01), np.zeros((2, 7))
    far = states + np.outer([0, 1], [0.7, 0, 0, 0, 0, 0, 0])
    assert law.evaluate(far).exact.tolist() == [False, True]
    assert law.evaluate(states).exact.tolist() == [False, True]
    law.commit()
    assert not law.evaluate(states).exact.any()


def test_with_contact_a_point_may_return_once_in_a_stride(shipped, fine_solver):
    law = HybridLaw(shipped, LocalBank(fine_solver), 0.01, may_return=True)
    near = np.array([[0, 0, 0, -0.01, 0, 0, 0]])
    far = np.array([[0.6, 0, 0, 0.6, 0, 0, 0]])
    assert [law.evaluate(state).exact[0] for state in (far, near, far, near)] == [True, False, True, True]
    law.commit()
    assert [law.evaluate(state).exact[0] for state in (far, near)] == [True, False]


def test_with_contact_a_stray_iterate_gets_no_rve_unless_the_stride_has_failed(shipped, fine_solver):
    law = HybridLaw(shipped, LocalBank(fine_solver), 0.01, knows_contact=True)
    far = np.array([[0.6, 0, 0, 0.6, 0, 0, 0]])
    assert not law.evaluate(far).exact[0]
    assert law.review()  # so it cannot be accepted
    law.reset()
    law.discard()
    assert law.evaluate(1.1 * far).exact[0]


def test_units_do_not_matter(solve, short_beam):
    in_si = short_beam.changed(
        cell={"size": 1e-3, "diameter": 0.85e-3},
        material={"a1": 0.55e6, "a2": 0.3e6, "kappa": 55e6},
        structure={"rectangle": {"x": [0, 0.032], "y": [-0.004, 0.004]}, "size": 0.004},
        load=[{"on": "right", "traction": [0, -4000]}],
        probe=[{"name": "tip", "at": [0.032, 0]}],
    )
    solve(short_beam, "mm", "hybrid")
    solve(in_si, "m", "hybrid")
    for name, factor in {"tip_uy": 1e3, "max_amplitude": 1e3, "energy": 1, "left_fy": 1e-3, "left_moment": 1}.items():
        assert distance(history("m")[name] * factor, history("mm")[name]) < 1e-8


def test_hybrid_works_with_corotation_and_one_point_elements(solve, short_beam):
    case = short_beam.changed(cell={"kinematics": "corotational"}, structure={"element": "Q4G1", "size": 2})
    solve(case, "exact")
    assert solve(case, "run", "hybrid")["exact_share"] < 0.1
    assert errors("run", Path("exact"))["error_v0"] < 1e-3
