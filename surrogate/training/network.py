"""The network's weights while it is trained, and their export to the form that `model.energy` evaluates."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.interpolant import CONSTANT, Interpolant
from morphfe.fullorder.files.storage import prefixed
from morphfe.fullorder.laws.kinematics import frame_of
from morphfe.fullorder.laws.layout import Layout
from morphfe.surrogate.model import polynomials
from morphfe.surrogate.model.layers import Affine, layer_arrays
from morphfe.surrogate.model.model import Model
from morphfe.surrogate.model.polynomials import Monomial, MonomialTables, Polynomial

_SCALING_STATES = 20_000  # enough to find the invariants' means and covariance
_SMALLEST_VARIANCE = 1e-2  # keeps the whitening from blowing up what is only noise
_ENERGY_SCALE = 0.3  # of the energy's standard deviation: the size of one gain
_FIRST_SIZE = 0.5  # of a neuron's input at the start, so that none is saturated
_FIRST_GAIN = 0.01  # so that training starts near the quadratic energy of the state of rest
_ROUNDING_NOISE = 1e-9  # in the correction's coefficients


def _random_matrices(invariant_count: int, widths: list[int], random: np.random.Generator) -> list[Array]:
    shapes = [*itertools.pairwise([invariant_count, *widths]), (invariant_count, widths[-1])]
    matrices = [random.normal(size=(inputs + 1, outputs)) * _FIRST_SIZE / inputs**0.5 for inputs, outputs in shapes]
    matrices[-1] *= _FIRST_GAIN
    return matrices


@dataclass
class Network:
    """W(z), from f `invariants` that are centred and whitened. Each matrix (inputs + 1, outputs) ends with its bias.

    The last matrix maps the invariants to the gains that the last hidden layer is multiplied by.
    """

    layout: Layout
    invariants: list[Polynomial]
    centre: Array  # (f,)
    whitening: Array  # (f, f)
    energy_scale: float
    rest_hessians: Array  # (s, k, k) by z, at the points of the `interpolant`
    matrices: list[Array]
    interpolant: Interpolant = CONSTANT  # of the geometry

    @classmethod
    def initial(
        cls,
        layout: Layout,
        invariants: list[Polynomial],
        z: Array,
        energy: Array,
        rest_hessians: Array,
        widths: list[int],
        random: np.random.Generator,
        interpolant: Interpolant = CONSTANT,
    ) -> Self:
        """A random network that is scaled for the training states z (m, k) and their energies (m,)."""
        tables = polynomials.tabulate(invariants, layout.size)
        jets = polynomials.jets_at(tables, z[:: 1 + len(z) // _SCALING_STATES], np.float32)
        values = jets[:, 0].astype(float)
        deviations = values.std(axis=0) + 1e-30
        # Whitening makes the distance from the thin sheet of real states an input of its own.
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov((values / deviations).T)))
        whitening = (axes / np.sqrt(variances + _SMALLEST_VARIANCE)) @ axes.T / deviations[:, None]
        return cls(
            layout=layout,
            invariants=invariants,
            centre=values.mean(axis=0),
            whitening=whitening,
            energy_scale=float(_ENERGY_SCALE * energy.std()),
            rest_hessians=rest_hessians,
            interpolant=interpolant,
            matrices=_random_matrices(len(invariants), widths, random),
        )

    @property
    def widths(self) -> list[int]:
        """Of the hidden layers."""
        return [matrix.shape[1] for matrix in self.matrices[:-1]]

    @cached_property
    def _tables(self) -> MonomialTables:
        return polynomials.tabulate(self.invariants, self.layout.size)

    def input_jets(self, z: Array) -> Array:
        """The values and gradients (m, 1 + k, f) of the centred and whitened invariants at z (m, k)."""
        jets = polynomials.jets_at(self._tables, z, np.float64)
        jets[:, 0] -= self.centre
        return jets @ self.whitening

    def input_hessians(self, z: Array) -> Array:
        """The lower triangles (m, k (k + 1) / 2, f) of their Hessians."""
        return polynomials.hessians_at(self._tables, z) @ self.whitening

    def widened(self, widths: list[int], random: np.random.Generator) -> "Network":
        """The same energy from layers of at least `widths`. The new neurons are random, and nothing reads them yet."""
        widths = np.maximum(widths, self.widths).tolist()
        matrices = _random_matrices(len(self.invariants), widths, random)
        matrices[-1][:] = 0
        for new, old in zip(matrices, self.matrices, strict=True):
            old_neurons = new[:, : old.shape[1]]
            old_neurons[:] = 0
            old_neurons[: len(old) - 1] = old[:-1]
            old_neurons[-1] = old[-1]
        return replace(self, matrices=matrices)

    def _plain_layers(self) -> list[Affine]:
        """The layers, with the centring, the whitening and the energy's scale folded into those that they touch."""
        layers = [Affine(matrix[:-1].T.astype(float), matrix[-1].astype(float)) for matrix in self.matrices]
        for index, scale in ((0, 1), (-1, self.energy_scale)):
            weight = scale * layers[index].weight @ self.whitening.T
            layers[index] = Affine(weight, scale * layers[index].bias - weight @ self.centre)
        return layers

    def _energy_section(self, correction: Polynomial) -> dict[str, Array]:
        terms = polynomials.to_arrays([*self.invariants, correction], self.layout.size)
        return prefixed("polynomial", terms) | prefixed("layer", layer_arrays(self._plain_layers()))

    def _correction(self) -> Polynomial:
        """The quadratic that makes energy, stress and tangent exact at rest, at each point of the `interpolant`."""
        interpolant = self.interpolant
        rest = self.layout.at_rest(interpolant.points)
        uncorrected = Model(prefixed("energy", self._energy_section({(): 0.0})), {}, self.layout).evaluate(rest)
        gradients, hessians = frame_of(rest, self.layout).push_forward(uncorrected.stress, uncorrected.tangent)
        missing = self.rest_hessians - hessians
        first_offset = self.layout.geometry.start
        terms: dict[Monomial, Array] = {(i,): -gradients[:, i] for i in range(first_offset)}
        for i in range(first_offset):
            terms |= {(j, i): missing[:, i, j] for j in range(i)}
            terms[i, i] = missing[:, i, i] / 2
        # What symmetry forbids is rounding noise, and would act as an imperfection.
        kept = {monomial: values for monomial, values in terms.items() if np.abs(values).max() > _ROUNDING_NOISE}
        offsets = first_offset + np.arange(len(interpolant.scales))
        to_coefficients = (
            interpolant.to_coefficients / (interpolant.scales**interpolant.exponents).prod(axis=1)[:, None]
        )
        return {
            (*monomial, *np.repeat(offsets, powers).tolist()): float(coefficient)
            for monomial, values in ({(): -uncorrected.energy} | kept).items()
            for powers, coefficient in zip(interpolant.exponents, to_coefficients @ values)
        }

    def export(self) -> dict[str, Array]:
        """The "energy" section of a model."""
        return self._energy_section(self._correction())

    def arrays(self) -> dict[str, Array]:
        """All that training needs to go on from here, as it is stored."""
        scales = {
            "centre": self.centre,
            "whitening": self.whitening,
            "energy_scale": np.array(self.energy_scale),
            "rest_hessian": self.rest_hessians if self.layout.geometry_names else self.rest_hessians[0],
        }
        scales |= {"rest_offsets": self.interpolant.points} if self.layout.geometry_names else {}
        matrices = {f"matrix{i}": matrix for i, matrix in enumerate(self.matrices)}
        return scales | matrices | polynomials.to_arrays(self.invariants, self.layout.size)

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array], layout: Layout) -> Self:
        """Undo `arrays`."""
        matrix_count = sum(name.startswith("matrix") for name in arrays)
        return cls(
            layout=layout,
            invariants=polynomials.from_arrays(arrays),
            centre=arrays["centre"],
            whitening=arrays["whitening"],
            energy_scale=float(arrays["energy_scale"]),
            rest_hessians=np.array(arrays["rest_hessian"], ndmin=3),
            interpolant=Interpolant(arrays["rest_offsets"]) if "rest_offsets" in arrays else CONSTANT,
            matrices=[arrays[f"matrix{i}"] for i in range(matrix_count)],
        )
