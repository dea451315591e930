"""MLflow. Results are on disk before anything is logged, so a tracking failure is only a warning."""

import logging
import os
import re
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from morphfe.fullorder.support.errors import InputError
from morphfe.surrogate.model.model import Model

EXPERIMENT = "morphfe"
_logger = logging.getLogger("morphfe")
# Read when MLflow is imported or first connects. Its own retries would block for minutes on a dead server.
_DEFAULTS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_LOGGING_LEVEL": "WARNING",
}


@dataclass(frozen=True)
class Record:
    """One MLflow run."""

    name: str
    parameters: Mapping[str, Any]
    metrics: Mapping[str, float]
    files: Sequence[Path]
    curves: Mapping[str, Sequence[float]] = field(default_factory=dict)
    tags: Mapping[str, str] = field(default_factory=dict)


def tracking_uri() -> str:
    """MLFLOW_TRACKING_URI, or else mlflow.db in the current folder."""
    return os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{Path('mlflow.db').resolve().as_posix()}"


@contextmanager
def _store() -> Iterator[tuple[Any, str]]:
    """A client and the experiment's id. A local store is locked meanwhile: first runs race on its schema."""
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    from filelock import FileLock
    from mlflow import MlflowClient

    uri = tracking_uri()
    local = Path(uri.removeprefix("sqlite:///")).resolve() if uri.startswith("sqlite:///") else None
    with FileLock(f"{local}.lock", timeout=120) if local else nullcontext():
        client = MlflowClient(uri, uri)
        found = client.get_experiment_by_name(EXPERIMENT)
        artifacts = local.with_name("mlartifacts").as_uri() if local else None
        yield client, found.experiment_id if found else client.create_experiment(EXPERIMENT, artifacts)


def _write(client: Any, experiment: str, record: Record) -> Any:
    from mlflow.entities import Metric, Param

    def key(name: str) -> str:
        return re.sub(r"[^\w\- ]", "_", name)[:200]

    run, now = client.create_run(experiment, run_name=record.name, tags=dict(record.tags)).info, int(time.time() * 1000)
    series = {name: [value] for name, value in record.metrics.items()} | dict(record.curves)
    metrics = [Metric(key(name), float(y), now, i) for name, values in series.items() for i, y in enumerate(values)]
    client.log_batch(run.run_id, metrics, [Param(name, str(value)[:500]) for name, value in record.parameters.items()])
    for path in record.files:
        client.log_artifact(run.run_id, str(path))
    client.set_terminated(run.run_id)
    return run


def _register(client: Any, run: Any, record: Record, target: str) -> None:
    from mlflow.exceptions import MlflowException

    name, _, alias = target.partition("@")
    try:
        client.get_registered_model(name)
    except MlflowException:
        client.create_registered_model(name)
    source = f"{run.artifact_uri}/{record.files[0].name}"
    version = client.create_model_version(name, source, run.run_id, tags=dict(record.tags))
    client.set_registered_model_alias(name, alias or "newest", version.version)


def log(record: Record, register: str | None = None) -> str | None:
    """Log a run and return its id. `register`, as NAME or NAME@ALIAS, makes its first file a model version."""
    try:
        with _store() as (client, experiment):
            run = _write(client, experiment, record)
            if register:
                _register(client, run, record, register)
            return str(run.run_id)
    except Exception as error:  # the store may be a database, a server or a plug-in, each with its own errors
        _logger.warning("The results are saved, but logging to MLflow failed: %s", str(error)[:300])
        return None


def fetch_model(uri: str) -> Model:
    """The registered model at models:/NAME@ALIAS or models:/NAME/VERSION."""
    if not (parts := re.fullmatch(r"models:/([^/@]+)(?:@([^/@]+)|/(\d+))", uri)):
        raise InputError(f"'{uri}' names no model. Write models:/NAME@ALIAS or models:/NAME/VERSION.")
    name, alias, number = parts.groups()
    with tempfile.TemporaryDirectory() as folder:
        try:
            with _store() as (client, _):
                version = (
                    client.get_model_version_by_alias(name, alias) if alias else client.get_model_version(name, number)
                )
                path = client.download_artifacts(version.run_id, version.source.rsplit("/", 1)[1], folder)
        except Exception as error:  # as in `log`
            raise InputError(
                f"Cannot get {uri} from MLflow: {str(error)[:300]} Check the name and MLFLOW_TRACKING_URI."
            ) from error
        return Model.load(Path(path))
