"""`morphfe design`."""

import json
import tomllib
from pathlib import Path

import ezdxf
import mlflow
import numpy as np
import pytest

import morphfe
from morphfe.experiments.design import rounds
from morphfe.experiments.design.trials import Brief
from tests.gradings import graded_block
from tests.helpers import distance

NAN = float("nan")


def rubber(**design):
    return morphfe.load_case("fitted-rubber").changed(solver={"steps": 4}, design=design)


def pad(forces, strain=0.06, steps=3, **design):
    """With the shipped model."""
    vary = [{"key": "cell.diameter", "range": [0.8, 0.92], "grid": [1, 3]}]
    case = graded_block(holes=6, strain=strain, steps=steps, resolution="fine")
    return case.changed(design={"vary": vary, "target": [{"column": "top_fy", "values": forces}]} | design)


def test_two_of_yeohs_constants_are_found_again(cli):
    status, output = cli("design", "fitted-rubber", "--out", "fit")
    found = json.loads(Path("fit/design.json").read_text())
    assert status == 0 and "The targets are met" in output
    assert found["values"] == pytest.approx({"material.c10": 0.3, "material.c20": -0.012}, rel=0.01)
    client = mlflow.MlflowClient()
    logged = client.get_metric_history(json.loads(Path("fit/progress.json").read_text())["mlflow_run"], "distance")
    assert [each.value for each in sorted(logged, key=lambda each: each.step)] == found["distances"][0]


def test_a_pad_meets_the_curve_of_a_hidden_one_with_every_hole_meshed():
    hidden = graded_block(holes=6, steps=3, resolution="fine", diameter={"grid": [[0.85], [0.88], [0.87]]})
    wanted = morphfe.solve(hidden, method="resolved").history["top_fy"]
    found = morphfe.design(pad(wanted), "pad")
    assert found["met"] and found["checked_by"] == "resolved"
    true = morphfe.solve("pad/design.toml", method="resolved").history["top_fy"]
    assert distance(true, wanted) == pytest.approx(found["distance"], rel=1e-4) and found["distance"] < 0.02
    assert "design" not in tomllib.loads(Path("pad/design.toml").read_text())
    circles = ezdxf.readfile("pad/part.dxf").modelspace().query("CIRCLE")
    diameters = np.ravel(found["values"]["cell.diameter"])
    assert [2 * each.dxf.radius for each in circles] == pytest.approx(
        [np.interp(each.dxf.center.y, [0, 3, 6], diameters) for each in circles]
    )
    assert "The targets are met" in Path("pad/report.html").read_text(encoding="utf-8")


def test_a_target_beyond_the_range_names_the_bound(cli):
    vary = [{"key": "material.c10", "range": [0.1, 0.25]}]
    with pytest.warns(morphfe.RunWarning, match=r"NOT met.*upper bound 0\.25 of material\.c10"):
        found = morphfe.design(rubber(vary=vary).changed(material={"c20": -0.012}), "fit")
    assert not found["met"] and found["values"]["material.c10"] == pytest.approx(0.25, rel=1e-3)


@pytest.mark.filterwarnings("ignore::morphfe.RunWarning")
@pytest.mark.parametrize(
    "force, strain, limit, value, key",
    [(-0.2, 0.01, "largest_mass", 15.5, "mass"), (-0.2, 0.06, "largest_stress", 0.45, "peak_stress")],
)
def test_a_limit_holds_against_the_target(force, strain, limit, value, key):
    found = morphfe.design(pad([force], strain=strain, steps=1, runs=10, **{limit: value}), "pad")
    assert 0.95 * value < found[key] <= value
    assert any(limit in each for each in found["stopped_by"])
    diameters = np.interp(np.arange(0.5, 6), [0, 3, 6], np.ravel(found["values"]["cell.diameter"]))
    assert found["mass"] == pytest.approx(36 - 6 * np.pi / 4 * (diameters**2).sum(), rel=1e-3)
    assert (np.abs(np.diff(diameters)) / (1 - diameters[1:])).max() < 0.16


def test_a_trial_without_a_result_shortens_the_step(monkeypatch):
    outcome = Brief.outcome
    tried = []

    def failing_at_first(brief, shares):
        tried.append(shares)
        if len(tried) == 1:
            raise morphfe.ConvergenceError("no equilibrium")
        return outcome(brief, shares)

    monkeypatch.setattr(Brief, "outcome", failing_at_first)
    found = morphfe.design(rubber(), "fit")
    start = np.array([4 / 9, 0.5])
    assert found["met"] and found["distances"][0][1] is None
    assert np.abs(tried[1] - start).max() < 0.5 * np.abs(tried[0] - start).max()


