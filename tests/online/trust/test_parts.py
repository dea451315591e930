"""Parts unlike those on which the corrected theory was built, against their histories with every hole meshed."""

import numpy as np
import pytest

from morphfe import load_case
from morphfe.experiments.commands.job import Job
from tests.helpers import DATA, distance, read_csv

PARTS = DATA / "parts"


def run(name, **structure):
    """The summary, and the error of the judged column in the steps that the run has."""
    rows = [row for row in read_csv(PARTS / "resolved.csv") if row["part"] == name]
    steps = []
    case = load_case(PARTS / f"{name}.toml").changed(structure=structure)
    facts = Job.checked(case, "exact").solve([], steps.append, forget=steps.clear)
    values = [step.row[rows[0]["column"]] for step in steps]
    return facts, distance(values, np.array([float(row["value"]) for row in rows])[: len(values)])


@pytest.mark.parametrize(
    ("name", "limit"), [("lubricated", 0.02), ("glued-without-v", 0.02), ("stubs", 0.03), ("biholar", 0.04)]
)
def test_a_mended_part_is_close_and_says_so(name, limit):
    facts, error = run(name)
    assert error < limit
    assert error < facts["expected_error"] < 0.1
    assert not facts["warnings"]


@pytest.mark.parametrize("name", ["punch", "yeoh-cut-holes", "skin"])
def test_no_part_is_further_off_than_it_says(name):
    facts, error = run(name)
    assert facts["converged"]
    assert facts["expected_error"] is None or error < facts["expected_error"]


@pytest.mark.parametrize(("name", "reason"), [("loaded-top", "across a free edge"), ("point-force", "at a point")])
def test_a_part_on_which_the_theory_fails_names_the_reason(name, reason):
    facts, error = run(name)
    assert error > 0.25
    assert facts["expected_error"] is None
    (note,) = [note for note in facts["notes"] if "not known, because" in note]
    assert reason in note
    assert 'resolve = "auto"' in note


@pytest.mark.parametrize("name", sorted(path.stem for path in PARTS.glob("*.toml")))
def test_with_automatic_zones_every_part_is_close_and_says_so(name):
    facts, error = run(name, resolve="auto")
    assert error < 1e-5  # for they are so small that they are meshed whole
    assert facts["expected_error"] == 0
