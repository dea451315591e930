"""MLflow. Results are on disk before anything is logged, so a failure to log is only a warning."""

from morphfe.experiments.tracking.registry import Registration, fetch_model
from morphfe.experiments.tracking.runs import Journal, Record, log

__all__ = ["Journal", "Record", "Registration", "fetch_model", "log"]
