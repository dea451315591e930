"""The limits that follow from the holes alone, without a run: their slope, and the part's mass."""

import numpy as np

from morphfe.experiments.case import Case
from morphfe.experiments.case.holes import HOLE_KEYS
from morphfe.experiments.case.schema.design import DesignTable
from morphfe.experiments.design.space import Space
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.base.plane import cross
from morphfe.fullorder.base.raster import Raster, raster_places
from morphfe.fullorder.cell.pores import DIAMETERS
from morphfe.fullorder.fem.building import element_areas
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.fem.quadrature import fine_rule
from morphfe.online.structure.hole_field import HoleField

_NUDGE = 1e-6  # of a share
_MASS_PLACES = 4000
_AROUND = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) / 2  # in l, from a grid's point into each of its cells


class HoleLimits:
    """`names` has one for each of its `ratios`. The `case` has the space's values at any `shares`."""

    def __init__(self, case: Case, space: Space, shares: Array, table: DesignTable) -> None:
        self._space = space
        self._shares = shares
        self._table = table
        self._case = space.applied(case, shares)
        self.names: list[str] = []
        holes = self._case.holes
        self._field = None
        if any(leaf.hole_key for leaf in space.leaves):
            assert holes and self._case.outline
            self._field = holes.field(self._case.outline.bounds / holes.length)
        if self._field is None:
            if table.largest_mass:
                raise InputError("design.largest_mass: only the holes change the mass. Vary those, or remove the key.")
            return
        bounds = self._field.bounds
        grids = [raster_places(bounds, np.array(leaf.values.shape[::-1])) for leaf in space.leaves if leaf.is_field]
        points = np.vstack([np.empty((0, 2)), *(each.reshape(-1, 2) for each in grids)])
        self._steep_places = np.unique(
            (points[:, None] + _AROUND).reshape(-1, 2).clip(*(bounds + _AROUND[[3, 0]])), axis=0
        )
        meshes = self._case.part_meshes()
        assert meshes and holes
        outline, lattice = meshes
        places, self._lattice_areas = _spread_over(lattice)
        self._lattice_places = places / holes.length
        self._solid_area = element_areas(outline).sum() - self._lattice_areas.sum()
        self.names = ["largest_slope"] * len(self._steep_places) + ["largest_mass"] * bool(table.largest_mass)

    def _field_at(self, shares: Array) -> HoleField:
        field, holes = self._field, self._case.holes
        assert field and holes
        pairs = zip(self._space.leaves_at(shares), self._space.leaves_at(self._shares))
        changes = [(new.hole_key, np.atleast_2d(new.values - old.values)) for new, old in pairs if new.hole_key]

        def values_at(places: Array) -> Array:
            values = field.values_at(places)
            for key, change in changes:
                column = HOLE_KEYS.index(key)
                columns = DIAMETERS if column == 0 and not field.family.is_biholar else [column]
                values[:, columns] += Raster(field.bounds, change[..., None]).at(places) / holes.unit_of(key)
            return values

        return HoleField(field.family, values_at, field.bounds)

    def mass(self, shares: Array) -> float | None:
        """None unless the holes vary."""
        if self._field is None:
            return None
        assert self._case.table.structure
        solid_shares = self._case.cell.solid_shares(self._field_at(shares).at(self._lattice_places))
        area = self._solid_area + (solid_shares * self._lattice_areas).sum()
        return float(self._table.density * self._case.table.structure.thickness * area)

    def ratios(self, shares: Array) -> Array:
        """Of each limited quantity (c,) to its limit."""
        if not self.names:
            return np.zeros(0)
        ratios = self._field_at(shares).steepness_at(self._steep_places) / self._table.largest_slope
        limit = self._table.largest_mass
        return np.append(ratios, (self.mass(shares) or 0) / limit) if limit else ratios

    def slopes(self, shares: Array) -> Array:
        """The derivatives (c, n) of those."""
        ratios = self.ratios(shares)
        return (
            np.column_stack([self.ratios(shares + nudge) - ratios for nudge in _NUDGE * np.eye(len(shares))]) / _NUDGE
        )


def _spread_over(mesh: Mesh) -> tuple[Array, Array]:
    """Places (p, 2) in all elements, however large those are, and the area (p,) that each stands for."""
    per_axis = int(np.sqrt(_MASS_PLACES / mesh.element_count)) + 2
    places, areas = [], []
    for block in mesh.blocks:
        parents, weights = fine_rule(block.shape, per_axis)
        values, along_xi, along_eta = np.einsum(
            "pra,eai->repi", block.shape.functions(parents), mesh.nodes[block.cells]
        )
        places.append(values.reshape(-1, 2))
        areas.append((weights * cross(along_xi, along_eta)).ravel())
    return np.vstack(places), np.concatenate(areas)
