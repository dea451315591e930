"""A trained model: its file, and the law that it is."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.laws.law import Law, Response
from morphfe.fullorder.rve.kernel.plan import Plan
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.storage import digest, load_arrays, save_arrays, section
from morphfe.fullorder.support.threads import for_slices
from morphfe.surrogate.data.samples import Samples
from morphfe.surrogate.model.energy import NeuralEnergy
from morphfe.surrogate.model.fluctuations import guess_periodic
from morphfe.surrogate.model.gate import Gate

SHIPPED_MODEL = Path(__file__).parent / "square_fine.safetensors"


@dataclass(frozen=True, eq=False)
class Model(Law):
    """Sections of arrays (see docs/formats.md), and a header that says how they were made."""

    arrays: dict[str, Array]
    header: dict[str, Any]

    @classmethod
    def load(cls, path: Path) -> Self:
        return cls(*load_arrays(path, "model"))

    def save(self, path: Path) -> None:
        save_arrays(path, "model", self.arrays, self.header)

    @cached_property
    def energy(self) -> NeuralEnergy:
        return NeuralEnergy(section("energy", self.arrays))

    @cached_property
    def gate(self) -> Gate | None:
        """None only while the model is being trained."""
        arrays = section("gate", self.arrays)
        return Gate(arrays) if arrays else None

    @cached_property
    def fingerprint(self) -> str:
        """Of the weights. The cell's is `header["cell"]`."""
        return digest(self.arrays)[:16]

    def differences(self, cell: Cell) -> list[str]:
        """What sets `cell` apart from the one that the model was made for."""
        return cell.differences(section("cell", self.arrays))

    def lessons(self) -> list[Samples]:
        """A selection of the exact solves that the model was refined on, so that refining it again forgets nothing."""
        return [Samples(**arrays)] if (arrays := section("lessons", self.arrays)) else []

    def guess(self, plan: Plan, states: Array) -> Array:
        """A start (m, unknowns) for the exact solver."""
        return guess_periodic(section("fluctuation", self.arrays), plan, states)

    def evaluate(self, states: Array) -> Response:
        """The network's response to states (m, k), trusted or not; see `estimated_error`."""
        states, (count, k), network, gate = np.ascontiguousarray(states, float), states.shape, self.energy, self.gate
        energy, stress, tangent = np.empty(count), np.empty((count, k)), np.empty((count, k, k))
        error = np.full(count, np.inf)

        def work(part: slice) -> None:
            network.respond_into(states[part], energy[part], stress[part], tangent[part])
            if gate:
                error[part] = gate.estimate(states[part], stress[part])

        for_slices(work, count, smallest=1024)
        solved = np.isfinite(energy + stress[:, 0])
        energy[~solved], stress[~solved], tangent[~solved], error[~solved] = np.nan, np.nan, np.nan, np.inf
        return Response(energy, stress, tangent, solved, solved.copy(), np.zeros(count, bool), error)
