"""A deck for Abaqus and CalculiX, with the mesh, the materials, the supports and the loads of a resolved run.

Each step of the case is a step of the deck, so that any path and any formula carries over. A constraint that combines
several displacements becomes an equation, and what it prescribes the displacement of a spare node.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from morphfe.experiments.case import Case
from morphfe.experiments.case.schema.whole import ARC_LENGTH
from morphfe.experiments.export.cards import hyperelastic, line, members, numbered, own_name
from morphfe.experiments.export.rigid_tools import ToolCards
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.fem.edge_rule import EdgeRule
from morphfe.fullorder.files.storage import write_text
from morphfe.fullorder.laws.layout import DIMENSIONS
from morphfe.fullorder.laws.material import PAPERS_LAW
from morphfe.online.methods import WITHOUT_CELL, Resolved
from morphfe.online.structure.loads.dead import DeadLoad
from morphfe.online.structure.loads.hole_pressure import HolePressure
from morphfe.online.structure.loads.pressure import FollowerPressure

_ROUNDING = 1e-12
_TERMS_IN_A_LINE = 4  # of an equation
_WITHOUT_CONTACT = (
    "The deck has no contact between the part's own faces, so the walls of its holes pass through each other. "
    "In Abaqus, add general contact."
)
_OTHER_LAW = (
    "Abaqus lacks the paper's law, so the deck has the nearest polynomial. Its forces are up to about 1 % larger. "
    "All other laws carry over exactly."
)
_BY_LOAD = "The deck follows the load step by step, and not by arc length. In Abaqus, use *STATIC, RIKS."


class _Deck:
    """Numbers of nodes and elements count from 0 here."""

    def __init__(self, case: Case) -> None:
        method, structure = case.discretized(Resolved if case.table.cell else WITHOUT_CELL)
        self._structure = structure
        self._mesh = structure.mesh
        self._units = method.setting.units
        self.materials = method.materials.scaled(self._units.stress)
        self._family = "CPE" if self.materials.plane == "strain" else "CPS"
        count = len(self._mesh.nodes)
        basis = structure.constraints.basis
        self._combined = np.zeros(0, int)  # the entries whose unknowns are not their displacements
        if basis is not None:
            self._combined = np.flatnonzero((np.diff(basis.indptr) > 1) | (basis.diagonal() != 1))
        self._carriers = np.repeat(np.arange(count), DIMENSIONS)  # the node that has each unknown
        self._carriers[self._combined] += count
        self._sets: dict[str, Array] = {}
        self._tools = ToolCards(structure, self._units, method.materials, self._family, first_node=2 * count)

    def _nodes(self) -> Iterator[str]:
        count = len(self._mesh.nodes)
        numbers = np.union1d(np.arange(count), self._carriers)
        yield "*NODE, NSET=ALL_NODES"
        yield from numbered(numbers, self._mesh.nodes[numbers % count] * self._units.length)

    def _elements(self) -> Iterator[str]:
        mesh = self._mesh
        for block, numbers, rule in zip(
            mesh.blocks, mesh.by_block(np.arange(mesh.element_count)), self._structure.part.rules
        ):
            is_reduced = block.shape.corners == 4 and rule < block.shape.standard_points
            yield f"*ELEMENT, TYPE={self._family}{len(block.shape.nodes)}{'R' * is_reduced}, ELSET=ALL_ELEMENTS"
            yield from numbered(numbers, block.cells + 1)
        for number, material in enumerate(self.materials.distinct):
            name = f"RUBBER_{number + 1}"
            yield from members("ELSET", name, np.flatnonzero(self.materials.index == number))
            yield from (f"*MATERIAL, NAME={name}", *hyperelastic(material))
            yield from (f"*SOLID SECTION, ELSET={name}, MATERIAL={name}", line(float(self._units.thickness)))

    def _reacting_sets(self) -> Iterator[str]:
        """One for each name of a support or a tool. The sum of its reactions is that one's force."""
        by_name = dict(self._tools.nodes)
        for each in self._structure.attachments:
            if each.role == "support" and each.reacting is not None and each.reacting.any():
                by_name[each.name] = np.union1d(
                    by_name.get(each.name, np.zeros(0, int)), self._carriers[each.reacting.ravel()]
                )
        for name, nodes in by_name.items():
            name = own_name(name, [*self._sets, "ALL_NODES"])
            self._sets[name] = nodes
            yield from members("NSET", name, nodes)

    def _equations(self) -> Iterator[str]:
        basis = self._structure.constraints.basis
        for entry in self._combined.tolist():
            assert basis is not None
            row = slice(*basis.indptr[entry : entry + 2])
            terms = [(entry // DIMENSIONS + 1, entry % DIMENSIONS + 1, 1.0)]
            for unknown, factor in zip(basis.indices[row].tolist(), basis.data[row].tolist()):
                if abs(factor) > _ROUNDING:
                    terms.append((self._carriers[unknown] + 1, unknown % DIMENSIONS + 1, -factor))
            yield from ("*EQUATION", line(len(terms)))
            for first in range(0, len(terms), _TERMS_IN_A_LINE):
                yield line(*(each for term in terms[first : first + _TERMS_IN_A_LINE] for each in term))

    def _displacements(self, time: float) -> Iterator[str]:
        constraints = self._structure.constraints
        values = constraints.values(time).ravel() * self._units.length
        yield "*BOUNDARY"
        for entry in np.flatnonzero(constraints.fixed).tolist():
            axis = entry % DIMENSIONS + 1
            yield line(self._carriers[entry] + 1, axis, axis, float(values[entry]))

    def _forces(self, time: float) -> Iterator[str]:
        structure = self._structure
        dead = [
            load.evaluate(structure.at_rest(), time).forces for load in structure.loads if isinstance(load, DeadLoad)
        ]
        forces = -structure.constraints.forces_on_unknowns(sum(dead, structure.at_rest())).ravel() * self._units.force
        if dead:
            yield "*CLOAD, OP=NEW"
        for entry in np.flatnonzero(forces * ~structure.constraints.fixed.ravel()).tolist():
            yield line(self._carriers[entry] + 1, entry % DIMENSIONS + 1, float(forces[entry]))

    def _pressures(self, time: float) -> Iterator[str]:
        """Each face gets its mean."""
        loads = [load.walls if isinstance(load, HolePressure) else load for load in self._structure.loads]
        totals: dict[tuple[int, int], float] = {}
        for load in loads:
            if isinstance(load, FollowerPressure):
                means = np.average(load.schedule(time), axis=1, weights=EdgeRule.of(load.edges).weights)
                for face, mean in zip(map(tuple, self._mesh.faces_of(load.edges).tolist()), means.tolist()):
                    totals[face] = totals.get(face, 0) + mean * self._units.stress
        if totals:
            yield "*DLOAD"
        yield from (line(element + 1, f"P{side + 1}", total) for (element, side), total in totals.items())

    def _step(self, number: int) -> Iterator[str]:
        path = self._structure.path
        time = path.time_of(number)
        yield from (f"** t = {path.factor(time):.6g}", "*STEP, NLGEOM, INC=1000", "*STATIC", "0.5, 1., 1e-6, 1.")
        yield from (*self._displacements(time), *self._forces(time), *self._pressures(time))
        for name in self._sets:
            yield from (f"*NODE PRINT, NSET={name}, TOTALS=YES", "RF")
        yield from ("*NODE FILE", "U", "*END STEP")

    def text(self) -> str:
        model = [*self._nodes(), *self._elements(), *self._tools.cards(), *self._reacting_sets(), *self._equations()]
        steps = [each for number in range(self._structure.path.step_count) for each in self._step(number + 1)]
        return "\n".join(["*HEADING", "A part from morphfe, with every hole meshed", *model, *steps, ""])


def write_deck(path: Path, case: Case) -> list[str]:
    """Returns what the deck lacks."""
    deck = _Deck(case)
    write_text(path, deck.text())
    structure = case.table.structure
    assert structure
    has_contact = structure.contact or (case.table.cell and case.cell.contact)
    lacks = {
        _WITHOUT_CONTACT: has_contact,
        _BY_LOAD: case.table.solver.control == ARC_LENGTH,
        _OTHER_LAW: PAPERS_LAW in deck.materials.laws,
    }
    return [text for text, applies in lacks.items() if applies]
