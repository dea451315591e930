"""The Cauchy stress of elements, as rows [xx, yy, zz, xy], and its von Mises value.

An element's value is the mean over its deformed volume. In a solid it is complete: zz is what holds the thickness in
plane strain, and in plane stress the volume includes the change of thickness. A homogenized law knows neither of the
two, so its stress is *in-plane only*: the symmetric part of Theta F^T / det F, for each undeformed thickness, with zz
left at zero.
"""

from collections.abc import Callable

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.integration import integration_points
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.fem.shapes import DERIVATIVES
from morphfe.fullorder.laws.autodiff.jets import Jet
from morphfe.fullorder.laws.energies import FORMULAS
from morphfe.fullorder.laws.energies.formula import Deformation
from morphfe.fullorder.laws.kinematics import volume_ratio
from morphfe.fullorder.laws.law import Law
from morphfe.fullorder.laws.layout import H_SIZE, deformation_gradient, displacement_gradient
from morphfe.fullorder.laws.material import Material
from morphfe.fullorder.laws.solid import SolidLaw

XX, YY, ZZ, XY = range(4)
COMPONENTS = 4


class _Numbers(np.ndarray):
    """An array with the methods that the formula of a law calls on its numbers."""

    def log(self) -> Array:
        return np.log(self)

    def exp(self) -> Array:
        return np.exp(self)

    def sqrt(self) -> Array:
        return np.sqrt(self)

    def if_less(self, limit: float, yes: Array, no: Array) -> Array:
        return np.where(self < limit, yes, no).view(_Numbers)


def _holding_stress(material: Material, states: Array) -> Array:
    """dW/dF33 (m,) at F33 = 1, which is the Kirchhoff stress that keeps a solid in plane strain."""
    square_change = (deformation_gradient(states) ** 2).sum(axis=(1, 2)) - 2
    area_change = volume_ratio(states) - 1
    deformation = Deformation(Jet(square_change.view(_Numbers)), Jet(area_change.view(_Numbers)), Jet.variable(0, 1.0))
    *constants, kappa = material.constants
    formula = FORMULAS[material.law]
    with np.errstate(all="ignore"):  # both branches of an `if_less` are evaluated
        energy = formula.energy(deformation, **formula.named(constants)) + kappa / 2 * deformation.volume_change**2
    return np.asarray(energy.first(0))


def _kirchhoff_in_plane(states: Array, stress: Array) -> Array:
    """(m, 4), from the first Piola-Kirchhoff `stress` (m, k)."""
    (p11, p12), (p21, p22) = displacement_gradient(stress).transpose(1, 2, 0)
    (f11, f12), (f21, f22) = deformation_gradient(states).transpose(1, 2, 0)
    kirchhoff = np.zeros((len(states), COMPONENTS))
    kirchhoff[:, XX] = p11 * f11 + p12 * f12
    kirchhoff[:, YY] = p21 * f21 + p22 * f22
    kirchhoff[:, XY] = (p11 * f21 + p12 * f22 + p21 * f11 + p22 * f12) / 2
    return kirchhoff


def element_cauchy(law: Law | None, states: Array, stress: Array, element_means: Callable[[Array], Array]) -> Array:
    """(elements, 4) from the `states` and the `stress` (m, k) of a law. Zero in elements of other laws."""
    kirchhoff = _kirchhoff_in_plane(states, stress)
    volume = volume_ratio(states)
    if isinstance(law, SolidLaw) and law.materials.plane == "stress":
        volume = volume * law.thickness_stretch(states)
    elif isinstance(law, SolidLaw):
        for number, material in enumerate(law.materials.distinct):
            rows = law.materials.index == number if len(law.materials.distinct) > 1 else slice(None)
            kirchhoff[rows, ZZ] = _holding_stress(material, states[rows])
    mean_volume = element_means(volume)
    return element_means(kirchhoff) / np.where(mean_volume == 0, 1, mean_volume)[:, None]


def solid_principal(law: SolidLaw, states: Array, stress: Array) -> Array:
    """The largest principal stress (m,) in the plane, at the points of a solid."""
    thickness = law.thickness_stretch(states) if law.materials.plane == "stress" else 1
    return largest_principal(_kirchhoff_in_plane(states, stress)) / (volume_ratio(states) * thickness)


def largest_principal(stresses: Array) -> Array:
    """(m,) in the plane, of `stresses` (m, 4)."""
    xx, yy, _, xy = stresses.T
    return (xx + yy) / 2 + np.hypot((xx - yy) / 2, xy)


def mean_gradients(mesh: Mesh, displacement: Array) -> Array:
    """The mean of H (elements, 4) in each element."""
    gradients = []
    for block in mesh.blocks:
        points = integration_points(mesh.nodes, block)
        shares = points.weights / points.weights.sum(axis=1, keepdims=True)
        mean_slopes = np.einsum("eg,egjn->enj", shares, points.basis[:, :, DERIVATIVES])
        gradients.append(displacement[block.cells].swapaxes(1, 2) @ mean_slopes)
    return np.concatenate(gradients).reshape(-1, H_SIZE)


def cauchy_from_means(mesh: Mesh, displacement: Array, mean_stress: Array) -> Array:
    """(elements, 4) in-plane only, from each element's mean Piola stress and mean F: all that release 1 stored."""
    states = mean_gradients(mesh, displacement)
    return _kirchhoff_in_plane(states, mean_stress) / volume_ratio(states)[:, None]


def von_mises(cauchy: Array) -> Array:
    """(m,) of stresses (m, 4)."""
    xx, yy, zz, xy = cauchy.T
    return np.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * xy**2)
