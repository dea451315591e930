"""From a structure and its domains to the potential that the solver lowers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.stopwatch import Stopwatch
from morphfe.fullorder.cell.cell import Cell
from morphfe.fullorder.fem.integration import integration_points
from morphfe.fullorder.laws.law import Law
from morphfe.fullorder.laws.layout import SOLID
from morphfe.fullorder.laws.solid import SolidLaw
from morphfe.online.hourglass.control import HourglassControl
from morphfe.online.structure.domain import Domain
from morphfe.online.structure.integration import Integration, Quadrature, is_one_point_quad
from morphfe.online.structure.loads.pressure import lagging_terms
from morphfe.online.structure.part import HourglassConstants, Part, Region, Structure
from morphfe.online.structure.problem import Problem
from morphfe.online.structure.rigid_motion import is_loose
from morphfe.online.structure.terms import Term
from morphfe.online.structure.tools.friction import Friction
from morphfe.online.structure.tools.pressing import Pressing
from morphfe.online.structure.tools.tether import Tether

_FLOWN = 3  # times the part's size, in one stride


def domains_of(
    structure: Structure, law: Law, watch: Stopwatch, quadrature: Quadrature = integration_points
) -> list[Domain]:
    """The domain in which a `law` fills all that is no solid region, and then one for each of those."""
    part = structure.part
    layout = replace(structure.layout, parameters=part.parameters)
    parameters = structure.parameters if part.parameters else None
    filled = Integration(part.mesh, part.point_counts * ~part.is_solid, layout, quadrature, parameters)
    return [Domain(filled, law, watch), *(_solid(part, region, watch) for region in part.regions)]


def _solid(part: Part, region: Region, watch: Stopwatch) -> Domain:
    counts = np.zeros(part.mesh.element_count, int)
    counts[region.elements] = part.point_counts[region.elements]
    return Domain(Integration(part.mesh, counts, SOLID), SolidLaw(region.material), watch)


def build_problem(
    structure: Structure,
    domains: Sequence[Domain],
    watch: Stopwatch,
    terms: Sequence[Term] = (),
    cell: Cell | None = None,
    is_solved: bool = True,
) -> Problem:
    """With further `terms`, and those that loads and elements need. The paper's hourglass control needs a `cell`."""
    part = structure.part
    others = [
        *terms,
        *lagging_terms(structure.loads, structure.constraints, structure.path),
        *_contact_terms(structure),
    ]
    for number, domain in enumerate(domains):
        if is_one_point_quad(domain.integration.assembler.points[0]):
            basis = _hourglass_basis(structure, domain, cell)
            others.append(HourglassControl(domain, number, basis, part.hourglass == "condensed", part.local_switch))
    return Problem(structure, domains, others, watch, is_solved)


def _contact_terms(structure: Structure) -> list[Term]:
    """Those of the tools, and a tether for what only contact holds."""
    shape = structure.constraints.shape
    pressings = [Pressing(tool, shape) for tool in structure.tools]
    frictions = [
        Friction(f"friction_{number}", each, shape) for number, each in enumerate(pressings) if each.tool.friction
    ]
    terms: list[Term] = [*pressings, *frictions]
    if (structure.tools or structure.part.contact) and is_loose(structure):
        gaps = [-tool.depths(structure.at_rest()).max() for tool in structure.tools]
        travels = [np.abs(structure.constraints.values(time)).max() for time in structure.path.sample_times()]
        reach = _FLOWN * structure.mesh.extent + max(gaps, default=0) + 2 * max(travels)
        terms.append(Tether(shape, [tool.node for tool in structure.tools], reach))
    return terms


def filled_with(structure: Structure, law: Law, cell: Cell | None = None) -> Problem:
    """The problem of a structure with one `law` outside its solid regions, and no theory's terms."""
    watch = Stopwatch()
    return build_problem(structure, domains_of(structure, law, watch), watch, cell=cell)


def _hourglass_basis(structure: Structure, domain: Domain, cell: Cell | None) -> HourglassConstants | Array:
    """The constants, or a tangent (k, k) for all points, or one (m, k, k) for each, to make the stabilization from."""
    choice = structure.part.hourglass
    solved = domain.layout.solved
    if isinstance(choice, HourglassConstants):
        return replace(choice, beta=choice.beta[: domain.layout.n_modes])
    if choice == "paper" and cell is not None:
        return cell.volume_averages()[solved, solved]
    return domain.evaluate(structure.at_rest(), 0.0).response.tangent[:, solved, solved]
