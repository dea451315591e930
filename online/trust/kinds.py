"""The kinds of parts that the survey tells apart. It measures the error of each.

No figure of an error stands here: only what to look at, and what to tell the user.
"""

from collections.abc import Callable
from typing import NamedTuple

from morphfe.fullorder.laws.layout import PATTERNED_FROM
from morphfe.online.trust.facts import Facts

MESH_EVERY_HOLE = 'Set [structure] resolve = "auto" to mesh the holes there.'
_REFINE = "Use smaller elements, above all along the edges."
_SPREAD = f"Spread it over the edge of a solid [[region]]. {MESH_EVERY_HOLE}"

# As in `HoleField.steepness`.
STEEP_GRADING = 0.16  # an endless lattice is then 0.8 % off, and 2.1 % at twice as much
_JUMP = 0.4
_THIN_LAYER = 6  # a band's width over its height, from which the ends of a weak layer hardly feel each other

_WIDE = 12  # holes
_ABOUT_TO_BUCKLE = 0.1  # the share of d2W/dv2 that is left
_DEVELOPED = 0.1  # an amplitude, in l
_DEEP = 0.17  # ordinary holes close at about 0.19
_LARGE_STRAIN = 0.2  # the edges' constants come from far smaller ones
_MANY_CLOSED = 0.1  # of the points
_WIDE_BAND = 1.5  # times as wide as it is high
_FALL = 0.012  # of the largest force
_SOFTENING = 0.05  # of the secant stiffness
_FLAT = 1.5  # the tangent compliance over the secant one
_STEEP = 0.22  # the energy of the change in strain over one l, as a share of the whole
_ROUGH = 0.05  # the same between neighbouring elements
_DECAY = 3.4  # in l: the pattern rises from a clamp within about so much
_ONE_ELEMENT = 1.5  # across the part
_TWO_ELEMENTS = 2.2
_LIMP_STUBS = 0.06  # their share of the energy. Those at a corner differ from the strip's, which then shows
_LIFTED = 0.25  # of an edge
_FEELS_A_POINT = 0.05  # a force, over the lattice's mean stress times l


class PartKind(NamedTuple):
    """`reason` and `mend` are for the note of a run."""

    applies: Callable[[Facts], float]
    reason: str
    mend: str = MESH_EVERY_HOLE


def _is_patterned(facts: Facts) -> bool:
    return facts["amplitude"] > PATTERNED_FROM


def _may_be_patterned(facts: Facts) -> bool:
    """The real part may begin a little before the homogenized one."""
    return _is_patterned(facts) or facts["stiffness_left"] < _ABOUT_TO_BUCKLE


def _is_held_back(facts: Facts) -> bool:
    """The endless lattice would have buckled. A glued block of thick ligaments was thus 16 % off."""
    return facts["stiffness_left"] < 0 and not _is_patterned(facts) and facts["strain"] > _LARGE_STRAIN


def _softens_without_pattern(facts: Facts) -> float:
    return facts["other_holes"] and facts["softening"] > _SOFTENING and not _is_patterned(facts)


def _has_few_elements(facts: Facts) -> bool:
    """Two quadratic elements can follow a bent part, but not its amplitudes."""
    has_amplitudes = _is_patterned(facts) or facts["other_holes"]
    return facts["width"] < (_TWO_ELEMENTS if has_amplitudes else _ONE_ELEMENT) * facts["edge_element"]


def _may_form_patches(facts: Facts) -> float:
    return (facts["band"] > _WIDE_BAND and facts["lopsided"]) or (facts["band"] > _THIN_LAYER and facts["grading"])


def _is_narrow_or_unusual(facts: Facts) -> float:
    is_rough = facts["width"] < _WIDE or facts["edge_element"] > _DECAY or facts["strain"] > _LARGE_STRAIN
    return is_rough or facts["other_holes"] or facts["modes"] > 1