def test_a_start_without_a_result_gives_way_to_another():
    """Under a given load, a rubber that softens so has a peak."""
    case = rubber(target=[{"file": "tension.csv"}], tolerance=0.05).changed(
        material={"c10": 0.1, "c20": -0.03, "c30": 0},
        support=[{"on": "bottom", "uy": 0}, {"on": "left", "ux": 0}],
        load=[{"on": "top", "traction": [0, 1.5]}],
    )
    with pytest.warns(morphfe.RunWarning):
        assert not morphfe.solve(case).summary["converged"]
    assert morphfe.design(case, "fit")["met"]


def test_a_design_resumes_and_refuses_a_changed_case(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(rounds, "checked", interrupt)
        morphfe.design(rubber(), "fit")
    with pytest.raises(morphfe.InputError, match="inputs have changed: case"):
        morphfe.design(rubber(tolerance=0.05), "fit", resume=True)
    monkeypatch.setattr(Brief, "outcome", interrupt)
    assert morphfe.design(rubber(), "fit", resume=True)["met"]


def test_two_load_cases_share_a_design():
    """Tension alone leaves c01 open."""
    text = """
        material = { law = "mooney-rivlin", c10 = 0.3, c01 = 0.1, nu = 0.499, plane = "stress" }
        structure = { rectangle = { x = [0, 1], y = [0, 1] }, size = 1 }
        support = [{ on = "bottom", uy = 0 }, { on = "left", ux = 0 }, { on = "top", uy = 0.5 }]
        solver = { steps = 1 }
    """
    Path("pulled.toml").write_text(text)
    Path("pressed.toml").write_text(text.replace("0.5", "-0.3"))
    pulled, pressed = (morphfe.solve(f"{name}.toml").history["top_fy"] for name in ("pulled", "pressed"))
    design = {
        "vary": [{"key": f"material.{name}", "range": [0.01, 1]} for name in ("c10", "c01")],
        "target": [
            {"column": "top_fy", "values": pulled},
            {"column": "top_fy", "values": pressed, "case": "pressed.toml"},
        ],
    }
    found = morphfe.design(
        morphfe.load_case("pulled.toml").changed(material={"c10": 0.6, "c01": 0.5}, design=design), "fit"
    )
    assert found["values"] == pytest.approx({"material.c10": 0.3, "material.c01": 0.1}, rel=1e-4)
    assert morphfe.solve("fit/design-2.toml").history["top_fy"] == pytest.approx(pressed)


def test_under_a_given_load_a_measured_curve_is_a_target_for_the_displacement():
    case = rubber(target=[{"file": "tension.csv"}]).changed(
        support=[{"on": "bottom", "uy": 0}, {"on": "left", "ux": 0}], load=[{"on": "top", "traction": [0, 1.5]}]
    )
    found = morphfe.design(case, "fit")
    assert found["targets"][0]["column"] == "top_mean_uy"
    assert found["values"]["material.c10"] == pytest.approx(0.3, rel=0.01)


@pytest.mark.parametrize(
    "case, message",
    [
        (pad([-1, -2]), "2 entries, and the case 3 steps"),
        (pad([-1] * 3, vary=[{"key": "cell.diameter", "range": [0.8, 1.1]}]), r"vary\[1\].range.*overlap"),
        (pad([-1] * 3, vary=[{"key": "cell.diameter", "range": [0.8, 0.9], "grid": [50, 50]}]), "over 1000"),
        (rubber(vary=[{"key": "material.c10", "range": [0.1, 1], "grid": [2, 2]}]), "has no field"),
        (rubber(target=[{"column": "top_fz", "values": [1, 2, 3, NAN]}]), "top_fy"),
        (rubber(target=[{"file": "tension.csv", "scale": [1e-3, 1]}]), "Check its units"),
        (rubber(target=[{"file": "tension.csv", "column": "energy"}]), "that is not energy"),
        (rubber(target=[]), r"no \[\[design.target"),
        (rubber(largest_mass=3), "only the holes change the mass"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(case, message):
    with pytest.raises(morphfe.InputError, match=message):
        morphfe.design(case, "out")
    assert not Path("out").exists()
