"""The connection to MLflow's store."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from morphfe.experiments.tracking.moving import ARTIFACT_FOLDER, follow_move
from morphfe.fullorder.files.turns import turn_at

Client = Any  # an MlflowClient: MLflow takes seconds to import, so only the functions that use it do

_SQLITE = "sqlite:///"
_LONGEST_WAIT = 120  # seconds, for another process to finish with a local store
_MOST_QUOTED = 300  # characters of an error: a server may answer with a whole page
# MLflow takes these from the environment alone. Its own retries would block for minutes on a dead server.
_DEFAULTS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_LOGGING_LEVEL": "WARNING",
    "MLFLOW_UV_AUTO_DETECT": "false",  # it would upload the project files of whatever folder the user is in
}


def local_database(uri: str) -> Path | None:
    """The file of the store at `uri`, if it is an SQLite database. SQLAlchemy reads the address in this way."""
    if not uri.startswith(_SQLITE):
        return None
    return Path(unquote(uri.removeprefix(_SQLITE).partition("?")[0])).resolve()


def _default_uri() -> str:
    database = Path("mlflow.db").resolve()
    # Releases 1 and 2 did not escape the folder's name, so that a ? or %20 in it sent their database elsewhere.
    unescaped = _SQLITE + database.as_posix()
    stray = local_database(unescaped)
    if not database.exists() and Path(ARTIFACT_FOLDER).is_dir() and stray and stray.is_file():
        return unescaped
    return _SQLITE + quote(database.as_posix(), safe="/:", errors="surrogateescape")


def tracking_uri() -> str:
    """MLFLOW_TRACKING_URI, or else mlflow.db in the current folder."""
    return os.environ.get("MLFLOW_TRACKING_URI") or _default_uri()


def registry_uri() -> str:
    return os.environ.get("MLFLOW_REGISTRY_URI") or tracking_uri()


def quoted(error: Exception) -> str:
    return str(error)[:_MOST_QUOTED]


@contextmanager
def _our_defaults() -> Iterator[None]:
    """They must not reach the user's own calls of MLflow, or the programs that the user starts."""
    added = {name: value for name, value in _DEFAULTS.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)


@contextmanager
def connection() -> Iterator[Client]:
    """A client of the store. A local one is locked meanwhile, since first runs would race on its schema."""
    of_runs, of_models = local_database(tracking_uri()), local_database(registry_uri())
    databases = sorted({each for each in (of_runs, of_models) if each})
    with _our_defaults(), ExitStack() as locks:
        from mlflow import MlflowClient

        for database in databases:
            locks.enter_context(turn_at(Path(f"{database}.lock"), _LONGEST_WAIT))
        if of_runs:
            follow_move(of_runs, databases)
        yield MlflowClient(tracking_uri=tracking_uri(), registry_uri=registry_uri())
