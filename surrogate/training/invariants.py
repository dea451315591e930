"""The network's inputs: polynomials in the frame variables that the cell's symmetries leave unchanged.

Averaging a monomial over the group gives an invariant. One is kept if it is not a polynomial in those before it.
Monomials without grad v are averaged over the larger group, which makes the energy even in v exactly where it should
be.
"""

import itertools
from collections import defaultdict

import numpy as np

from morphfe.fullorder.cell.symmetry import Symmetries, on_frame
from morphfe.fullorder.support.arrays import Array
from morphfe.surrogate.model.polynomials import Monomial, Polynomial, product

Degrees = tuple[int, ...]  # in the stretch, the turn, the amplitudes and their gradients
_MOST_FEATURES = 90


def _variable_kinds(k: int) -> list[list[int]]:
    return [[0, 1, 2], [3], list(range(4, k, 3)), [i for i in range(4, k) if i % 3 != 1]]


def _degrees_by_importance(objective: bool) -> list[Degrees]:
    """In an objective cell the network never sees the turn alone, so high powers of it are its only way to learn how
    stiffness varies with it. Gradients are small in real states, so they come last where not all features fit."""
    wanted = [
        degrees
        for degrees in itertools.product(range(5), range(11), range(5), range(5))
        if 0 < np.dot(degrees, (1, 0.25, 1, 1.1)) < 4.72 and not (objective and degrees[1] and not any(degrees[2:]))
    ]
    return sorted(wanted, key=lambda degrees: (round(np.dot(degrees, (0.6, 0.35, 0.5, 1.2)), 6), degrees[::-1]))


def _averaged(term: Monomial, group: list[list[Polynomial]]) -> Polynomial:
    total: Polynomial = defaultdict(float)
    for substitution in group:
        for image, coefficient in product(substitution[variable] for variable in term).items():
            total[image] += coefficient / len(group)
    return {image: coefficient for image, coefficient in total.items() if abs(coefficient) > 1e-5}


def _substitutions(group: Array) -> list[list[Polynomial]]:
    return [[{(j,): c for j, c in enumerate(row.tolist()) if abs(c) > 1e-5} for row in m] for m in on_frame(group)]


class _Span:
    """Linearly independent polynomials in the given monomials."""

    def __init__(self, terms: list[Monomial]) -> None:
        self.terms, self.members, self.basis = terms, list[Polynomial](), np.zeros((0, len(terms)))

    def extend(self, polynomial: Polynomial) -> bool:
        vector = np.array([polynomial.get(term, 0.0) for term in self.terms])
        rest = vector - self.basis.T @ (self.basis @ vector)
        if new := bool(np.linalg.norm(rest) > 1e-3 * np.linalg.norm(vector)):
            self.members.append(polynomial)
            self.basis = np.vstack([self.basis, rest / np.linalg.norm(rest)])
        return new


def invariants(symmetries: Symmetries, objective: bool) -> list[Polynomial]:
    """Generators of low degree. If `objective`, the turn appears only in products with an amplitude or a gradient."""
    exact, uniform = _substitutions(symmetries.exact), _substitutions(symmetries.uniform)
    kinds, generators = _variable_kinds(symmetries.exact.shape[1]), list[tuple[Degrees, Polynomial]]()
    known: dict[Degrees, list[Polynomial]] = {}
    for degrees in _degrees_by_importance(objective):
        choices = [itertools.combinations_with_replacement(kind, degree) for kind, degree in zip(kinds, degrees)]
        span = _Span([tuple(sorted(itertools.chain(*parts))) for parts in itertools.product(*choices)])
        for lower, generator in generators:
            for other in known.get(tuple(np.subtract(degrees, lower).tolist()), []):
                span.extend(product([generator, other]))
        averages = (_averaged(term, exact if degrees[3] else uniform) for term in span.terms)
        generators += [(degrees, average) for average in averages if span.extend(average)]
        known[degrees] = span.members
        if len(generators) >= _MOST_FEATURES:
            break
    return [generator for _, generator in generators]
