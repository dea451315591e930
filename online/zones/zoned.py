"""All that a zone adds to a two-scale run: its mesh, its terms, and the way back to the homogenized fields."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.cell.lattice.contours import Contour
from morphfe.fullorder.fem.integration import interpolation
from morphfe.fullorder.fem.mesh import Mesh
from morphfe.fullorder.laws.layout import H11, H22, NODAL_U
from morphfe.fullorder.rve.bank import Guide
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.online.contact.overlap import MeshedHoles
from morphfe.online.contact.walls import WallContact, meshed_walls
from morphfe.online.structure.part import Joint
from morphfe.online.structure.terms import Term
from morphfe.online.tiling.recovery import Recovery
from morphfe.online.tiling.tiles import Zone
from morphfe.online.tiling.tiling import tile_part
from morphfe.online.zones.anchors import FaceRves
from morphfe.online.zones.joining import graded_towards, join, joined_part, outside, seam_edges
from morphfe.online.zones.seam import Seam
from morphfe.online.zones.ties import NO_FACE, ties_of

# A tie's spring, over the modulus of what it ties. It gives as much as a layer of that, l / 300 thick.
_SPRING = 300
_ON_A_SEAM = 1e-6  # in l
_CANDIDATES = 30  # elements that are tried for a node


def _outline_in(zone: Zone) -> Array:
    """As in `Joint`."""
    outline = zone.tiles.footprint.real_edges
    counts = np.ceil(np.linalg.norm(outline.ends - outline.starts, axis=1)).astype(int)
    cuts = [np.linspace(start, end, count + 1) for start, end, count in zip(outline.starts, outline.ends, counts)]
    pieces = np.vstack([np.empty((0, 2, 2)), *(np.stack([each[:-1], each[1:]], axis=1) for each in cuts)])
    return pieces[zone.holds(pieces.mean(axis=1))]


class ZonedPart:
    """`part` has the joined mesh, and `macro_mesh` covers the zone with homogenized elements too."""

    def __init__(self, zone: Zone) -> None:
        self.zone = zone
        footprint = zone.tiles.footprint
        tiling = tile_part(footprint, zone)
        graded = graded_towards(zone)
        self.macro_mesh = graded.mesh
        self._is_solid = footprint.part.is_solid[graded.source]

        in_zone = zone.holds(tiling.mesh.centres())
        own_nodes = tiling.mesh.nodes_of(np.flatnonzero(in_zone))
        walls = (
            meshed_walls(tiling.mesh, tiling.materials, footprint.whole, own_nodes) if footprint.cell.contact else None
        )
        ghosts = np.setdiff1d(walls.nodes, own_nodes) if walls else np.zeros(0, int)
        joined = join(zone, outside(graded, zone), tiling, ghosts)
        self._joined = joined
        self._patch = tiling.patch.with_elements(in_zone)
        self.contact = None
        if walls:
            self.contact = WallContact(walls._replace(nodes=joined.numbers[walls.nodes]), np.isin(walls.nodes, ghosts))

        edges = seam_edges(joined.mesh, zone)
        self._ties = ties_of(
            zone, tiling, joined, edges[edges[:, 0] >= joined.first_meshed_node], joined.numbers[ghosts]
        )
        links = [np.empty((0, 2), int)]
        for ties in self._ties:
            links.append(np.column_stack([abs(ties.tied).argmax(axis=1), abs(ties.followed).argmax(axis=1)]))
        joint = Joint(joined.is_meshed, joined.first_meshed_node, edges, np.vstack(links), _outline_in(zone))
        self.part = joined_part(zone, joined, joint)

    def terms(self, solver: RveSolver, guide: Guide | None) -> list[Term]:
        """Of a new problem."""
        terms: list[Term] = [self.contact] if self.contact else []
        for ties in self._ties:
            if (ties.faces == NO_FACE).all():
                name = "solid_seam"
                modulus = max(region.material.shear_modulus for region in self.part.regions)
            else:
                name = "seam"
                modulus = solver.rest_tangent[[H11, H22], [H11, H22]].max()
            terms.append(Seam(name, ties, _SPRING * modulus, FaceRves(ties, solver, guide), solver.layout.n_fields))
        return terms

    @cached_property
    def holes(self) -> MeshedHoles:
        assert self.part.joint is not None
        meshed = self.part.mesh.with_elements(self._joined.is_meshed)
        return MeshedHoles(meshed, self.zone.tiles.footprint.cell, open_at=self.part.joint.edges)

    @cached_property
    def _in_zone(self) -> Array:
        """Which nodes (nodes,) of the macro mesh the homogenized part does not reach."""
        places = self.macro_mesh.nodes
        in_zone = self.zone.holds(places)
        return in_zone & ~Contour.of(self.zone.seams).touches(places, _ON_A_SEAM)

    @cached_property
    def _from_homogenized(self) -> csr_array:
        (values, _, _), _ = interpolation(self._joined.homogenized, self.macro_mesh.nodes[~self._in_zone], _CANDIDATES)
        return values

    @cached_property
    def _recovery(self) -> Recovery:
        footprint = self.zone.tiles.footprint
        macro = self.macro_mesh
        patterned = ~np.isin(np.flatnonzero(self._in_zone), macro.nodes_of(np.flatnonzero(self._is_solid)))

        def is_meshed_lattice(places: Array) -> Array:
            return footprint.lattice.encloses(places) & self.zone.holds(places)

        return Recovery.of(self._patch, Mesh(macro.nodes[self._in_zone], ()), patterned, is_meshed_lattice, True)

    def macro_fields(self, joined: Array) -> Array:
        """v0 and the amplitudes (nodes of the macro mesh, 2 + n), from the fields on the `joined` mesh."""
        fields = np.empty((len(self.macro_mesh.nodes), joined.shape[1]))
        fields[~self._in_zone] = self._from_homogenized @ joined
        if self._in_zone.any():
            meshed = joined[self._joined.first_meshed_node :][: len(self._patch.mesh.nodes)]
            fields[self._in_zone] = self._recovery.fields(meshed[:, NODAL_U])
        return fields
