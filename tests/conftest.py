import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits
from typer.testing import CliRunner

from morphfe import load_case
from morphfe.experiments.cli import app
from morphfe.experiments.commands.job import Job
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.surrogate.model.model import SHIPPED_MODEL, Model
from tests.helpers import MODULI

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_store(tmp_path_factory):
    os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{tmp_path_factory.mktemp('store')}/mlflow.db"
    os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"  # for the tests' own calls of MLflow
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def cell():
    return Cell.built_in("square", 1.0, 0.85, "coarse", MODULI)


@pytest.fixture(scope="session")
def solver(cell):
    return RveSolver(cell)


@pytest.fixture(scope="session")
def fine_solver():
    return RveSolver(load_case("cantilever").cell)


@pytest.fixture(scope="session")
def shipped():
    return Model.load(SHIPPED_MODEL)


@pytest.fixture(scope="session")
def short_beam():
    """A cantilever of the default cell that patterns, and takes a second by FE²."""
    return load_case("cantilever").changed(
        structure={"rectangle": {"x": [0, 32], "y": [-4, 4]}},
        load=[{"on": "right", "traction": [0, -0.004]}],
        probe=[{"name": "tip", "at": [32, 0]}],
        solver={"steps": 6},
    )


@pytest.fixture(scope="session")
def exact_short_beam(short_beam, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exact")
    Job.checked(short_beam, "exact").execute(folder, report=False)
    return folder


@pytest.fixture
def solve():
    """Run a case without drawing its report. Returns the summary."""
    return lambda case, out, method="exact", **options: Job.checked(case, method, **options).execute(
        Path(out), report=False
    )


@pytest.fixture
def cli():
    """Run the command in this process. An exception that is no exit status fails the test."""

    def invoke(*words):
        result = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
        return result.exit_code, result.output

    return invoke
