"""A model in MLflow's pyfunc flavour, so that `mlflow.pyfunc.load_model` gives stresses for states.

MLflow stores only the name of this module, and calls its `_load_pyfunc` with a folder that holds the model's file and a
JSON file of what the case adds to it. Nothing is pickled.
"""

import json
import logging
import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from morphfe.experiments.case import Case
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.base.interpolant import Interpolant
from morphfe.fullorder.base.units import Units
from morphfe.fullorder.cell.family import Family, reduced_states
from morphfe.fullorder.laws.corotational import Corotational
from morphfe.fullorder.laws.hole_pressure import total_law
from morphfe.fullorder.laws.law import Law
from morphfe.fullorder.laws.layout import Layout
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.online.theories.bulk_law import ConstantGradientModulus, gradient_moduli
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE, is_trusted
from morphfe.surrogate.model.model import Model
from morphfe.surrogate.model.theories import CORRECTED

_VERSION = 1
_DATA_FOLDER = "morphfe"
_MODEL_FILE = "model.safetensors"
_CASE_FILE = "case.json"
_logger = logging.getLogger("morphfe")


def model_file(folder: Path) -> Path:
    """Where the model's own file is in a folder that `save` wrote."""
    return folder / "data" / _DATA_FOLDER / _MODEL_FILE


def save(folder: Path, model: Model, case: Case) -> None:
    """Write `model` into the new `folder`, to answer in the units and with the theory of `case`."""
    import mlflow.pyfunc

    cell = case.cell
    corrected = model.theory == CORRECTED.name
    of_case = {
        "format": _VERSION,
        "length": cell.units.length,
        "stress": cell.units.stress,
        "corotational": case.theory.corotational,
        "gradient_modulus": gradient_moduli(RveSolver(cell, uniform=True)).tolist() if corrected else None,
        "offsets": cell.interpolant.points.tolist(),
    }
    with tempfile.TemporaryDirectory() as temporary:
        data = Path(temporary, _DATA_FOLDER)
        model.save(data / _MODEL_FILE)
        (data / _CASE_FILE).write_text(json.dumps(of_case))
        # morphfe is in no index of packages, so a requirement of that name would fetch a stranger's.
        mlflow.pyfunc.save_model(
            folder,
            loader_module=__name__,
            data_path=str(data),
            pip_requirements=[],
            metadata={"morphfe": version("morphfe")},
        )


class StressPredictor:
    """The stresses of `morphfe point --method surrogate`."""

    def __init__(self, law: Law, layout: Layout, units: Units, family: Family | None) -> None:
        self.family = family
        self.law = law
        self.layout = layout
        self.names = layout.names
        self.units = units

    def _as_array(self, states: Any) -> Array:
        """A table's columns are taken by their names, unless they have only numbers."""
        columns = list(getattr(states, "columns", []))
        if any(isinstance(column, str) for column in columns):
            missing = [name for name in self.names if name not in columns]
            if missing:
                raise InputError(f"The table of states lacks {', '.join(missing)}. It needs {', '.join(self.names)}.")
            states = states[self.names]
        array = np.array(states, float, ndmin=2)
        if array.shape[1:] != (len(self.names),):
            raise InputError(f"The states must have the shape (m, {len(self.names)}): {', '.join(self.names)}.")
        return array

    def predict(self, model_input: Any, params: dict[str, Any] | None = None) -> Array:
        """The stresses (m, k) of the states `model_input` (m, k), both in the case's units. MLflow fixes the names."""
        states = reduced_states(self._as_array(model_input), self.layout, self.units, self.family)
        with np.errstate(all="ignore"):
            response = self.law.evaluate(states)
        doubtful = np.count_nonzero(~is_trusted(response.estimated_error, DEFAULT_TOLERANCE))
        if doubtful:
            _logger.warning(
                "The gate does not trust %d of these %d states, so their stresses may be far off. "
                "`morphfe point --method hybrid` solves such states exactly.",
                doubtful,
                len(states),
            )
        return response.in_units(self.units, self.layout).stress


def _load_pyfunc(data_path: str) -> StressPredictor:
    """What MLflow calls, by this name."""
    of_case = json.loads(Path(data_path, _CASE_FILE).read_text())
    if of_case["format"] > _VERSION:
        raise InputError("This model was logged by a newer morphfe. Upgrade morphfe.")
    model = Model.load(Path(data_path, _MODEL_FILE))
    law: Law = model
    if of_case["gradient_modulus"] is not None:
        members = Interpolant(np.array(of_case.get("offsets", [[]])))
        law = ConstantGradientModulus(law, np.array(of_case["gradient_modulus"]), model.layout, members)
    if of_case["corotational"]:
        law = Corotational(law)
    units = Units(length=of_case["length"], stress=of_case["stress"])
    return StressPredictor(total_law(law, model.layout), model.layout, units, model.family)
