"""A run's `expected_error`, and the notes that go with it."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from morphfe.fullorder.fem.building import element_areas
from morphfe.fullorder.laws.layout import DIMENSIONS
from morphfe.online.methods import Method
from morphfe.online.theories import Corrected
from morphfe.online.trust.extent import narrowest_width
from morphfe.online.trust.facts import Evidence
from morphfe.online.trust.kinds import MESH_EVERY_HOLE
from morphfe.online.trust.survey import Estimate, estimate, estimate_with_zones, is_surveyed
from morphfe.online.trust.trouble import Trouble
from morphfe.surrogate.model.gate import DEFAULT_TOLERANCE

_OF_A_SEAM = 0.015  # one that crossed a steep strain, in a beam of six holes, added 1.2 %
_FEW_UNKNOWNS = 200_000  # a resolved run of this size takes about a minute
_MANY_UNKNOWNS = 2_000_000  # and one of this size 4 GB
_CHECK = "`morphfe validate {{case}} --against {against} --out DIR`"
_OF_THE_CASE = ("faces", "plane")  # kinds of warnings that no mesh would mend
_UNKNOWN = "How far this run is from the real part is not known, because"
_WITHOUT_CONTACT = (
    "expected_error compares this run with a mesh of every hole whose faces pass through in the same way. Contact "
    "between them would add to the force."
)


class Promise(NamedTuple):
    """In the notes, {case} stands for the case's name on the command line."""

    expected_error: float | None
    notes: tuple[str, ...] = ()


def voiding(kinds: Iterable[str], is_automatic: bool) -> list[str]:
    """Those `kinds` of warnings that leave a run without an expected error."""
    return [kind for kind in kinds if not (is_automatic and kind in _OF_THE_CASE)]


def promise_of(
    evidence: Evidence, converged: bool, warnings: Collection[str], troubles: Sequence[Trouble] = ()
) -> Promise:
    """`warnings` are the kinds of those on the solution. The `troubles` are those that no zone could hold."""
    method = evidence.method
    if method.setting.cell_if_any is None:
        return Promise(None)
    if not converged:
        return Promise(None, (f"{_UNKNOWN} it did not finish.",))
    if voiding(warnings, method.setting.seeks_trouble):
        return Promise(None, (f"{_UNKNOWN} of its warnings. Mend their causes first.",))
    on_warnings = (_WITHOUT_CONTACT,) if warnings else ()
    if not method.has_rves:
        return Promise(0.0, on_warnings)
    found = _outside_the_survey(evidence) or _surveyed(evidence, troubles)
    note = f"{_UNKNOWN} {found.reason}. {found.mend}"
    if found.error is not None:
        note = _stated(evidence, found.error, found)
    if method.n_modes and method.theory.name != Corrected.name:
        note += " The paper's theory is too stiff once patterned: `--theory corrected` is several times closer."
    return Promise(found.error, (note, *on_warnings, *_on_resolved(evidence)))


def _surveyed(evidence: Evidence, troubles: Sequence[Trouble]) -> Estimate:
    """Zones that the user has placed may miss trouble, so the part counts as one without zones, but with a seam."""
    setting = evidence.method.setting
    facts = evidence.facts()
    if setting.seeks_trouble and not troubles and is_surveyed(setting.cell):
        return estimate_with_zones(facts)
    found = estimate(evidence.method.theory.name, facts)
    if setting.seeks_trouble:
        what = _listed([each.what for each in troubles]) or "this cell"
        return found._replace(
            mend=f"Memory does not hold the zones for {what}. Use a coarser cell, or a larger machine."
        )
    if setting.zone and found.error is not None:
        return found._replace(error=round(found.error + _OF_A_SEAM, 3))
    return found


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
    study = "zones" if evidence.method.setting.seeks_trouble and not found.mend else "survey"
    size = f"The part is {width:.3g} holes across where it is narrowest. " if width < float("inf") else ""
    mend = "" if found.mend in ("", MESH_EVERY_HOLE) else f" {found.mend}"
    return (
        f"{size}Expect its main curve to miss the real part's by up to {100 * error:.2g} % of the largest value, since "
        f"{found.reason}. The figure is that of like parts in `morphfe study {study}`.{mend}"
    )


def _on_resolved(evidence: Evidence) -> tuple[str, ...]:
    """How to check the run."""
    setting = evidence.method.setting
    unknowns = element_areas(setting.part.mesh).sum() / setting.cell.area * len(setting.cell.masters) * DIMENSIONS
    if unknowns > _MANY_UNKNOWNS:
        return () if setting.seeks_trouble else (f"To check it, run {_CHECK.format(against='zones')}.",)
    check = _CHECK.format(against="resolved")
    if unknowns > _FEW_UNKNOWNS:
        return (f"To check it, run {check}.",)
    note = (
        f"This part is small enough to mesh every hole, with about {round(unknowns, -3):,.0f} unknowns. "
        f"`--method resolved` has no error of the theory, and is the better choice for a single run; {check} compares "
        "the two."
    )
    return (note,)


def notes_on_meshing(method: Method) -> tuple[str, ...]:
    """Which holes are meshed without the case saying so, and what that means for an imperfection."""
    setting = method.setting
    zone = setting.zone
    notes = []
    if zone and zone.reasons:
        share = f"{100 * zone.share:.2g} % of the holes are" if zone.seams else "Every hole is"
        notes.append(f"{share} meshed, because of {_listed(zone.reasons)}.")
    elif setting.seeks_trouble and not zone:
        notes.append("No hole is meshed, since the part has no place at which homogenization is known to fail.")
    if setting.part.imperfection and method.meshed_share < 1:
        notes.append("structure.imperfection acts only on meshed holes. The homogenized lattice is perfect.")
    return tuple(notes)


def _listed(names: Sequence[str]) -> str:
    return "; ".join(dict.fromkeys(names))
