"""Where `resolve = "auto"` meshes the holes."""

from pathlib import Path

import numpy as np
import pytest

import morphfe
from morphfe.experiments.commands.job import Job
from morphfe.online.methods import Exact
from morphfe.online.trust import automatic
from tests.helpers import distance, history, rectangle, solved
from tests.online.zones.cases import CLAMPED, corrected
from tests.outlines import mapped, pad

AUTO = {"resolve": "auto"}
BOTTOM = {"on": "bottom", **CLAMPED}
PLATENS = [BOTTOM, {"on": "top", "ux": 0, "uy": -0.1}]


def meshed_places(case):
    """The middles (t, 2) of the tiles that are meshed before the first step."""
    zone = case.discretized(Exact)[0].setting.zone
    return zone.middles if zone else np.zeros((0, 2))


def test_a_part_without_trouble_has_no_zone():
    plain = corrected(structure=rectangle(16, 16, 4), support=PLATENS)
    facts, run = solved(plain.changed(structure=AUTO))
    assert facts["meshed_share"] == 0
    assert 0 < facts["expected_error"] <= 0.015
    assert run.history["top_fy"] == pytest.approx(solved(plain)[1].history["top_fy"], rel=1e-12)


@pytest.mark.parametrize(
    ("tables", "trouble"),
    [
        ({"support": [BOTTOM, {"on": "punch", "ux": 0, "uy": -0.1}]}, [[12, 16], [20, 16]]),
        ({"load": [{"name": "push", "at": [9, 16], "force": [0, -0.01]}]}, [[9, 16]]),
        ({"load": [{"on": "top", "pressure": 0.001}]}, [[x, 16] for x in range(33)]),
    ],
    ids=["punch", "point force", "loaded edge"],
)
def test_a_zone_lies_around_its_trouble_and_nowhere_else(tables, trouble):
    places = meshed_places(corrected(**{"structure": {"mesh": pad(32, 16, 8)} | AUTO, "support": [BOTTOM]} | tables))
    distances = np.linalg.norm(places[:, None] - trouble, axis=2)
    assert distances.min(axis=0).max() < 1.5
    assert distances.min(axis=1).max() < 6.5


@pytest.mark.parametrize("rim", [None, 0.05])
def test_a_curved_edge_gets_a_zone(rim):
    part = mapped(lambda u, v: (u * (24 + 3 * np.sin(np.pi * v)), 16 * v), 6, 4)
    x, y = meshed_places(corrected(structure={"mesh": part, "rim": rim} | AUTO, support=PLATENS)).T
    assert x.min() > 19
    assert x[np.abs(y - 8) < 2].min() < 25
    assert np.ptp(y) > 13


def test_a_punch_is_as_close_as_its_run_expects():
    support = [BOTTOM, {"on": "punch", "ux": 0, "uy": -0.6}]
    case = corrected(structure={"mesh": pad(20, 12, 4)} | AUTO, support=support, solver={"steps": 2})
    facts, run = solved(case)
    truth, resolved = solved(case, "resolved")
    assert 0 < facts["meshed_share"] < 0.3
    assert distance(run.history["punch_fy"], resolved.history["punch_fy"]) < facts["expected_error"] <= 0.02
    assert facts["peak_stress"]["value"] == pytest.approx(truth["peak_stress"]["value"], rel=0.1)


@pytest.fixture
def needled(monkeypatch):
    """Only a step shows that the support at a point carries a force. The part would be meshed whole for its size."""
    monkeypatch.setattr(automatic, "_FEWEST_HOLES", 0)
    support = [BOTTOM, {"name": "needle", "at": [6, 10], "uy": -0.2}]
    return corrected(structure=rectangle(12, 10, 2) | AUTO, support=support, solver={"steps": 2})


def test_a_zone_grows_where_a_step_shows_trouble(needled):
    assert not len(meshed_places(needled))
    facts = morphfe.run(needled, "run", method="exact", report=False)
    assert 0 < facts["meshed_share"] < 0.5
    assert distance(history("run")["needle_fy"], solved(needled, "resolved")[1].history["needle_fy"]) < 0.015
    opened = morphfe.open_run("run")
    assert len(opened.mesh(0).points) == len(opened.mesh(1).points)


def test_a_run_resumes_with_the_zone_that_it_has_grown(needled, monkeypatch):
    whole = morphfe.run(needled, "run", method="exact", report=False)
    expected = history("run")
    for path in [Path("run/summary.json"), *Path("run/steps").glob("step_0002*")]:
        path.unlink()
    stamp = Path("run/steps/step_0001.safetensors").stat().st_mtime_ns
    resumed = morphfe.run(needled, "run", method="exact", resume=True, report=False)
    assert Path("run/steps/step_0001.safetensors").stat().st_mtime_ns == stamp
    assert history("run")["needle_fy"] == pytest.approx(expected["needle_fy"], rel=1e-6)
    assert [resumed[name] for name in ("meshed_share", "notes")] == [whole[name] for name in ("meshed_share", "notes")]
    with pytest.raises(morphfe.InputError, match=r"structure\.resolve"):
        morphfe.run(needled.changed(structure={"resolve": None}), "run", method="exact", resume=True)


def test_a_run_whose_zone_does_not_fit_into_memory_does_not_know(needled, monkeypatch):
    monkeypatch.setattr(automatic, "has_room", lambda size: False)
    facts = Job.checked(needled, "exact").solve([], [].append)
    assert facts["expected_error"] is None
    assert any("Memory does not hold the zones" in note for note in facts["notes"])


def test_a_plain_run_is_validated_against_zones(needled):
    result = morphfe.validate(needled, "check", against="zones", method="exact")
    plain, zoned = (morphfe.open_run(f"check/{name}") for name in ("exact", "zones"))
    assert plain.summary["meshed_share"] == 0 < zoned.summary["meshed_share"]
    assert result["error_curve"] == pytest.approx(distance(plain.history["needle_fy"], zoned.history["needle_fy"]))
    assert result["error_curve"] > 0.1
    assert not result["passed"]
    assert "with zones" in Path("check/report.html").read_text()


@pytest.mark.parametrize("is_large", [False, True])
def test_where_the_theory_fails_everywhere_a_part_is_meshed_whole_or_expects_much(is_large, monkeypatch):
    """One element spans this beam."""
    monkeypatch.setattr(automatic, "_MOST_HOLES_FOR_ALL", 100 if is_large else 1000)
    load = [{"on": "right", "traction": [0, -1e-5]}]
    facts, _ = solved(corrected(structure=rectangle(32, 8, 8) | AUTO, support=[{"on": "left", **CLAMPED}], load=load))
    assert facts["meshed_share"] == (not is_large)
    assert facts["expected_error"] > 0.1 if is_large else facts["expected_error"] == 0
    assert any("too few elements" in note for note in facts["notes"])
