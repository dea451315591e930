"""A stored run with a zone."""

import shutil

import numpy as np
import pytest

import morphfe
from tests.helpers import DATA, history, read_csv

STORED = DATA / "setup_3"


def test_it_opens_and_resumes():
    shutil.copytree(STORED / "run", "run")
    is_meshed = np.concatenate(morphfe.open_run("run").mesh().cell_data["meshed"])
    assert 0 < is_meshed.mean() < 1
    assert morphfe.run(STORED / "case.toml", "run", method="exact", resume=True, report=False)["steps"] == 2
    whole = [float(row["top_fy"]) for row in read_csv(STORED / "whole.csv")]
    assert history("run")["top_fy"] == pytest.approx(whole, rel=1e-6)
