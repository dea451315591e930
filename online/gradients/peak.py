"""The peak stress in the ligaments of a homogenized part, as a column that has a gradient."""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.rve.localization import micro_field
from morphfe.online.gradients.columns import Seed
from morphfe.online.methods.two_scale import TwoScale
from morphfe.online.results.ligaments import of_rves
from morphfe.online.results.microstructure import Microscope
from morphfe.online.structure.terms import Trial

PEAKS = 8  # points. A design that lowers one peak must see the next ones coming
_NUDGE = 1e-5


def _stresses(microscope: Microscope, states: Array) -> Array:
    """The largest principal one (m,) in each RVE; NaN where that has no solution."""
    members = map(microscope.run.cell.member_in, states)
    pairs = zip(members, microscope.deform(states))
    return np.array([micro_field(*pair).principal.max() if np.isfinite(pair[1]).all() else np.nan for pair in pairs])


def peak_seeds(method: TwoScale, microscope: Microscope, trial: Trial) -> list[tuple[float, Seed]]:
    """The stress in the user's units, and its seed, for each of the `PEAKS` most stressed points."""
    integration = method.domain.integration
    layout = method.domain.layout
    states = method.rve_states(trial)
    entries = layout.uniform_entries if method.theory.uniform else np.arange(layout.size)
    nudges = _NUDGE * np.vstack([np.zeros(layout.size), np.eye(layout.size)[entries]])
    unit = method.setting.units.stress
    found = []
    for row in np.resize(np.argsort(-of_rves(microscope, states)[:, 0]), PEAKS):
        stresses = _stresses(microscope, states[row] + nudges)
        on_states = np.zeros(states.shape)
        on_states[row, entries] = np.nan_to_num(stresses[1:] - stresses[0]) / _NUDGE
        slope = integration.forces(on_states / integration.weights[:, None], trial.fields.shape[1])
        found.append((unit * float(np.nan_to_num(stresses[0])), Seed(unit, slope, on_states=on_states)))
    return found
