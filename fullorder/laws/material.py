"""Base materials as values: the name of a law, its constants, and the plane state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.energies import FORMULAS
from morphfe.fullorder.laws.energies.planes import in_plane_strain

PLANES = ("strain", "stress")

# What a case or a stored file means where it names no law or plane state.
PAPERS_LAW = "bertoldi"
PAPERS_PLANE = "strain"

_ROUNDING = 1e-8  # of one modulus at rest, as a share of another


@dataclass(frozen=True, order=True)
class Material:
    """One base material."""

    law: str  # a key of `energies.FORMULAS`
    constants: tuple[float, ...]  # in the order of the formula's keys, and then kappa
    plane: str = PAPERS_PLANE

    def __post_init__(self) -> None:
        object.__setattr__(self, "constants", tuple(map(float, self.constants)))

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        """Undo `record`."""
        constants = (*FORMULAS[record["law"]].flat(record), record["kappa"])
        return cls(record["law"], constants, record["plane"])

    def record(self) -> dict[str, Any]:
        """The keys of a case file that give this material."""
        return {"law": self.law, **self.named_constants(), "plane": self.plane}

    def named_constants(self) -> dict[str, Any]:
        *own, kappa = self.constants
        return FORMULAS[self.law].named(own) | {"kappa": kappa}

    def with_kappa(self, kappa: float) -> Self:
        return replace(self, constants=(*self.constants[:-1], kappa))

    @property
    def shear_modulus(self) -> float:
        """At rest."""
        return 2 * in_plane_strain(self.law, self.constants, 0.0, 0.0).w_s

    @property
    def bulk_modulus(self) -> float:
        """At rest, in three dimensions. It is kappa for a law in the isochoric stretches."""
        at_rest = in_plane_strain(self.law, self.with_kappa(0).constants, 0.0, 0.0)
        lame_constant = 4 * at_rest.w_ss + 4 * at_rest.w_sa + at_rest.w_aa + at_rest.w_a  # C1122
        without_kappa = lame_constant + 2 / 3 * self.shear_modulus
        is_isochoric = abs(without_kappa) < _ROUNDING * abs(self.shear_modulus)
        return self.constants[-1] + (0.0 if is_isochoric else without_kappa)

    @property
    def bulk_to_shear(self) -> float:
        """Where this is large, elements may lock in plane strain. In plane stress the thickness takes up the volume."""
        return self.bulk_modulus / self.shear_modulus

    @property
    def stress_unit(self) -> float:
        """Half the shear modulus, which is a1 in the paper's law."""
        return self.shear_modulus / 2

    def _stresses_among_constants(self) -> Array:
        formula = FORMULAS[self.law]
        terms = (len(self.constants) - 1) // len(formula.keys)
        return np.append(np.repeat([key not in formula.pure_numbers for key in formula.keys], terms), True)

    def reduced(self, stress_unit: float) -> Self:
        """The same material, with its stresses counted in `stress_unit`."""
        units = np.where(self._stresses_among_constants(), stress_unit, 1)
        return replace(self, constants=tuple(self.constants / units))

    def scaled(self, factor: float) -> Self:
        """A material that is `factor` times as stiff. It undoes `reduced`."""
        factors = np.where(self._stresses_among_constants(), factor, 1)
        return replace(self, constants=tuple(self.constants * factors))

    def describe(self) -> str:
        """The law and its constants, for people."""
        constants = ", ".join(f"{key} = {_as_text(value)}" for key, value in self.named_constants().items())
        return f"{self.law}: {constants}"


def _as_text(value: float | list[float]) -> str:
    return f"[{', '.join(map(_as_text, value))}]" if isinstance(value, list) else f"{value:.6g}"


