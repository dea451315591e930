"""MLflow. Results are on disk before anything is logged, so a failure to log is only a warning."""

from morphfe.experiments.tracking.registry import Registration, fetch_model
from morphfe.experiments.tracking.runs import Record, log

__all__ = ["Record", "Registration", "fetch_model", "log"]
