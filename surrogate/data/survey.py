"""Measuring, on the RVE itself, the scales of the region that structures reach."""

from dataclasses import replace

import numpy as np

from morphfe.fullorder.base.arrays import Array
from morphfe.fullorder.contact.holes import Holes
from morphfe.fullorder.laws.kinematics import AXIAL, SHEAR, VOLUMETRIC, frame_of, volume_ratio
from morphfe.fullorder.laws.law import Response
from morphfe.fullorder.laws.layout import H11, H22
from morphfe.fullorder.rve.buckling import LOADINGS, buckling_strain
from morphfe.fullorder.rve.solver import RveSolver
from morphfe.surrogate.data.contact import TYPICAL_DEPTH, ContactScales
from morphfe.surrogate.data.region import StateRegion
from morphfe.surrogate.data.walkers import SAMPLE_TOLERANCE, RveWalkers

_AMPLITUDES = np.linspace(0, 0.3, 13)  # in l. The holes of any cell have closed before the last
_PRESSURES = np.array([0.4, 0.8, 1.2, 1.8, 2.6, 4.0])  # those that are tried, over the buckling pressure
_STRIDES = 2  # from one amplitude to the next
_STRAIN_WITHOUT_BUCKLING = 0.03  # about where common cells buckle
_SMALLEST_VOLUME = 0.55  # det F at which the holes of the paper's cell close
_STRIDES_TO_NEARLY_CLOSED = 5
_STRIDES_TO_DENSE = 40  # in which the first touch is looked for
_STRIDES_TO_TYPICAL = 6


def _pressure_of(stress: Array) -> float:
    return float(-(stress[H11] + stress[H22]) / 2)


def _pressure_at(solver: RveSolver, strain: float, loading: tuple[int, ...]) -> float:
    states = solver.layout.unpatterned(strain * np.array([loading]))
    return _pressure_of(solver.respond(states).stress[0])


def _buckling_pressure(solver: RveSolver) -> float:
    """The pressure under the first of the loadings that buckles the cell."""
    for loading in LOADINGS.values():
        strain = buckling_strain(lambda states: solver.respond(states, SAMPLE_TOLERANCE), solver.layout, loading)
        if np.isfinite(strain):
            return _pressure_at(solver, strain, loading)
    return _pressure_at(solver, _STRAIN_WITHOUT_BUCKLING, LOADINGS["equal compression"])


def _is_sound(walkers: RveWalkers, holes: Holes, rows: Array) -> Array:
    """Which of the RVEs `rows` have open holes."""
    states = walkers.states[rows]
    displacements = walkers.solver.plan.displacements(states, walkers.memory.periodic[rows])
    crossed = holes.crossed(walkers.solver.cell.mesh.nodes + displacements).any(axis=1)
    return ~crossed & (volume_ratio(states) > _SMALLEST_VOLUME)


def _plain_patterns(n_modes: int) -> Array:
    """Unit vectors (n + 1, n): every mode alone, and all together."""
    return np.vstack([np.eye(n_modes), np.ones(n_modes) / np.sqrt(n_modes)])


def _open_region(solver: RveSolver) -> StateRegion:
    """Grow uniform patterns under several pressures, and note the pressure at which each needs no force of its own."""
    cell = solver.cell
    critical = _buckling_pressure(solver)
    if not cell.n_modes:
        return StateRegion(cell.layout, _AMPLITUDES[:2].tolist(), [critical, critical])

    # One RVE for each pressure and each pattern.
    patterns = _plain_patterns(cell.n_modes)
    directions = np.repeat(patterns, len(_PRESSURES), axis=0)
    walkers = RveWalkers(solver, len(directions))
    targets = np.zeros((len(directions), cell.layout.size))
    targets[:, VOLUMETRIC] = -critical * np.tile(_PRESSURES, len(patterns))
    holes = Holes(cell.mesh, cell.identity)
    pressures = [critical]
    for amplitude in _AMPLITUDES[1:]:
        targets[:, cell.layout.v] = amplitude * directions
        response = walkers.walk(targets, _STRIDES)
        force = np.abs((cell.layout.amplitudes(response.stress) * directions).sum(axis=1))
        balanced = np.nan_to_num(force, nan=np.inf).reshape(len(patterns), -1).argmin(axis=1)
        rows = balanced + len(_PRESSURES) * np.arange(len(patterns))
        sound = response.stable[rows] & _is_sound(walkers, holes, rows)
        if sound.any():
            pressures.append(float(critical * _PRESSURES[balanced[sound]].mean()))
        else:
            pressures.append(pressures[-1])
            if len(pressures) > 2:
                break
    return StateRegion(cell.layout, _AMPLITUDES[: len(pressures)].tolist(), pressures)


def _compressed(walkers: RveWalkers, strains: Array | float, strides: int) -> Response:
    """Take `walkers` with a prescribed stretch to equal compression by these `strains`, with free amplitudes."""
    targets = np.zeros(walkers.targets.shape)
    targets[:, VOLUMETRIC] = strains
    return walkers.walk(targets, strides)


def _first_closed(walkers: RveWalkers, dense: float) -> int | None:
    """Compress `walkers` until the walls of one touch, and return it; None if all give way before."""
    for strains in np.linspace(walkers.targets[:, VOLUMETRIC], dense, _STRIDES_TO_DENSE):
        response = _compressed(walkers, strains, strides=1)
        closed = np.flatnonzero(response.stable & response.in_contact)
        if len(closed):
            return int(closed[strains[closed].argmax()])
        if not response.stable.any():
            break
    return None


def _contact_scales(solver: RveSolver, region: StateRegion) -> ContactScales | None:
    """None if no pattern closes the holes."""
    cell = solver.cell
    solid_share = cell.solid_share
    dense = float(2 * (np.sqrt(solid_share) - 1))
    patterns = _plain_patterns(region.n_modes)
    walkers = RveWalkers(solver, len(patterns))
    walkers.walk(region.nearly_closed(patterns), _STRIDES_TO_NEARLY_CLOSED)
    walkers.prescribe_stretch()
    first = _first_closed(walkers, dense)
    if first is None:
        return None
    first_contact = float(walkers.targets[first, VOLUMETRIC])
    amplitude = float(np.linalg.norm(walkers.states[first, cell.layout.v]))

    _compressed(walkers, first_contact + TYPICAL_DEPTH * (dense - first_contact), _STRIDES_TO_TYPICAL)
    stress = walkers.response.stress[first]  # the last that was solved
    rest = np.zeros((1, cell.layout.size))
    _, (hessian,) = frame_of(rest, cell.layout).push_forward(rest, solver.rest_tangent[None])
    return ContactScales(
        first_contact=first_contact,
        amplitude=amplitude,
        dense=dense,
        buckling_pressure=region.pressures[0],
        contact_pressure=max(_pressure_of(stress), region.pressures[-1]),
        axial_stiffness=float(hessian[AXIAL, AXIAL]),
        shear_stiffness=float(hessian[SHEAR, SHEAR]),
    )


def survey(solver: RveSolver) -> StateRegion:
    """The region of the solver's cell. With contact it goes on past the closing of the holes, if they do close."""
    cell = solver.cell
    if cell.is_graded:
        solvers = (RveSolver(cell.member(offsets), uniform=solver.uniform) for offsets in cell.interpolant.points)
        members = tuple(replace(survey(each), layout=cell.layout) for each in solvers)
        closing = next((each for each in members if each.contact), members[0])
        return replace(closing, family=cell.family, members=members)
    region = _open_region(solver.without_contact)
    return replace(region, contact=_contact_scales(solver, region)) if solver.contact and region.n_modes else region
