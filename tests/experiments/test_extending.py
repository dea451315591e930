"""The examples of docs/architecture.md work as that page says."""

import re
from pathlib import Path

import pytest

import morphfe
from morphfe.experiments.case.boundary.loads import KINDS
from morphfe.online.methods import ALL_METHODS, METHODS, WITHOUT_CELL
from tests.helpers import assert_derivatives, case_of, history, problem_of, rectangle, solved

PAGE = (Path(__file__).parents[2] / "docs/architecture.md").read_text()
ROLLERS = [{"on": "left", "ux": 0}, {"on": "bottom", "uy": 0}]


def example(name):
    (source,) = [block for block in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL) if f"class {name}(" in block]
    namespace = {"__name__": __name__}
    exec(source, namespace)
    return namespace[name]


def test_a_new_load(monkeypatch):
    monkeypatch.setitem(KINDS, "spring", example("Spring"))
    point = {"at": [2.3, 1], "name": "tip"}
    force = point | {"force": [1e-7, 0]}
    case = case_of(structure=rectangle(3, 1, 1), support=[{"on": "left", "ux": 0}, {"on": "boundary", "uy": 0}])
    sprung = case.changed(load=[force, point | {"spring": 20}])
    free, held = (solved(each)[1].history["tip_mean_ux"] for each in (case.changed(load=[force]), sprung))
    assert 1e-7 / held == pytest.approx(1e-7 / free + 20, rel=1e-5)
    problem = problem_of(sprung, WITHOUT_CELL)
    assert_derivatives(problem, problem.structure.at_rest() + 1e-3)


def test_a_new_method(monkeypatch):
    for registry in (METHODS, ALL_METHODS):
        monkeypatch.setitem(registry, "linear", example("Linear"))
    case = case_of(perforated=True, structure=rectangle(4, 4, 2), support=[*ROLLERS, {"on": "top", "uy": -0.2}])
    assert morphfe.run(case, "run", method="linear")["converged"] and Path("run/report.html").exists()
    assert history("run")["top_fy"] == pytest.approx([-0.2 * (1.15756 - 0.32641**2 / 1.15756)], rel=1e-4)
