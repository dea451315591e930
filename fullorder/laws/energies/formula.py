"""What the file of a law gives, and the deformation that its energy is written in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from morphfe.fullorder.laws.autodiff.jets import Number, exp, log


@dataclass(frozen=True)
class Deformation:
    """The three numbers that an isotropic energy depends on, when l1 and l2 are the principal stretches in the plane.

    The first two are measured from rest, so that small strains keep their digits.
    """

    square_change: Number  # l1^2 + l2^2 - 2
    area_change: Number  # l1 l2 - 1
    thickness: Number  # the stretch l3

    @cached_property
    def i1_change(self) -> Number:
        """I1 - 3."""
        return self.square_change + (self.thickness**2 - 1.0)

    @cached_property
    def volume_change(self) -> Number:
        """J - 1."""
        return self.area_change * self.thickness + (self.thickness - 1.0)

    @cached_property
    def log_volume(self) -> Number:
        """ln J."""
        return log(self.volume_change + 1.0)

    @cached_property
    def _isochoric_factor(self) -> Number:
        """J^(-2/3), which takes a squared stretch to its isochoric part."""
        return exp(-2 / 3 * self.log_volume)

    @cached_property
    def isochoric_i1(self) -> Number:
        """The first invariant of the isochoric stretches, l / J^(1/3)."""
        return self._isochoric_factor * (self.i1_change + 3.0)

    @cached_property
    def isochoric_i2(self) -> Number:
        """Their second invariant."""
        i2 = (self.area_change + 1.0) ** 2 + self.thickness**2 * (self.square_change + 2.0)
        return self._isochoric_factor**2 * i2


@dataclass(frozen=True)
class EnergyFormula:
    """A law's energy, without the term kappa/2 (J - 1)^2 and its constant kappa, which are added to every law."""

    energy: Callable[..., Number]  # of a `Deformation` and the constants, by keyword
    keys: tuple[str, ...]  # the constants' names in a case file
    shear_modulus: str  # at rest, in terms of the keys, for messages
    pure_numbers: tuple[str, ...] = ()  # the keys that are not stresses
    has_terms: bool = False  # whether each key holds a list, with one entry for each term of a sum
    objection: Callable[..., str | None] | None = None  # of the constants: what is wrong with them, and the mend

    def named(self, constants: Sequence[Number]) -> dict[str, Any]:
        """The constants by key. In the flat sequence they follow each other in the order of the keys, without kappa."""
        if not self.has_terms:
            return dict(zip(self.keys, constants, strict=True))
        terms = len(constants) // len(self.keys)
        return {key: list(constants[i * terms : (i + 1) * terms]) for i, key in enumerate(self.keys)}

    def flat(self, named: dict[str, Any]) -> list[float]:
        """Undo `named`."""
        if not self.has_terms:
            return [named[key] for key in self.keys]
        return [entry for key in self.keys for entry in named[key]]
