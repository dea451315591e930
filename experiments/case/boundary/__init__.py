"""From [[support]], [[periodic]], [[load]] and [[probe]] to a `Structure` in reduced units."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from morphfe.experiments.case.boundary.loads import load_table
from morphfe.experiments.case.boundary.pattern import SupportedPattern, left_to_the_cuts
from morphfe.experiments.case.boundary.periodic import broken_periods, has_free_jump, tie_sides
from morphfe.experiments.case.boundary.site import Site, is_on_rim, require_inside, shape_functions_at
from morphfe.experiments.case.boundary.supports import Prescription, hold_nodes, hold_point
from morphfe.experiments.case.boundary.tools import build_tool
from morphfe.experiments.case.schema.rig import Probe
from morphfe.experiments.case.schema.whole import ARC_LENGTH, CaseTable
from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.base.errors import InputError
from morphfe.fullorder.fem.mesh import Mesh, place
from morphfe.fullorder.laws.layout import NODAL_V, Layout
from morphfe.online.methods.method import Method
from morphfe.online.structure.constraints import Constraint, Constraints
from morphfe.online.structure.held_modes import holding_modes
from morphfe.online.structure.loading import LoadPath
from morphfe.online.structure.loads.hole_pressure import HolePressure
from morphfe.online.structure.part import Attachment, Part, Structure
from morphfe.online.structure.rigid_motion import require_support
from morphfe.online.structure.terms import Term
from morphfe.online.theories.edges.holds import PatternHolds


def _site(case: CaseTable, outline: Mesh, method: Method, warnings: list[str]) -> Site:
    units = method.setting.units
    mesh = outline
    if method.meshed_share:
        mesh = replace(method.part.mesh, nodes=method.part.mesh.nodes * units.length)
    path = LoadPath(tuple(case.solver.path), case.solver.steps, case.solver.control == ARC_LENGTH)
    is_meshed = method.part.in_zones | (not method.uses_elements)
    part = method.part.with_reference_nodes(len(case.tool) + sum(map(has_free_jump, case.periodic)))
    return Site(mesh, outline, method, part, is_meshed, units, path, list(warnings))


def _without_pattern_in_solids(part: Part, n_modes: int, taken: PatternHolds | None) -> Constraints:
    held = np.zeros((len(part.mesh.nodes), Layout(n_modes).n_fields), bool)
    held[part.in_solids, NODAL_V] = True
    if taken:
        held[taken.under_skins] = False
    entries = np.flatnonzero(held)
    return Constraints(held.shape, [Constraint(entries, lambda time: np.zeros(len(entries)))])


def _supported(
    case: CaseTable, prescriptions: list[Prescription], site: Site, taken: PatternHolds | None = None
) -> Structure:
    """The part with its constraints and tools alone. They hold the amplitudes as written, and as `taken` from the cuts.

    Supports on nodes come first, then periodic sides, then supports at points: each builds on those before it.
    """
    constraints = _without_pattern_in_solids(site.part, site.method.n_modes, taken)
    reference_nodes = iter(np.flatnonzero(site.part.is_reference).tolist())
    tools = []
    for number, table in enumerate(case.tool, 1):
        tool, constraints = build_tool(table, f"tool[{number}]", next(reference_nodes), site, constraints)
        tools.append(tool)
    supports = {}
    for prescription in prescriptions:
        if prescription.support.on:
            constraints, supports[prescription.key] = hold_nodes(constraints, prescription, site)
    if taken:
        constraints = holding_modes(constraints, taken.by_supports)
    constraints, sides = tie_sides(constraints, case.periodic, reference_nodes, site)
    for prescription in prescriptions:
        if prescription.support.at:
            constraints, supports[prescription.key] = hold_point(constraints, prescription, site, sides)
    attachments = (*(supports[prescription.key] for prescription in prescriptions), *sides)
    return Structure(site.part, constraints, tools=tuple(tools), path=site.path, attachments=attachments)


def _supported_as_the_real_part(case: CaseTable, site: Site, method: Method) -> Structure:
    """Appends to the site's warnings where the theory does not follow the cuts."""
    cell = method.setting.cell_if_any
    prescriptions = [
        Prescription.of(support, f"support[{number}]", method.n_modes, cell.n_modes if cell else 0)
        for number, support in enumerate(case.support, 1)
    ]
    structure = _supported(case, prescriptions, site)
    if not structure.tools:  # whether those hold it depends on the loads
        require_support(structure, site.units.length)
    holds = method.pattern_holds(structure)
    if holds is None:
        return structure

    follows_the_cut = method.theory.follows_the_cut
    supports = [SupportedPattern.of(*pair, method.part, holds) for pair in zip(prescriptions, structure.attachments)]
    taken = left_to_the_cuts(holds, supports, structure.tools, follows_the_cut)
    if taken.by_supports.any() or taken.under_skins.any():
        structure = replace(_supported(case, prescriptions, site, taken), as_written=structure.constraints)
    misheld = [each for each in supports if not each.is_as_demanded(structure.constraints, site.path.sample_times())]
    if not follows_the_cut:
        site.warnings.extend(each.unheld_warning() for each in misheld if each.leaves_v_out and each.demanded)
    return replace(
        structure,
        pattern_at_supports={each.attachment.name: each.in_words(follows_the_cut) for each in supports},
        misheld=tuple(each.attachment.name for each in misheld),
    )


