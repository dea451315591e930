"""The connection to MLflow's store."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from filelock import FileLock

Client = Any  # an MlflowClient: MLflow takes seconds to import, so only the functions that use it do

_SQLITE = "sqlite:///"
_LONGEST_WAIT = 120  # seconds, for another process to finish with a local store
_MOST_QUOTED = 300  # characters of an error: a server may answer with a whole page
# Read when MLflow is imported or first connects. Its own retries would block for minutes on a dead server.
_DEFAULTS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_LOGGING_LEVEL": "WARNING",
    "MLFLOW_UV_AUTO_DETECT": "false",  # it would upload the project files of whatever folder the user is in
}


def tracking_uri() -> str:
    """MLFLOW_TRACKING_URI, or else mlflow.db in the current folder."""
    return os.environ.get("MLFLOW_TRACKING_URI") or _SQLITE + Path("mlflow.db").resolve().as_posix()


def local_database() -> Path | None:
    """The store's file, if it is an SQLite database."""
    uri = tracking_uri()
    return Path(uri.removeprefix(_SQLITE)).resolve() if uri.startswith(_SQLITE) else None


def quoted(error: Exception) -> str:
    return str(error)[:_MOST_QUOTED]


@contextmanager
def connection() -> Iterator[Client]:
    """A client of the store. A local one is locked meanwhile, since first runs would race on its schema."""
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    from mlflow import MlflowClient

    database = local_database()
    with FileLock(f"{database}.lock", timeout=_LONGEST_WAIT) if database else nullcontext():
        yield MlflowClient(tracking_uri=tracking_uri(), registry_uri=tracking_uri())
