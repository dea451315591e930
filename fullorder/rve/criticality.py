"""How near the lattice is, in one state, to buckling in a way that a two-scale run cannot describe.

The *criticality* of a Bloch wave is the share of its stiffness that the stress has taken away. It grows about in
proportion to the load, and is 1 where the wave buckles. The macro fields follow the waves with k -> 0: the modes, their
slow modulations, and the part's own sway. So a shorter wave matters only if it has buckled, well ahead of all those.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.laws.layout import H
from morphfe.fullorder.rve.bank import Guide
from morphfe.fullorder.rve.bloch import (
    LONG_WAVE_ANGLES,
    PERIODIC,
    in_words,
    lattice_of,
    long_waves,
    smallest_repeat,
    wavelength,
)
from morphfe.fullorder.rve.constants.cache import Entry, remembered
from morphfe.fullorder.rve.newton import STRICT
from morphfe.fullorder.rve.solver import RveSolver

AHEAD = 1.1  # the least ratio of criticalities that counts: the edges of a part delay buckling by about as much

# Those that repeat with two or three cells, and with four along a period. The likeliest to be softest lead.
_SHORT_WAVES = np.array([[3, 0], [0, 3], [6, 6], [6, 0], [0, 6], [4, 0], [0, 4], [4, 4], [4, 8]]) / 12

_TOLERANCE = 1e-3  # the last Newton step of an RVE, in l: what is left after it does not show in a criticality
_SLIGHT_STRAIN = 1e-4  # at which even the thinnest ligaments are far from buckling
_SYMMETRIC_STRAINS = np.array([[1, 0, 0, 0], [0, 0, 0, 1], [0, 1, 1, 0]])  # as H


class WaveVerdict(NamedTuple):
    """Both are None if longer waves have buckled as well, or if the state has no solution with open holes."""

    criticality: float | None = None  # of the waves that a run does not describe, until one counts as buckled
    pattern: str | None = None  # that one, in words


def _criticality_of_modes(solver: RveSolver, offsets: Array, response: Response) -> float:
    if not solver.cell.n_modes:
        return 0.0
    amplitudes = solver.layout.v
    at_rest = solver.respond(solver.layout.at_rest(offsets)).tangent[0] if offsets.size else solver.rest_tangent
    shares = eigvalsh(response.tangent[0, amplitudes, amplitudes], at_rest[amplitudes, amplitudes])
    return float(1 - shares[0])


def _judged(solver: RveSolver, offsets: Array, response: Response, displacement: Array) -> WaveVerdict:
    """On a stable RVE with the nodal `displacement` (nodes, 2) and the geometry `offsets` (1, p)."""
    cell = solver.cell.member(offsets[0])
    stiffness = lattice_of(cell).stiffness(displacement)
    unstressed = lattice_of(cell).unstressed_stiffness(displacement)
    if stiffness is None or unstressed is None:
        return WaveVerdict()

    def stay_below(criticality: float, waves: Array) -> bool:
        return stiffness.less(1 - criticality, unstressed).resists(waves)

    wave, share = stiffness.softest(unstressed, _SHORT_WAVES)
    criticality = 1 - share
    if criticality > AHEAD:
        if not stay_below(criticality / AHEAD, long_waves(cell, LONG_WAVE_ANGLES)):
            return WaveVerdict()
        length = wavelength(cell, wave) * cell.units.length
        return WaveVerdict(
            pattern=f"it spans {in_words(smallest_repeat(wave))} cells, with a wavelength of {length:.3g}"
        )
    if stay_below(AHEAD * max(criticality, _criticality_of_modes(solver, offsets, response)), PERIODIC[None]):
        return WaveVerdict(criticality)
    return WaveVerdict(1 - stiffness.share_of(unstressed, PERIODIC))  # a mode is missing


def judge(solver: RveSolver, state: Array, guide: Guide | None = None, tolerance: float = _TOLERANCE) -> WaveVerdict:
    """On the endless lattice in a `state` (1, k) of the solver, without grad v."""
    guess = guide.guess(solver.plan, state) if guide else None
    response, displacements = solver.solve(state, tolerance, guess)
    if not response.solved[0] or response.in_contact[0]:
        return WaveVerdict()
    if not response.stable[0]:
        return WaveVerdict(pattern="it repeats with the cell")
    return _judged(solver, state[:, solver.layout.geometry], response, displacements[0])


def criticality_per_stress(solver: RveSolver, direction: tuple[int, ...]) -> float:
    """Near rest, for each unit of the norm of a stress with this `direction` (S11, S22, S12). It is cached."""

    def compute() -> Entry:
        s11, s22, s12 = direction
        stress = np.array([s11, s12, s12, s22])
        stiffness = _SYMMETRIC_STRAINS @ solver.rest_tangent[H, H] @ _SYMMETRIC_STRAINS.T
        strain = np.linalg.solve(stiffness, _SYMMETRIC_STRAINS @ stress) @ _SYMMETRIC_STRAINS
        scale = _SLIGHT_STRAIN / np.linalg.norm(strain)
        verdict = judge(solver, solver.layout.unpatterned(scale * strain[None]), tolerance=STRICT)
        criticality = AHEAD if verdict.criticality is None else verdict.criticality
        return {"criticality": float(criticality / np.linalg.norm(scale * stress))}

    subject = "_".join(map(str, ("waves", solver.plan.constraint_count, *direction)))
    return remembered(solver.cell, subject, compute)["criticality"]
