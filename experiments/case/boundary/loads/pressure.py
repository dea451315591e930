"""A pressure on edges of the boundary, which by default follows them as they rotate and stretch."""

import numpy as np

from morphfe.experiments.case.boundary.loads.load import Load, dead_load, lumping
from morphfe.experiments.case.boundary.site import Site
from morphfe.experiments.case.formula import Formula
from morphfe.experiments.case.schema import Name, Value, optional
from morphfe.fullorder.fem.edge_rule import EdgeRule
from morphfe.fullorder.fem.mesh import place
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import InputError
from morphfe.online.structure.constraints import Constraints
from morphfe.online.structure.loads.pressure import FollowerPressure, loose_end
from morphfe.online.structure.part import Attachment
from morphfe.online.structure.terms import Term

_DEAD_INSTEAD = "add follow = false, for a pressure that keeps its first direction"


class Pressure(Load):
    on: Name
    pressure: Value
    follow: bool = optional("Whether the pressure rotates and stretches with the edge.", True)

    def build(self, site: Site, constraints: Constraints, key: str) -> tuple[Term, Attachment]:
        mesh = site.mesh
        selection = site.select(self.on, f"{key}.on")
        edges, share = site.edges(selection, f"{key}.on")
        if not np.isin(mesh.edge_keys(edges), mesh.edge_keys(mesh.boundary_edges())).all():
            raise InputError(f"{key}.on: '{self.on}' runs through the part, and a pressure needs its boundary.")
        formula = Formula(self.pressure, f"{key}.pressure")
        term = _following(formula, edges, site, constraints) if self.follow else _dead(formula, edges, share, site)
        return term, Attachment("load", str(self.label), selection.kind, np.unique(edges), edges)


def _following(formula: Formula, edges: Array, site: Site, constraints: Constraints) -> Term:
    if formula.names & {"x", "y"}:
        raise InputError(
            f"{formula.key} varies with x or y. Such a pressure has no potential if it follows the edge, and the "
            f"solver needs one. Make it uniform, or {_DEAD_INSTEAD}."
        )
    pressure = formula.schedule(site.mesh.nodes[edges[:1, 0]], site.path)
    nodes = site.mesh.nodes / site.units.length
    return FollowerPressure(nodes, edges, lambda time: pressure(time)[0] / site.units.stress, constraints)


def _dead(formula: Formula, edges: Array, share: float, site: Site) -> Term:
    rule = EdgeRule.of(edges)
    positions = site.mesh.nodes[edges]
    along_x, along_y = rule.tangents(positions).reshape(-1, 2).T
    inward = np.column_stack([-along_y, along_x]) / np.hypot(along_x, along_y)[:, None]
    matrix = lumping(edges, rule.lengths(positions)[..., None] / share * rule.values, len(site.mesh.nodes))
    pressure = formula.schedule(rule.places(positions).reshape(-1, 2), site.path)
    return dead_load(matrix, lambda time: pressure(time)[:, None] * inward, site)


def require_potential(loads: list[Term], constraints: Constraints, site: Site) -> None:
    """Refuse follower pressures that, all together, have no potential."""
    followers = [load for load in loads if isinstance(load, FollowerPressure)]
    for time in site.path.sample_times() if followers else ():
        node = loose_end(followers, constraints, time)
        if node is not None:
            raise InputError(
                f"load: a pressure that follows its edge ends at {place(site.mesh.nodes[node])}, where nothing holds "
                "it. It then has no potential, and the solver needs one. Hold that end or put it on a roller, "
                f"continue the same pressure round the corner, or {_DEAD_INSTEAD}."
            )