@dataclass(frozen=True, eq=False)
class Materials:
    """A material for each element of a mesh, or for each point. Make them with `of` or `uniform`."""

    distinct: tuple[Material, ...]  # sorted, and each in use
    index: Array  # (elements,) into `distinct`

    @classmethod
    def of(cls, choices: Sequence[Material], index: Array) -> Self:
        """Element e has the material `choices[index[e]]`."""
        used, index = np.unique(index, return_inverse=True)
        distinct = sorted({choices[number] for number in used})
        new_numbers = np.array([distinct.index(choices[number]) for number in used], int)
        return cls(tuple(distinct), new_numbers[index])

    @classmethod
    def uniform(cls, material: Material, count: int) -> Self:
        return cls((material,), np.zeros(count, int))

    @classmethod
    def of_papers_law(cls, moduli: Array) -> Self:
        """From a1, a2 and kappa (elements, 3), in plane strain."""
        rows, index = np.unique(moduli, axis=0, return_inverse=True)
        return cls.of([Material(PAPERS_LAW, tuple(row)) for row in rows], index.ravel())

    @classmethod
    def joined(cls, parts: Sequence["Materials"]) -> Self:
        """The elements of all `parts`, one after the other."""
        choices: list[Material] = []
        indices = []
        for part in parts:
            indices.append(len(choices) + part.index)
            choices += part.distinct
        return cls.of(choices, np.concatenate(indices))

    def __len__(self) -> int:
        return len(self.index)

    def take(self, rows: Array) -> Self:
        """The materials of the elements `rows`, which may repeat."""
        return self.of(self.distinct, self.index[rows])

    def spread_over(self, count: int) -> Self:
        """The materials of `count` elements. These must be them already, unless they are a single material."""
        if len(self.distinct) == 1:
            return self.uniform(self.distinct[0], count)
        if len(self) != count:
            raise ValueError(f"The materials of {len(self)} elements do not fit {count} elements.")
        return self

    def with_material(self, rows: Array, material: Material) -> Self:
        """A copy in which the elements `rows` have `material`."""
        index = self.index.copy()
        index[rows] = len(self.distinct)
        return self.of([*self.distinct, material], index)

    def reduced(self, stress_unit: float) -> Self:
        return self.of([material.reduced(stress_unit) for material in self.distinct], self.index)

    def scaled(self, factor: float) -> Self:
        return self.of([material.scaled(factor) for material in self.distinct], self.index)

    @property
    def stress_unit(self) -> float:
        """That of the softest material."""
        return min(material.stress_unit for material in self.distinct)

    @property
    def bulk_to_shear(self) -> float:
        """The largest of the materials' ratios."""
        return max(material.bulk_to_shear for material in self.distinct)

    @property
    def laws(self) -> list[str]:
        """The names of the laws in use, sorted."""
        return sorted({material.law for material in self.distinct})

    @property
    def plane(self) -> str:
        """The plane state, which all materials of a case share."""
        (plane,) = {material.plane for material in self.distinct}
        return plane

    def constants(self) -> Array:
        """The constants of each element (elements, c), padded with zeros to those of the longest law."""
        table = np.zeros((len(self.distinct), max(len(material.constants) for material in self.distinct)))
        for row, material in zip(table, self.distinct):
            row[: len(material.constants)] = material.constants
        return table[self.index]

    def record(self) -> list[dict[str, Any]]:
        """The distinct materials, for JSON."""
        return [material.record() for material in self.distinct]

    def describe(self) -> str:
        """The laws with their constants, and the plane state, for people."""
        return "; ".join([*(material.describe() for material in self.distinct), f"plane {self.plane}"])


# One material for all elements, or one for each. An array (3,) or (elements, 3) is a1, a2 and kappa of the paper's law.
MaterialsLike = Material | Materials | Array


def as_materials(given: MaterialsLike) -> Materials:
    """A single material comes back as that of one element."""
    if isinstance(given, Materials):
        return given
    if isinstance(given, Material):
        return Materials.uniform(given, 1)
    return Materials.of_papers_law(np.atleast_2d(given))