# A part may be of several kinds. In the survey it counts for the first, so the gravest come first.
# These have parts of their own there, which count for no others.
LAB_KINDS = {
    "unstable branch": PartKind(lambda facts: facts["unstable"], "the path follows an unstable branch"),
    "indented": PartKind(lambda facts: facts["indented"], "a tool presses on single walls and ligaments"),
    "closed faces": PartKind(lambda facts: facts["closed_faces"], "two faces of the lattice press on each other"),
    "sucked edge": PartKind(
        lambda facts: facts["hole_pressure"] and facts["open_edge"], "the pressure in the holes bends the outer wall"
    ),
    "hole pressure": PartKind(lambda facts: facts["hole_pressure"], "the holes have a pressure"),
    "rough platen": PartKind(lambda facts: facts["rough_platen"], "a rough platen holds an edge, which may slip"),
    "smooth platen": PartKind(lambda facts: facts["smooth_platen"], "the wall at a smooth platen may lift off it"),
}
# These too. A graded part counts for them only if its other kinds leave them something to show.
GRADED_KINDS = {
    "steep grading": PartKind(lambda facts: facts["grading"] > STEEP_GRADING, "the holes change quickly"),
    "graded": PartKind(lambda facts: facts["grading"], "the holes change over the part"),
}
KINDS = (
    LAB_KINDS
    | GRADED_KINDS
    | {
        "pressed edge": PartKind(
            lambda facts: facts["pressed_edge"],
            "a load acts across a free edge, whose outer wall sags between the ligaments",
            _SPREAD,
        ),
        "near collapse": PartKind(
            lambda facts: facts["magnification"] > _FLAT,
            "the curve is flat under a given load, which magnifies every error",
            f"Prescribe the displacement instead. {MESH_EVERY_HOLE}",
        ),
        "many closed holes": PartKind(lambda facts: facts["touching"] > _MANY_CLOSED, "many holes have closed"),
        "closed holes": PartKind(lambda facts: facts["touching"], "some holes have closed"),
        "softening": PartKind(
            _softens_without_pattern,
            "the part softens without its pattern, in a way for which the theory has no length",
        ),
        "punch": PartKind(
            lambda facts: facts["punch"], "a support or a solid ends in the middle of an edge, like a punch"
        ),
        "coarse mesh": PartKind(
            lambda facts: _is_patterned(facts) and facts["edge_element"] > _DECAY,
            "the elements are too large for the pattern's rise from the edges",
            _REFINE,
        ),
        "few elements": PartKind(
            _has_few_elements,
            "too few elements span the part",
            _REFINE,
        ),
        "patches": PartKind(
            _may_form_patches,
            "the real part's pattern may start with opposite signs at its ends, and meet in a stiff wall",
        ),
        "falling force": PartKind(
            lambda facts: facts["drop"] > _FALL, "the force falls, as when a part sways or rows collapse"
        ),
        "skin": PartKind(
            lambda facts: facts["skin"] and _may_be_patterned(facts), "a thin skin wrinkles with the pattern"
        ),
        "linear elements": PartKind(
            lambda facts: facts["linear_elements"] and facts["strain_jumps"] + facts["pattern_jumps"] > _ROUGH,
            "linear elements are too large for these strains",
            "Use Q8G4 or T6G3, or smaller elements.",
        ),
        "steep strain": PartKind(
            lambda facts: facts["strain_gradient"] > _STEEP, "the strain changes much from hole to hole"
        ),
        "other holes": PartKind(
            lambda facts: facts["other_holes"] and facts["amplitude"] > _DEVELOPED,
            "the pattern is well developed, in holes that are not all round and equal",
        ),
        "several modes": PartKind(
            lambda facts: facts["modes"] > 1 and facts["width"] < _WIDE, "the part is narrow, and has several modes"
        ),
        "deep pattern": PartKind(lambda facts: facts["amplitude"] > _DEEP, "the holes are about to close"),
        "narrow or unusual": PartKind(
            _is_narrow_or_unusual,
            "the part is narrow, coarsely meshed or much strained, or its lattice is not a square one of equal round "
            "holes",
        ),
        "patterned": PartKind(_may_be_patterned, "the part patterns"),
        "any part": PartKind(lambda facts: True, "homogenization is an approximation"),
    }
)


# Kinds on which the theory fails all over a part, so that no zone mends them. The words fit after "because of".
UNMENDED_KINDS = {
    "unstable branch": "an unstable branch",
    "near collapse": "a flat curve under a given load",
    "closed holes": "holes in contact",
    "softening": "a part that softens without its pattern",
    "few elements": "too few elements across the part",
    "falling force": "a falling force",
    "linear elements": "linear elements that are too large",
    "several modes": "a narrow part with several modes",
    "deep pattern": "holes that are about to close",
}

# Kinds of which the survey has no part, or none that the theory could get right.
GAPS = (
    PartKind(
        lambda facts: facts["misheld"],
        "a support's v is not what its cut through the lattice demands",
        'Set [cell] theory = "corrected", and leave v out.',
    ),
    PartKind(
        lambda facts: facts["point_load"] or facts["point_force"] > _FEELS_A_POINT,
        "a force acts at a point, where single ligaments or single elements decide the answer",
        _SPREAD,
    ),
    PartKind(
        lambda facts: facts["stub_bending"] > _LIMP_STUBS,
        "much of the displacement is the bending of loose stubs under their load",
        _SPREAD,
    ),
    PartKind(
        lambda facts: facts["odd_edges"],
        "some edges are curved or oblique to the lattice, and have no term",
        MESH_EVERY_HOLE,
    ),
    PartKind(
        lambda facts: facts["stretched_clamp"], "a clamped edge is stretched along itself, for which it has no term"
    ),
    PartKind(lambda facts: facts["lifted"] > _LIFTED, "a patterned edge has left the tool that was taken to hold it"),
    PartKind(lambda facts: facts["grading"] > _JUMP, "the holes change abruptly"),
    PartKind(_is_held_back, "only the edges hold the pattern back, at a strain too large for their constants"),
    PartKind(lambda facts: facts["odd_solids"], "a thin solid region is uneven, or lies inside the lattice"),
    PartKind(lambda facts: facts["inner_support"], "a support or a load acts inside the lattice"),
    PartKind(lambda facts: facts["materials"] > 1, "the cell has several materials"),
)


class Limit(NamedTuple):
    """A fact that must keep to the range of the survey's parts. {value} and {limit} stand for numbers."""

    too_low: str | None
    too_high: str | None
    mend: str = MESH_EVERY_HOLE


LIMITS = {
    "width": Limit("the part is only {value} holes across, and the survey has none below {limit}", None),
    "edge_element": Limit(
        None,
        "elements at the edges are {value} holes deep, with linear ones counted twice, and the survey's up to {limit}",
        "Use smaller elements there; structure.edge_size grades a rectangle.",
    ),
    "solid_share": Limit(*["a share of {value} of the cell is solid, and the survey's cells end at {limit}"] * 2),
    "strain": Limit(None, "the lattice is strained by {value}, and the survey's parts by up to {limit}"),
    "modes": Limit(None, "the cell has {value} modes, and the survey's up to {limit}"),
}


def kinds_of(facts: Facts) -> list[str]:
    """The gravest comes first."""
    return [name for name, kind in KINDS.items() if kind.applies(facts)]


def unmended_kinds_of(facts: Facts) -> list[str]:
    return [name for name in UNMENDED_KINDS if KINDS[name].applies(facts)]
