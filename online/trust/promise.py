"""A run's `expected_error`, and the notes that go with it."""

from collections.abc import Sequence
from typing import NamedTuple

from morphfe.fullorder.cell.lattice.lines import lattice_sides, rectangular_period
from morphfe.fullorder.laws.layout import DIMENSIONS
from morphfe.online.theories import Corrected
from morphfe.online.trust.extent import element_areas, narrowest_width
from morphfe.online.trust.facts import Evidence
from morphfe.online.trust.kinds import MESH_EVERY_HOLE
from morphfe.online.trust.survey import Estimate, estimate
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE

_FEW_UNKNOWNS = 200_000  # a resolved run of this size takes about a minute
_CHECK = "`morphfe validate {case} --against resolved --out DIR`"
_UNKNOWN = "How far this run is from the real part is not known, because"


class Promise(NamedTuple):
    """In the notes, {case} stands for the case's name on the command line."""

    expected_error: float | None
    notes: tuple[str, ...] = ()


def promise_of(evidence: Evidence, converged: bool, warnings: Sequence[str]) -> Promise:
    """`warnings` are those on the solution itself, and not on how the input was read."""
    method = evidence.method
    if method.setting.cell_if_any is None:
        return Promise(None)
    if not converged:
        return Promise(None, (f"{_UNKNOWN} it did not finish.",))
    if warnings:
        return Promise(None, (f"{_UNKNOWN} of its warnings. Mend their causes first.",))
    if method.meshed_share:
        return Promise(0.0)
    found = _outside_the_survey(evidence) or estimate(method.theory.name, evidence.facts())
    note = f"{_UNKNOWN} {found.reason}. {found.mend}"
    if found.error is not None:
        note = _stated(evidence, found.error, found)
    if method.n_modes and method.theory.name != Corrected.name:
        note += " The paper's theory is too stiff once patterned: `--theory corrected` is several times closer."
    return Promise(found.error, (note, *_on_resolved(evidence)))


def _outside_the_survey(evidence: Evidence) -> Estimate | None:
    """For what the run's choices alone rule out."""
    method = evidence.method
    reasons = {
        "it has no field of amplitudes, and the survey has no such runs": (
            not method.n_modes,
            "Use a method with amplitudes, and a cell with modes.",
        ),
        "an earlier release began it": (not evidence.is_complete, "Run it again with --overwrite."),
        "the survey has no runs without edge terms": (
            method.theory.name == Corrected.name and not method.part.edge_terms,
            "Leave out edges = false.",
        ),
        f"its tolerance is above {DEFAULT_TOLERANCE}, so the model's error counts too": (
            method.needs_model and method.setting.tolerance > DEFAULT_TOLERANCE,
            "Lower --tolerance.",
        ),
    }
    return next((Estimate(None, reason, mend) for reason, (applies, mend) in reasons.items() if applies), None)


def _stated(evidence: Evidence, error: float, found: Estimate) -> str:
    width = narrowest_width(evidence.structure)
    size = f"The part is {width:.3g} holes across where it is narrowest. " if width < float("inf") else ""
    mend = "" if found.mend == MESH_EVERY_HOLE else f" {found.mend}"
    return (
        f"{size}Expect its main curve to miss the real part's by up to {100 * error:.2g} % of the largest value, since "
        f"{found.reason}. The figure is that of like parts in `morphfe study survey`.{mend}"
    )


def _on_resolved(evidence: Evidence) -> tuple[str, ...]:
    """How to check the run, if the part can be meshed with every hole."""
    cell = evidence.method.setting.cell
    mesh = evidence.structure.mesh
    if rectangular_period(cell) is None or len(lattice_sides(cell, mesh)[1]):
        return ()
    unknowns = element_areas(mesh).sum() / cell.area * len(cell.masters) * DIMENSIONS
    if unknowns > _FEW_UNKNOWNS:
        return (f"To check it, run {_CHECK}.",)
    note = (
        f"This part is small enough to mesh every hole, with about {round(unknowns, -3):,.0f} unknowns. "
        f"`--method resolved` has no error of the theory, and is the better choice for a single run; {_CHECK} compares "
        "the two."
    )
    return (note,)
