"""Base materials as a `Law` without modes."""

from typing import NamedTuple

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.compiled.batches import gather, lane_array
from morphfe.fullorder.compiled.jit import WIDTH, inline, kernel
from morphfe.fullorder.compiled.pointers import lanes
from morphfe.fullorder.compiled.threads import for_slices
from morphfe.fullorder.laws.kernel.points import (
    ENERGY,
    GRADIENT,
    RECORD_SIZE,
    STRESS,
    TANGENT,
    THICKNESS,
    WEIGHT,
    call_law,
)
from morphfe.fullorder.laws.kernel.response import law_address
from morphfe.fullorder.laws.kinematics import volume_ratio
from morphfe.fullorder.laws.law import Law, Response
from morphfe.fullorder.laws.layout import H_SIZE, deformation_gradient, displacement_gradient
from morphfe.fullorder.laws.material import Material, MaterialsLike, as_materials

_RECORDS_AT_ONCE = 4  # lets the processor overlap the long chains of operations in logarithms and powers
_FEWEST_FOR_A_THREAD = 8192  # fewer points take less time than waking it


class _Answers(NamedTuple):
    """One row for each point."""

    energy: Array  # (m,)
    stress: Array  # (m, 4)
    tangent: Array  # (m, 4, 4)
    thickness: Array  # (m,)


def _empty_answers(count: int) -> _Answers:
    return _Answers(
        energy=np.empty(count),
        stress=np.empty((count, H_SIZE)),
        tangent=np.empty((count, H_SIZE, H_SIZE)),
        thickness=np.empty(count),
    )


@inline
def _read_record(record: Array, answers: _Answers, first: int) -> None:
    """Copy the lanes of a record to the rows from `first` on, and drop the spare ones."""
    for lane in range(min(WIDTH, len(answers.energy) - first)):
        row = first + lane
        answers.energy[row] = record[ENERGY, lane]
        answers.thickness[row] = record[THICKNESS, lane]
        for i in range(H_SIZE):
            answers.stress[row, i] = record[STRESS + i, lane]
            for j in range(H_SIZE):
                answers.tangent[row, i, j] = record[TANGENT + H_SIZE * i + j, lane]


@kernel
def _respond_to_batch(law: int, constants: Array, states: Array, answers: _Answers, records: Array) -> None:
    for start in range(0, len(states), _RECORDS_AT_ONCE * WIDTH):
        firsts = range(start, min(start + _RECORDS_AT_ONCE * WIDTH, len(states)), WIDTH)
        for number, first in enumerate(firsts):
            record = records[number * RECORD_SIZE :]
            gather(states, first, record[GRADIENT:])
            lanes(record)[WEIGHT] = 1.0
        call_law(law, lanes(records), len(firsts), constants, 1.0)
        for number, first in enumerate(firsts):
            _read_record(records[number * RECORD_SIZE :], answers, first)


def address_of(material: Material) -> int:
    """The material's compiled law, for `kernel.points.call_law`."""
    return law_address(material.law, len(material.constants), material.plane)


def _respond(material: Material, states: Array) -> _Answers:
    law = address_of(material)
    constants = np.array(material.constants)
    states = np.ascontiguousarray(states, float)
    answers = _empty_answers(len(states))

    def work(part: slice) -> None:
        own_answers = _Answers._make(array[part] for array in answers)
        _respond_to_batch(law, constants, states[part], own_answers, lane_array(_RECORDS_AT_ONCE * RECORD_SIZE))

    for_slices(work, len(states), smallest=_FEWEST_FOR_A_THREAD)
    return answers


class SolidLaw(Law):
    """The law of the solid itself, whose states are H (m, 4): one material for all points, or one for each."""

    def __init__(self, materials: MaterialsLike) -> None:
        self.materials = as_materials(materials)

    def _answers(self, states: Array) -> _Answers:
        if len(self.materials.distinct) == 1:
            return _respond(self.materials.distinct[0], states)
        answers = _empty_answers(len(states))
        for number, material in enumerate(self.materials.distinct):
            is_made_of_it = self.materials.index == number
            for of_all, of_material in zip(answers, _respond(material, states[is_made_of_it])):
                of_all[is_made_of_it] = of_material
        return answers

    def evaluate(self, states: Array) -> Response:
        answers = self._answers(states)
        solved = np.isfinite(answers.energy)
        unsolved = np.flatnonzero(~solved)
        answers.stress[unsolved] = np.nan
        answers.tangent[unsolved] = np.nan
        return Response(
            energy=answers.energy,
            stress=answers.stress,
            tangent=answers.tangent,
            solved=solved,
            stable=solved.copy(),
            exact=np.ones(len(states), bool),
            estimated_error=np.zeros(len(states)),
        )

    def stand_in(self) -> Law | None:
        return self if len(self.materials.distinct) == 1 else None

    def thickness_stretch(self, states: Array) -> Array:
        """F33 (m,): 1 in plane strain. NaN where the law has no answer."""
        answers = self._answers(states)
        return np.where(np.isfinite(answers.energy), answers.thickness, np.nan)

    def cauchy_stress(self, states: Array) -> Array:
        """The force in the plane (m, 2, 2) for each deformed area, whose thickness changes in plane stress."""
        piola = displacement_gradient(self.evaluate(states).stress)
        kirchhoff = piola @ deformation_gradient(states).swapaxes(1, 2)
        volume = volume_ratio(states) * self.thickness_stretch(states)
        return kirchhoff / volume[:, None, None]
