"""From [[support]], [[periodic]], [[load]] and [[probe]] to a `Structure` in reduced units."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from morphfe.experiments.case.boundary.loads import load_table
from morphfe.experiments.case.boundary.loads.pressure import require_potential
from morphfe.experiments.case.boundary.periodic import tie_sides
from morphfe.experiments.case.boundary.site import Site, is_on_rim, require_inside, shape_functions_at
from morphfe.experiments.case.boundary.supports import Prescription, hold_nodes, hold_point
from morphfe.experiments.case.schema import CaseTable, Probe
from morphfe.fullorder.fem.mesh import Mesh, place
from morphfe.fullorder.laws import layout
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import InputError
from morphfe.online.methods.method import Method
from morphfe.online.structure.constraints import Constraint, Constraints
from morphfe.online.structure.loading import LoadPath
from morphfe.online.structure.part import Attachment, Part, Structure
from morphfe.online.structure.rigid_motion import require_support
from morphfe.online.structure.terms import Term


def _site(case: CaseTable, outline: Mesh, method: Method, warnings: list[str]) -> Site:
    units = method.setting.units
    mesh = outline
    if not method.uses_elements:
        mesh = replace(method.part.mesh, nodes=method.part.mesh.nodes * units.length)
    path = LoadPath(tuple(case.solver.path), case.solver.steps)
    return Site(mesh, outline, method.solid_shares(), units, path, list(warnings))


def _without_pattern_in_solids(part: Part, n_modes: int) -> Constraints:
    held = np.zeros((len(part.mesh.nodes), layout.field_count(n_modes)), bool)
    held[part.mesh.nodes_of(np.flatnonzero(part.is_solid)), layout.NODAL_V] = True
    entries = np.flatnonzero(held)
    return Constraints(held.shape, [Constraint(entries, lambda time: np.zeros(len(entries)))])


def _constraints(case: CaseTable, site: Site, method: Method) -> tuple[Constraints, list[Attachment]]:
    """Supports on nodes come first, then periodic sides, then supports at points: each builds on those before it."""
    cell = method.setting.cell_if_any
    prescriptions = [
        Prescription.of(support, f"support[{number}]", method.n_modes, cell.n_modes if cell else 0)
        for number, support in enumerate(case.support, 1)
    ]
    constraints = _without_pattern_in_solids(method.part, method.n_modes)
    supports = {}
    for prescription in prescriptions:
        if prescription.support.on:
            constraints, supports[prescription.key] = hold_nodes(constraints, prescription, site)
    constraints, sides = tie_sides(constraints, case.periodic, site)
    for prescription in prescriptions:
        if prescription.support.at:
            constraints, supports[prescription.key] = hold_point(constraints, prescription, site)
    require_support(method.part.mesh, constraints, site.units.length)
    return constraints, [*(supports[prescription.key] for prescription in prescriptions), *sides]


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
    require_potential(terms, constraints, site)
    return terms, attachments


def _require_own_columns(load: Attachment, earlier: list[Attachment], key: str) -> None:
    for other in earlier:
        if other.name == load.name and not np.array_equal(other.nodes, load.nodes):
            raise InputError(f"{key}: the name '{load.name}' is taken by a load elsewhere. Give this one another name.")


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
    constraints, held = _constraints(case, site, method)
    loads, loaded = _loads(case, site, constraints)
    probes = _probes(case.probe, loaded, site)
    return Structure(
        part=method.part,
        constraints=constraints,
        loads=tuple(loads),
        path=site.path,
        attachments=(*held, *loaded),
        probes=probes,
        warnings=tuple(dict.fromkeys(site.warnings)),
        notes=tuple(_probes_without_rve(case.probe, outline, method.part)) if method.with_rves() else (),
    )
