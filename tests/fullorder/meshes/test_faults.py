"""Whole runs of cases whose meshes trip other readers. tests/data/faults/README.md describes them."""

import re

import pytest

from morphfe import load_case
from morphfe.fullorder.base.errors import InputError
from tests.helpers import DATA, history

FAULTS = sorted(folder.name for folder in (DATA / "faults").iterdir() if folder.is_dir())
# For the cases that have no value to give: the words that name the cause.
REFUSALS = {
    "refused-inp-spring": "SPRING1",
    "silent-msh22-saveall": "SaveAll",
    "silent-same-number-point-curve": "a point and a curve",
}
WARNINGS = {
    "silent-converted-name-lost": "no group 'top'",
    "silent-linear-cell-stiff": "order 2",
    "silent-unmerged-seam": "coincident nodes",
}


def expected(name):
    """The lines `KEY = VALUE` at the end of a case's expect.txt."""
    last_paragraph = (DATA / "faults" / name / "expect.txt").read_text().strip().split("\n\n")[-1]
    return dict(re.findall(r"(\w+) = (.+)", last_paragraph))


def case(name):
    return load_case(DATA / "faults" / name / "case.toml")


@pytest.mark.parametrize("name", [name for name in FAULTS if name not in REFUSALS | WARNINGS])
def test_the_right_value(name, solve):
    solve(case(name), "run")
    ((column, value),) = expected(name).items()
    assert history("run")[column][-1] == pytest.approx(float(value), rel=1e-5)


@pytest.mark.parametrize(("name", "cause"), REFUSALS.items())
def test_a_refusal_that_names_the_cause(name, cause, solve):
    assert "refusal" in expected(name)["or"]
    with pytest.raises(InputError, match=cause):
        solve(case(name), "run")


@pytest.mark.parametrize(("name", "cause"), WARNINGS.items())
def test_a_warning_that_names_the_cause(name, cause, solve):
    assert "warning" in expected(name)["or"]
    assert any(cause in warning for warning in solve(case(name), "run")["warnings"])
