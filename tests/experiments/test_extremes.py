"""Each number of a case, set to an extreme, gives a result or a refusal, and never a traceback."""

import copy
import math
import os
import warnings
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import morphfe
from morphfe.experiments.commands.job import Job

EXTREMES = (0, 5e-324, 1e-300, 1e-99, 1e-30, 1e-9, 1e-5, 1e9, 1e30, 1e99, 1e308, 10**400, math.inf, math.nan)
HELD = {
    "support": [
        {"on": "bottom", "ux": 0.0, "uy": 0.0},
        {"name": "pin", "at": [1.0, 2.0], "uy": -0.001},
    ],
    "probe": [{"name": "p", "at": [1.0, 1.0]}],
    "solver": {"steps": 1, "path": [0.0, 1.0]},
}
SOLID = HELD | {
    "material": {"law": "ogden", "mu": [1.0], "alpha": [2.5], "D1": 0.1},
    "structure": {"rectangle": {"x": [0.0, 2.0], "y": [0.0, 2.0]}, "size": 1.0, "edge_size": 0.9, "growth": 1.5},
    "region": [{"rectangle": {"x": [0.0, 2.0], "y": [0.0, 1.0]}, "law": "neo-hookean", "E": 3.0, "nu": 0.3}],
    "periodic": [{"on": ["left", "right"], "jump": [0.0, 0.0]}],
    "load": [
        {"on": "top", "pressure": 0.001},
        {"on": "top", "traction": [0.001, 0.0]},
        {"body": [0.0, -0.001]},
        {"name": "push", "at": [0.5, 2.0], "force": [0.0, -0.001]},
    ],
}
LATTICE = HELD | {
    "cell": {"stacking": "square", "size": 1.0, "diameter": 0.85, "resolution": "coarse"},
    "material": {"a1": 0.55, "a2": 0.3, "kappa": 55.0},
    "structure": {
        "rectangle": {"x": [0.0, 2.0], "y": [0.0, 2.0]},
        "size": 1.0,
        "element": "Q4G1",
        "hourglass": {"alpha1": 0.1, "alpha2": 0.01, "beta": 0.1},
        "lattice_origin": [0.0, 0.0],
    },
    "support": [HELD["support"][0] | {"v": 0.0}, HELD["support"][1]],
}
CORRECTED = LATTICE | {"cell": LATTICE["cell"] | {"theory": "corrected"}}
CASES = {"solid": (SOLID, "exact"), "paper": (LATTICE, "exact"), "resolved": (LATTICE, "resolved")}
CASES["corrected"] = (CORRECTED, "exact")


def numbers_in(content, path=()):
    if isinstance(content, dict | list):
        for key, value in content.items() if isinstance(content, dict) else enumerate(content):
            yield from numbers_in(value, (*path, key))
    elif not isinstance(content, str):
        yield path


def solve_with(name, path, value):
    content, method = copy.deepcopy(CASES[name])
    table = content
    for key in path[:-1]:
        table = table[key]
    table[path[-1]] = value
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return Job.checked(morphfe.load_case(content), method).solve([], lambda step: None)


PLACES = [(name, path) for name, (content, _) in CASES.items() for path in numbers_in(content)]


@settings(max_examples=120)
@given(st.sampled_from(PLACES), st.sampled_from(EXTREMES), st.sampled_from([1, -1]))
def test_an_extreme_number_gives_a_result_or_a_refusal(place, size, sign):
    with suppress(morphfe.InputError):
        summary = solve_with(*place, sign * size)
        assert summary["converged"] or summary["failure"]


@pytest.mark.parametrize("name", CASES)
def test_the_cases_themselves_are_ordinary(name):
    assert solve_with(name, ("solver", "steps"), 1)["converged"]


def test_a_case_with_a_name_in_latin_1_gets_its_report(cli):
    name = os.fsdecode("größe.toml".encode("latin-1"))
    try:
        Path(name).write_text(morphfe.load_case("compressed-block").path.read_text())
    except (OSError, UnicodeError):
        pytest.skip("this file system takes only Unicode")
    status, _ = cli("run", name, "--size", 16, "--out", "out")
    assert status == 0
    assert "größe" in Path("out/report.html").read_text(encoding="utf-8")
