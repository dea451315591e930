"""A trained model: its file, and the law that it is."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.cell.family import Family
from morphfe.fullorder.cell.signatures import parameters_in
from morphfe.fullorder.compiled.threads import for_slices
from morphfe.fullorder.files.storage import digest, load_arrays, prefixed, save_arrays, section
from morphfe.fullorder.laws.law import Law, Response
from morphfe.fullorder.laws.layout import H11, Layout
from morphfe.fullorder.rve.kernel.plan import Plan
from morphfe.fullorder.rve.stiffening import constraints_matter
from morphfe.surrogate.model.contact import ContactClassifier
from morphfe.surrogate.model.energy import NeuralEnergy
from morphfe.surrogate.model.fence import add_fence
from morphfe.surrogate.model.fluctuations import fluctuations_at, periodic_with
from morphfe.surrogate.model.gate import Calibration, Gate
from morphfe.surrogate.model.theories import CORRECTED, PAPER, THEORIES

# Both are for the cell of the case `cantilever`.
SHIPPED_MODEL = Path(__file__).parent / "square_fine.safetensors"
SHIPPED_CORRECTED_MODEL = Path(__file__).parent / "square_fine_corrected.safetensors"
# For the corrected theory, and that cell with contact, or with a range of diameters.
SHIPPED_CONTACT_MODEL = Path(__file__).parent / "square_fine_contact.safetensors"
SHIPPED_FAMILY_MODEL = Path(__file__).parent / "square_fine_family.safetensors"

_STATES_PER_THREAD = 1024  # for fewer, waking a thread costs more than it saves


@dataclass(frozen=True, eq=False)
class Model(Law):
    """Sections of arrays (see docs/formats.md), and a header that says how they were made."""

    arrays: dict[str, Array]
    header: dict[str, Any]
    layout: Layout  # of the states that it was trained on
    exact_tangent: bool = True  # see `for_newton`
    is_fenced: bool = False  # likewise

    @classmethod
    def load(cls, path: Path) -> Self:
        arrays, header = load_arrays(path, "model")
        return cls(arrays, header, Layout(len(arrays["cell.modes"]), parameters_in(section("cell", arrays))))

    def save(self, path: Path) -> None:
        save_arrays(path, "model", self.arrays, self.header)

    @cached_property
    def energy(self) -> NeuralEnergy:
        return NeuralEnergy(section("energy", self.arrays), self.layout, self.exact_tangent)

    @cached_property
    def for_newton(self) -> Self:
        """The same where it is trusted, with a cheaper tangent that is good to about six digits. See also `fence`."""
        return replace(self, exact_tangent=False, is_fenced=self.contact is not None)

    @cached_property
    def gate(self) -> Gate | None:
        """None only while the model is being trained."""
        arrays = section("gate", self.arrays)
        return Gate(arrays, self.layout) if arrays else None

    @cached_property
    def contact(self) -> ContactClassifier | None:
        """None unless the model has learnt closed holes."""
        arrays = section("touch", self.arrays)
        return ContactClassifier(arrays, self.gate.domain) if arrays and self.gate else None

    @cached_property
    def fingerprint(self) -> str:
        """Of the weights. It leaves out the gate's calibration, so that a run can go on with a recalibrated model."""
        calibration = prefixed("gate", Calibration().arrays())
        weights = {name: array for name, array in self.arrays.items() if name not in calibration}
        return digest(weights)[:16]

    @property
    def theory(self) -> str:
        """The name of the theory that the model was trained for. Format 1 knew only the paper's."""
        return str(self.header.get("theory", PAPER.name))

    @cached_property
    def family(self) -> Family | None:
        """That of a built-in cell."""
        return Family.from_record(self.header["family"]) if self.header.get("family") else None

    def serves(self, theory: str) -> bool:
        """Whether a run with `theory` can use the model. The corrected theory's states are among the paper's."""
        return theory in (self.theory, CORRECTED.name)

    def is_too_stiff(self, cell: Cell, theory: str) -> bool:
        """Whether it has learnt constraints on phi X that `theory` lacks, and that matter for its `cell`."""
        if not THEORIES[theory].uniform or self.header.get("uniform_rves", False):
            return False
        return constraints_matter(cell)

    def with_calibration(self, calibration: Calibration) -> "Model":
        return replace(self, arrays=self.arrays | prefixed("gate", calibration.arrays()))

    def accuracy(self) -> dict[str, float]:
        """Named figures on states that had no part in making the model. docs/validation.md explains them."""
        return dict(self.header.get("accuracy", {}))

    def differences(self, cell: Cell) -> list[str]:
        """What sets `cell` apart from the one that the model was made for.

        A model for the paper's theory learns only open holes, and so serves its cell with and without contact.
        """
        if cell.contact and self.theory == PAPER.name:
            cell = replace(cell, contact=False)
        return cell.differences(section("cell", self.arrays))

    def require_layout(self, layout: Layout) -> None:
        """Refuse any but its own. Two layouts may be equally wide, so `evaluate` cannot tell them apart."""
        if layout != self.layout:
            raise InputError(
                f"The model was trained for states of {', '.join(self.layout.names)}, and not of "
                f"{', '.join(layout.names)}. Train one for this cell."
            )

    def guess(self, plan: Plan, states: Array) -> Array:
        """A start (m, unknowns) for the exact solver."""
        self.require_layout(plan.layout)
        return periodic_with(self.fluctuations(states), plan, states)

    def fluctuations(self, states: Array) -> Array:
        """See `fluctuations_at`."""
        return fluctuations_at(section("fluctuation", self.arrays), self.layout, states)

    def stand_in(self) -> Self:
        return self

    def evaluate(self, states: Array) -> Response:
        """The network's response to states (m, k), trusted or not; see `estimated_error`."""
        states = np.ascontiguousarray(states, float)
        self.layout.check(states)
        count, k = states.shape
        network = self.energy
        gate = self.gate
        geometry = self.layout.geometry
        energy = np.empty(count)
        stress = np.empty((count, k))
        tangent = np.empty((count, k, k))
        estimated_error = np.full(count, np.inf)

        def respond(part: slice) -> None:
            network.respond_into(states[part], energy[part], stress[part], tangent[part])
            stress[part, geometry] = tangent[part, geometry] = tangent[part, :, geometry] = 0  # as the RVE has them
            if gate:
                estimated_error[part] = gate.estimate(states[part], stress[part])

        for_slices(respond, count, smallest=_STATES_PER_THREAD)
        solved = np.isfinite(energy + stress[:, H11])
        if not solved.all():
            energy[~solved] = np.nan
            stress[~solved] = np.nan
            tangent[~solved] = np.nan
            estimated_error[~solved] = np.inf
        response = Response(
            energy=energy,
            stress=stress,
            tangent=tangent,
            solved=solved,
            stable=solved.copy(),
            exact=np.zeros(count, bool),
            estimated_error=estimated_error,
            in_contact=self.contact.predict(states, stress) if self.contact else np.zeros(count, bool),
        )
        if self.is_fenced and gate:
            add_fence(gate.domain, states, response)
        return response
