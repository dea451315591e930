"""From [[support]], [[periodic]], [[load]] and [[probe]] to a `Structure` in reduced units."""

from dataclasses import replace

import numpy as np

from morphfe.experiments.case.boundary.loads import load_table
from morphfe.experiments.case.boundary.loads.pressure import require_potential
from morphfe.experiments.case.boundary.periodic import tie_sides
from morphfe.experiments.case.boundary.site import Site, require_inside
from morphfe.experiments.case.boundary.supports import Prescription, hold_nodes, hold_point
from morphfe.experiments.case.schema import CaseTable, Probe
from morphfe.fullorder.fem.mesh import Mesh, place
from morphfe.fullorder.laws import layout
from morphfe.fullorder.support.arrays import Array
from morphfe.fullorder.support.errors import InputError
from morphfe.online.methods.method import Method
from morphfe.online.structure.constraints import Constraints
from morphfe.online.structure.loading import LoadPath
from morphfe.online.structure.part import Attachment, Structure
from morphfe.online.structure.rigid_motion import require_support
from morphfe.online.structure.terms import Term


def _site(case: CaseTable, outline: Mesh, method: Method) -> Site:
    units = method.setting.cell.units
    mesh = outline
    if not method.uses_elements:
        mesh = replace(method.part.mesh, nodes=method.part.mesh.nodes * units.length)
    path = LoadPath(tuple(case.solver.path), case.solver.steps)
    return Site(mesh, outline, method.solid_shares(), units, path, warnings=list(outline.notes))


def _constraints(case: CaseTable, site: Site, method: Method) -> tuple[Constraints, list[Attachment]]:
    """Supports on nodes come first, then periodic sides, then supports at points: each builds on those before it."""
    prescriptions = [
        Prescription.of(support, f"support[{number}]", method.n_modes, method.setting.cell.n_modes)
        for number, support in enumerate(case.support, 1)
    ]
    constraints = Constraints((len(site.mesh.nodes), layout.field_count(method.n_modes)))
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


def build_structure(case: CaseTable, outline: Mesh, method: Method) -> Structure:
    """The structure on the method's part. `outline` is the user's mesh of it, in the user's units."""
    site = _site(case, outline, method)
    constraints, held = _constraints(case, site, method)
    loads, loaded = _loads(case, site, constraints)
    probes = _probes(case.probe, loaded, site)
    return Structure(method.part, constraints, tuple(loads), site.path, (*held, *loaded), probes, tuple(site.warnings))
