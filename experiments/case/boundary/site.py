"""The mesh on which a method solves, as supports and loads see it: in the user's units, and with names."""

from dataclasses import dataclass, field, replace

import numpy as np

from morphfe.experiments.case.schema.rig import Placed
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError, naming
from morphfe.fullorder.base.units import Units
from morphfe.fullorder.fem.integration import interpolation
from morphfe.fullorder.fem.mesh import Mesh, place
from morphfe.fullorder.meshes.groups import Selection, select
from morphfe.online.methods.method import Method
from morphfe.online.structure.loading import LoadPath
from morphfe.online.structure.part import Part

AT_A_POINT = "point"

_CANDIDATES = 200  # elements that are tried for a point; a graded mesh may have many small ones nearer to it
_ON_THE_EDGE = 0.01  # in parent coordinates: a quadratic edge misses a true circle by less
_NEGLIGIBLE_WEIGHT = 1e-9
_INNER_WEIGHT = 0.05  # that the nodes off the boundary have together, at a point that is on it
_SHALLOWEST_NOTCH = 0.01  # of the part's size


def shape_functions_at(mesh: Mesh, point: Array) -> tuple[Array, Array] | None:
    """The nodes (n,) that move a `point` (2,) and their weights (n,); None if the point is not in the mesh."""
    (values, _, _), outside = interpolation(mesh, point[None], _CANDIDATES)
    if outside[0] > _ON_THE_EDGE:
        return None
    matters = np.abs(values.data) > _NEGLIGIBLE_WEIGHT
    return values.indices[matters], values.data[matters] / values.data[matters].sum()


def require_inside(mesh: Mesh, point: Array, what: str) -> None:
    """Refuse a `point` (2,) that is not in the mesh of a part. `what` begins the message."""
    if shape_functions_at(mesh, point) is not None:
        return
    lower, upper = mesh.bounds
    if ((lower < point) & (point < upper)).all():
        raise InputError(f"{what} is outside the part: it lies in a cut-out or beyond an edge. Move it into the mesh.")
    raise InputError(f"{what} is outside the part, which spans {place(lower)} to {place(upper)}.")


def is_on_rim(mesh: Mesh, point: Array) -> bool:
    """Whether a `point` (2,) lies on the boundary, but inside the convex hull: at a cut-out or a notch."""
    from scipy.spatial import ConvexHull

    _, outside = interpolation(mesh, point[None], _CANDIDATES)
    found = shape_functions_at(mesh, point)
    if found is None or outside[0] < -_ON_THE_EDGE:
        return False
    nodes, weights = found
    boundary = np.unique(mesh.boundary_edges())
    on_boundary = np.abs(weights[~np.isin(nodes, boundary)]).sum() < _INNER_WEIGHT
    depth = -(ConvexHull(mesh.nodes[boundary]).equations @ [*point, 1]).max()
    return bool(on_boundary and depth > _SHALLOWEST_NOTCH * mesh.extent)


@dataclass(frozen=True)
class Site:
    """It collects `warnings` about what the names turn out to mean."""

    mesh: Mesh
    outline: Mesh  # the part as the user gave it: `mesh` itself, unless the method has made a finer one
    method: Method
    part: Part  # the method's, with reference nodes, in reduced units
    is_meshed: Array  # (nodes,) among holes that are meshed
    units: Units
    path: LoadPath
    warnings: list[str] = field(default_factory=list)

    def select(self, name: str, key: str) -> Selection:
        with naming(key):
            selection = select(self.mesh, name)
        if selection.warning and selection.warning not in self.warnings:
            self.warnings.append(selection.warning)
        return selection

    def selected(self, table: Placed, key: str) -> Selection:
        """Where a `table` that has `on` or `within` acts."""
        selection = self.select(str(table.group(key)), f"{key}.on")
        return replace(selection, kind=f"stretch of {table.on or 'the part'}") if table.within else selection

    def edges(self, selection: Selection, key: str) -> Array:
        with naming(key):
            return selection.edges()

    def point(self, at: list[float], key: str) -> tuple[Array, Array]:
        """The nodes (n,) that move a point, and their weights (n,)."""
        point = np.array(at)
        require_inside(self.outline, point, f"{key} = {place(point)}")
        found = shape_functions_at(self.mesh, point)
        if found is None:
            raise InputError(f"{key} = {place(point)} lies in a hole of the lattice. Move it onto the rubber.")
        return found
