"""RVEs that are unstable, or whose pattern has turned away from its modes."""

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.laws.kinematics import rotation_angle
from morphfe.online.structure.domain import Domain, DomainState
from morphfe.online.structure.terms import Finding, Trial

_LARGEST_ROTATION = 0.65  # rad: d2W/dv2 is then off by more than half


def worst_point(points: DomainState, severity: Array, message: str) -> Finding | None:
    """The point with the largest `severity` (m,), if any is positive. {count} stands for the number of those."""
    count = np.count_nonzero(severity > 0)
    if not count:
        return None
    return Finding(points.place(int(severity.argmax())), message.replace("{count}", str(count)))


def unstable_rve(domain: Domain, trial: Trial) -> Finding | None:
    message = (
        "An RVE is unstable {where} ({count} in all), in a way that the modes do not describe. The results are too "
        "stiff. `morphfe modes` finds a cell's modes."
    )
    points = domain.at(trial)
    return worst_point(points, ~points.response.stable, message)


def rotated_pattern(domain: Domain, trial: Trial) -> Finding | None:
    message = (
        f"The pattern is rotated by more than {_LARGEST_ROTATION} rad {{where}}, and the paper's modes do not rotate "
        'with it. Set [cell] theory = "corrected", or kinematics = "corotational".'
    )
    points = domain.at(trial)
    excess = np.abs(rotation_angle(points.states)) - _LARGEST_ROTATION
    return worst_point(points, points.layout.is_patterned(points.states) * excess, message)