def _loads(case: CaseTable, site: Site, constraints: Constraints) -> tuple[list[Term], list[Attachment]]:
    terms = []
    attachments: list[Attachment] = []
    for number, content in enumerate(case.load, 1):
        key = f"load[{number}]"
        term, attachment = load_table(content, key).build(site, constraints, key)
        terms.append(term)
        if attachment:
            _require_own_columns(attachment, attachments, key)
            attachments.append(attachment)
    return terms, attachments


def _evenly_weighted(load: Attachment, site: Site) -> Attachment:
    """A zone has far more nodes than the rest. In the mean, all that are nearest to one of the user's count as one."""
    from scipy.spatial import KDTree

    if load.weights is not None:
        return load
    nodes = site.outline.nodes if load.edges is None else site.outline.nodes[np.unique(site.outline.boundary_edges())]
    _, nearest = KDTree(nodes).query(site.mesh.nodes[load.nodes])
    weights = 1 / np.bincount(nearest)[nearest]
    return replace(load, weights=weights / weights.sum())


def _require_own_columns(load: Attachment, earlier: list[Attachment], key: str) -> None:
    for other in earlier:
        if other.name == load.name and not np.array_equal(other.nodes, load.nodes):
            raise InputError(f"{key}: the name '{load.name}' is taken by a load elsewhere. Give this one another name.")


def _require_own_names(structure: Structure) -> None:
    """A tool has columns like those of a support, and like those of a probe."""
    taken = {*structure.probes, *(each.name for each in structure.attachments if each.role != "load")}
    for number, tool in enumerate(structure.tools, 1):
        if tool.name in taken:
            raise InputError(f"tool[{number}].name = '{tool.name}' is taken. Choose another.")
        taken.add(tool.name)
    names = [load.name for load in structure.loads if isinstance(load, HolePressure)]
    if len(set(names)) < len(names):
        raise InputError(
            f"Two loads with hole_pressure have the name '{max(names, key=names.count)}'. Give each a name."
        )


def _probes(probes: list[Probe], loads: list[Attachment], site: Site) -> dict[str, Array]:
    """Their places (2,), in reduced units."""
    taken = {f"{load.name}_mean" for load in loads}
    places: dict[str, Array] = {}
    for number, probe in enumerate(probes, 1):
        if probe.name in places or probe.name in taken:
            raise InputError(f"probe[{number}].name = '{probe.name}' is taken. Choose another.")
        point = np.array(probe.at)
        require_inside(site.outline, point, f"probe[{number}].at: '{probe.name}' at {place(point)}")
        places[probe.name] = point / site.units.length
    return places


def _probes_without_rve(probes: list[Probe], outline: Mesh, part: Part) -> Iterator[str]:
    """A note for each probe that gives displacements, but has no RVE around it."""
    perforated = outline.with_elements(~part.is_solid)
    for probe in probes:
        point = np.array(probe.at)
        if shape_functions_at(perforated, point) is None:
            reason = "in a solid region, which has no RVE."
        elif is_on_rim(outline, point):
            reason = (
                "on the rim of a cut-out or notch, where an RVE would reach off the part. `localize` may find none "
                "there; for micro stresses, move it a cell's width inwards."
            )
        else:
            continue
        yield f"The probe '{probe.name}' at {place(point)} gives displacements only. It lies {reason}"


def build_structure(case: CaseTable, outline: Mesh, method: Method, warnings: list[str]) -> Structure:
    """The structure on the method's part. `outline` is the user's mesh of it, in the user's units."""
    site = _site(case, outline, method, warnings)
    supported = _supported_as_the_real_part(case, site, method)
    loads, loaded = _loads(case, site, supported.constraints)
    if method.part.joint:
        loaded = [_evenly_weighted(load, site) for load in loaded]
    if cell := method.setting.cell_if_any:
        site.warnings.extend(broken_periods(supported.attachments, cell, site))
    structure = replace(
        supported,
        loads=(*loads, *(tool.drive for tool in supported.tools if tool.drive)),
        attachments=(*supported.attachments, *loaded),
        probes=_probes(case.probe, loaded, site),
        warnings=tuple(dict.fromkeys(site.warnings)),
        notes=tuple(_probes_without_rve(case.probe, outline, method.setting.part)) if method.has_rves else (),
    )
    _require_own_names(structure)
    if structure.tools:
        require_support(structure, site.units.length)
    return structure
