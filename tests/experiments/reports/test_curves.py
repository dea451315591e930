import numpy as np
import pytest
from matplotlib.figure import Figure

from morphfe.experiments.reports.curves import force_chart, main_curve
from morphfe.experiments.reports.drawing import draw_chart
from morphfe.online.results.curves import force_curves
from morphfe.online.results.stored import StoredRun
from tests.helpers import DATA, case_of, distance, rectangle, solved

CLAMP = {"on": "left", "ux": 0, "uy": 0}
ROLLERS = [{"on": "left", "ux": 0}, {"on": "right", "ux": 0}, {"on": "bottom", "uy": 0}]
DRIVEN = {
    "traction": {"support": [CLAMP], "load": [{"on": "right", "traction": [0, "-0.03 * (1 + y)"]}]},
    "couple": {"support": [CLAMP], "load": [{"on": "right", "traction": ["0.3 * (y - 1)", 0]}]},
    "force": {"support": [CLAMP], "load": [{"at": [3.3, 1.2], "name": "hook", "force": [0.05, -0.1]}]},
    "weight and force": {
        "support": [CLAMP],
        "load": [{"body": [0, -0.02]}, {"at": [4, 1], "name": "hook", "force": [0.1, 0]}],
    },
    "pressure": {"support": ROLLERS, "load": [{"on": "top", "pressure": 3}]},
    "pulled": {"support": [CLAMP, {"on": "right", "ux": 0.6, "uy": -0.8}]},
    "bent": {"support": [CLAMP, {"on": "right", "ux": "0.2 * (y - 1)"}]},
    "turned": {
        "support": [CLAMP, {"on": "right", "ux": "(1 - y) * sin(t / 2)", "uy": "(y - 1) * (cos(t / 2) - 1) + t"}]
    },
    "pin": {"support": [CLAMP, {"at": [3.3, 1.2], "name": "pin", "ux": 0.03, "uy": "-0.4 * t"}]},
    "jump": {
        "support": [{"at": [2, 1], "name": "pin", "ux": 0, "uy": 0}],
        "periodic": [{"on": ["left", "right"], "jump": [0.4, 0]}],
    },
}


def block(steps=20, path=(0, 1), **tables):
    solver = {"steps": steps, "path": list(path)}
    return solved(case_of(structure=rectangle(4, 2, 1, element="Q8G9"), solver=solver, **tables))[1]


@pytest.mark.parametrize("name", DRIVEN)
def test_the_area_under_the_curves_is_the_stored_energy(name):
    run = block(**DRIVEN[name])
    work = sum(np.trapezoid(curve.force, curve.displacement) for curve in force_curves(run))
    assert work == pytest.approx(run.history["energy"][-1], rel=1e-3)


def test_forces_are_resultants_and_displacements_are_the_prescribed_ones():
    (curve,) = force_curves(block(2, **DRIVEN["traction"]))
    assert curve.force == pytest.approx([0, 0.06, 0.12])
    assert curve.displacement_label == "displacement of right, along −y"

    run = block(2, **DRIVEN["pulled"])
    (curve,) = force_curves(run)
    assert curve.displacement == pytest.approx([0, 0.5, 1])
    assert curve.force[1:] == pytest.approx(0.6 * run.history["right_fx"] - 0.8 * run.history["right_fy"])

    weight, hook = force_curves(block(1, **DRIVEN["weight and force"]))
    assert (weight.name, hook.name) == ("the whole part", "hook")
    assert (weight.force[-1], hook.force[-1]) == pytest.approx((0.16, 0.1))


def test_a_reversed_load_passes_through_the_origin():
    axes = Figure().subplots()
    draw_chart(axes, force_chart(main_curve(block(2, (0, 1, -1), **DRIVEN["force"])), "_$x$"), color="red")
    displacement, force = axes.lines[0].get_data()
    assert force == pytest.approx(np.hypot(0.05, 0.1) * np.array([0, 0.5, 1, 0, -1]))
    assert abs(displacement[3]) < 1e-6 and displacement[4] < 0 < displacement[2]
    assert axes.get_legend().texts[0].get_text() == r" _\$x\$"


@pytest.mark.parametrize("folder", ["run", "killed/hybrid", "killed/first-order", "killed/resolved"])
def test_runs_of_release_1_have_a_curve(folder):
    run = StoredRun.open(DATA / "format_1" / folder)
    (curve,) = force_curves(run)
    first_work = curve.force[1] * curve.displacement[1] / 2
    assert distance(first_work, run.history["energy"][0]) < 0.05
