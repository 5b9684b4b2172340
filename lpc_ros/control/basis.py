"""Polynomial features."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from .transitions import Array

Monomial = tuple[int, ...]  # the variables to multiply, in order: (0, 0, 2) is z0² z2, and () is 1


def monomials(variables: Iterable[int], degree: int) -> list[Monomial]:
    """Every monomial of exactly this degree.

    >>> monomials(range(2), 2)
    [(0, 0), (0, 1), (1, 1)]
    """
    return list(itertools.combinations_with_replacement(variables, degree))


class Basis:
    """Evaluates a list of monomials. Variables and features run along the first axis.

    >>> Basis([(), (0,), (0, 1, 1)])(np.array([2.0, 3.0])).tolist()
    [1.0, 2.0, 18.0]
    """

    def __init__(self, terms: Sequence[Monomial]) -> None:
        self.terms = list(terms)
        self.degrees = np.array([len(term) for term in terms])
        # Short monomials are padded with the index of a trailing 1.
        depth = max(1, self.degrees.max())
        self._factors = np.array([term + (-1,) * (depth - len(term)) for term in terms]).T.copy()

    def __len__(self) -> int:
        return len(self.terms)

    def __call__(self, z: Array) -> Array:
        """The features (len(self), ...) of the points z (variables, ...)."""
        padded = np.empty((len(z) + 1, *z.shape[1:]))
        padded[:-1], padded[-1] = z, 1.0
        return np.multiply.reduce(padded.take(self._factors, axis=0))
