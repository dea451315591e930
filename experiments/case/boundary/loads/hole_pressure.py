"""A pressure in every closed hole, or in those of a group. Suction is negative."""

import functools

import numpy as np

from morphfe.experiments.case.boundary.loads.load import Load
from morphfe.experiments.case.boundary.site import Site
from morphfe.experiments.case.formula import Formula
from morphfe.experiments.case.schema.values import Value
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.base.stopwatch import Stopwatch
from morphfe.fullorder.fem.edge_rule import EdgeRule
from morphfe.fullorder.laws.hole_pressure import HolePressureLaw
from morphfe.fullorder.laws.layout import HOLE_PRESSURE, Layout
from morphfe.fullorder.meshes.groups import Selection, select
from morphfe.online.structure.constraints import Constraints
from morphfe.online.structure.domain import Domain
from morphfe.online.structure.integration import Integration, Parameters
from morphfe.online.structure.loading import Schedule
from morphfe.online.structure.loads.hole_pressure import HolePressure
from morphfe.online.structure.loads.pressure import FollowerPressure
from morphfe.online.structure.terms import Term
from morphfe.online.tiling.vented import vented_shares

_NAMELESS = "holes"


class PressureInHoles(Load):
    hole_pressure: Value

    @property
    def label(self) -> str:
        return self.name or self.on or _NAMELESS

    def build(self, site: Site, constraints: Constraints, key: str) -> tuple[Term, None]:
        if self.at:
            raise InputError(f"{key}: hole_pressure acts in all holes, or in those of `on`. Remove at.")
        selection = site.selected(self, key) if self.group(key) else None
        formula = Formula(self.hole_pressure, f"{key}.hole_pressure")
        elements = _homogenized_elements(site, selection, key)
        edges, centres = _meshed_holes(site, selection)
        if not (len(edges) or elements.any()):
            where = "the part" if selection is None else f"'{self.on or 'within'}'"
            raise InputError(f"{key}: {where} has no closed hole for hole_pressure. For an edge, write pressure.")

        at_points = _at_points(formula, elements, site)
        walls = _on_walls(formula, edges, centres, site, constraints) if len(edges) else None
        cells = _in_cells(at_points, site) if elements.any() else None
        places = np.vstack([np.unique(centres, axis=0), site.mesh.centres()[elements]])
        level = _level(formula, _region_of(self, site, key), site)
        peak_time = max(site.path.sample_times(), key=lambda time: abs(float(level(time))))
        term = HolePressure(self.label, level, peak_time, places / site.units.length, walls, cells, at_points)
        return term, None


def _homogenized_elements(site: Site, selection: Selection | None, key: str) -> Array:
    """Which (elements,) have the pressure as a parameter."""
    if selection and selection.elements is None and site.method.setting.cell_if_any:
        raise InputError(f"{key}.on: '{selection.name}' is no group of elements. Name one, or use within alone.")
    elements = ~site.part.is_solid & (HOLE_PRESSURE in site.part.parameters)
    if selection is None or selection.elements is None:
        return elements
    return elements & np.isin(np.arange(len(elements)), selection.elements)


def _meshed_holes(site: Site, selection: Selection | None) -> tuple[Array, Array]:
    """The edges around those that lie mostly in the `selection`, and the centre (e, 2) of each edge's hole."""
    mesh = site.mesh
    walls, chords, labels = site.method.boundary.holes
    if selection is None:
        is_chosen = np.ones(len(walls), bool)
    elif selection.elements is None:
        is_chosen = np.isin(walls, selection.nodes).min(axis=1)
    else:
        is_chosen = np.isin(mesh.owners_of(walls), selection.elements)
    lengths = EdgeRule.of(walls).lengths(mesh.nodes[walls]).sum(axis=1)

    def means(values: Array) -> Array:
        sums = np.bincount(labels[walls[:, 0]], lengths * values, len(labels))
        return sums / np.bincount(labels[walls[:, 0]], lengths, len(labels)).clip(min=np.finfo(float).tiny)

    edges = np.vstack([walls, chords])
    edges = edges[means(is_chosen)[labels[edges[:, 0]]] > 0.5]
    centres = np.column_stack([means(axis) for axis in mesh.nodes[walls[:, :2]].mean(axis=1).T])
    return edges, centres[labels[edges[:, 0]]]


def _on_walls(formula: Formula, edges: Array, centres: Array, site: Site, constraints: Constraints) -> FollowerPressure:
    """Each hole has one pressure, and so a potential."""
    pressure = formula.schedule(centres, site.path)
    on_each_edge = np.ones(len(EdgeRule.of(edges).weights)) / site.units.stress
    return FollowerPressure(
        site.part.mesh.nodes, edges, lambda time: np.outer(pressure(time), on_each_edge), constraints
    )


def _at_points(formula: Formula, elements: Array, site: Site) -> Parameters:
    @functools.lru_cache(maxsize=2)
    def at_points(integration: Integration) -> Schedule:
        closed = 1 - vented_shares(site.method.setting.footprint, integration)
        shares = (elements[integration.owners] * closed / site.units.stress)[:, None]
        pressure = formula.schedule(integration.places() * site.units.length, site.path)
        return lambda time: shares * pressure(time)[:, None]

    return at_points


def _in_cells(at_points: Parameters, site: Site) -> Domain:
    part = site.part
    layout = Layout(parameters=(HOLE_PRESSURE,))
    integration = Integration(part.mesh, part.point_counts * ~part.is_solid, layout, parameters=at_points)
    return Domain(integration, HolePressureLaw(layout), Stopwatch())


def _region_of(table: Load, site: Site, key: str) -> Array:
    """The nodes (p, 2) of the user's mesh where the load acts, which are the same for every method."""
    group = table.group(key)
    return site.outline.nodes[select(site.outline, group).nodes] if group else site.outline.nodes


def _level(formula: Formula, places: Array, site: Site) -> Schedule:
    """The pressure at that one of the `places` (p, 2) at which it gets largest."""
    everywhere = formula.schedule(places, site.path)
    largest = np.abs([everywhere(time) for time in site.path.sample_times()]).max(axis=0).argmax()
    return lambda time: everywhere(time)[largest] / site.units.stress
