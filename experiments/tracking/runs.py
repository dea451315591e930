"""Logging a command's results as an MLflow run."""

import logging
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from morphfe.experiments.tracking.moving import ARTIFACT_FOLDER, EXPERIMENT
from morphfe.experiments.tracking.registry import Registration, register
from morphfe.experiments.tracking.store import Client, connection, local_database, quoted, tracking_uri

_logger = logging.getLogger("morphfe")
# In characters, within the limits of all of MLflow's stores.
_LONGEST_KEY = 200
_LONGEST_VALUE = 500


@dataclass(frozen=True)
class Record:
    """One MLflow run."""

    name: str
    parameters: Mapping[str, Any]
    metrics: Mapping[str, float]
    files: Sequence[Path]
    curves: Mapping[str, Sequence[float]] = field(default_factory=dict)
    tags: Mapping[str, str] = field(default_factory=dict)


def _restore_empty(client: Client, experiment_id: str) -> None:
    """MLflow keeps the name of a deleted experiment taken. Restoring it brings back its runs, so delete those again."""
    client.restore_experiment(experiment_id)
    runs = client.search_runs([experiment_id])
    while runs:
        for run in runs:
            client.delete_run(run.info.run_id)
        runs = client.search_runs([experiment_id])
    _logger.warning("MLflow's experiment '%s' had been deleted. It is restored, and its runs stay deleted.", EXPERIMENT)


def _experiment_id(client: Client) -> str:
    experiment = client.get_experiment_by_name(EXPERIMENT)
    if experiment is None:
        database = local_database(tracking_uri())
        artifacts = database.with_name(ARTIFACT_FOLDER).as_uri() if database else None
        return str(client.create_experiment(EXPERIMENT, artifacts))
    if experiment.lifecycle_stage == "deleted":
        _restore_empty(client, experiment.experiment_id)
    return str(experiment.experiment_id)


def _write(client: Client, run_id: str, record: Record, first_step: int = 0) -> None:
    from mlflow.entities import Metric, Param

    milliseconds = int(time.time() * 1000)
    series = {name: [value] for name, value in record.metrics.items()} | dict(record.curves)
    metrics = []
    for name, values in series.items():
        key = re.sub(r"[^\w\- ]", "_", name)[:_LONGEST_KEY]
        metrics += [Metric(key, float(value), milliseconds, step) for step, value in enumerate(values, first_step)]
    parameters = [Param(name, str(value)[:_LONGEST_VALUE]) for name, value in record.parameters.items()]
    client.log_batch(run_id, metrics, parameters)
    for path in record.files:
        client.log_artifact(run_id, str(path))


def log(record: Record, registration: Registration | None = None) -> str | None:
    """Log a run, with a new version of a registered model if one is given. Returns the run's id, or None on failure."""
    try:
        with connection() as client:
            run = client.create_run(_experiment_id(client), run_name=record.name, tags=dict(record.tags)).info
            _write(client, run.run_id, record)
            if registration:
                register(client, run, registration, record.tags)
            client.set_terminated(run.run_id)
            return str(run.run_id)
    except Exception as error:  # the store may be a database, a server or a plug-in, each with its own errors
        _logger.warning("The results are saved, but logging to MLflow failed: %s", quoted(error))
        return None


class Journal:
    """An MLflow run that is written as its work goes on. It continues the run with an earlier `run_id`."""

    def __init__(self, name: str, run_id: str | None = None) -> None:
        self.run_id = run_id
        self._name = name
        self._has_failed = False

    def write(self, record: Record, first_step: int = 0, is_last: bool = False) -> None:
        """After one failure it gives up, since each may take long."""
        if self._has_failed:
            return
        try:
            with connection() as client:
                if self.run_id is None:
                    self.run_id = str(client.create_run(_experiment_id(client), run_name=self._name).info.run_id)
                _write(client, self.run_id, record, first_step)
                if is_last:
                    client.set_terminated(self.run_id)
        except Exception as error:  # as in `log`
            _logger.warning("The work goes on, but logging to MLflow failed: %s", quoted(error))
            self._has_failed = True
            self.run_id = None
