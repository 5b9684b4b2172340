"""Polynomial features."""

from __future__ import annotations

import functools
import itertools
import re
from collections.abc import Iterable, Sequence

import numpy as np

from lpc_ros.control.transitions import Array

Monomial = tuple[int, ...]  # the variables to multiply, in order: (0, 0, 2) is z0² z2, and () is 1
Row = tuple[int, ...]


def monomials(variables: Iterable[int], degree: int) -> list[Monomial]:
    """Every monomial of exactly this degree.

    >>> monomials(range(2), 2)
    [(0, 0), (0, 1), (1, 1)]
    """
    return list(itertools.combinations_with_replacement(variables, degree))


def parse_monomial(text: str, names: Sequence[str]) -> Monomial:
    """Read a product of powers of the variables `names`, or '1'.

    >>> parse_monomial("x1^2*u1", ["x1", "x2", "u1"])
    (0, 0, 2)
    """
    term: list[int] = []
    factors = re.sub(r"\s*(\^|\*\*)\s*", "^", text).replace("*", " ").split()
    for factor in [] if factors == ["1"] else factors or [""]:
        match = re.fullmatch(r"(\w+)(?:\^(\d\d?))?", factor)
        if not match or match[1] not in names:
            raise ValueError(f"{text!r} is not a product of {', '.join(names)}, such as '{names[0]}^2'")
        term += [names.index(match[1])] * int(match[2] or 1)
    return tuple(sorted(term))


def format_monomial(term: Monomial, names: Sequence[str]) -> str:
    """The inverse of `parse_monomial`.

    >>> format_monomial((0, 0, 2), ["x1", "x2", "u1"])
    'x1^2*u1'
    """
    powers = {names[variable]: term.count(variable) for variable in term}
    return "*".join(name + f"^{power}" * (power > 1) for name, power in powers.items()) or "1"


def differentiate(term: Monomial, variables: Iterable[int]) -> tuple[int, Monomial]:
    """The derivative by each of `variables` in turn, as a coefficient and a monomial.

    >>> differentiate((0, 2, 2), [2])
    (2, (0, 2))
    """
    coefficient, factors = 1, list(term)
    for variable in variables:
        coefficient *= factors.count(variable)
        if coefficient:
            factors.remove(variable)
    return coefficient, tuple(factors)


class Basis:
    """Evaluates a list of monomials. Variables and features run along the first axis.

    >>> Basis([(), (0,), (0, 1, 1)])(np.array([2.0, 3.0])).tolist()
    [1.0, 2.0, 18.0]
    """

    def __init__(self, terms: Sequence[Monomial]) -> None:
        self.terms = list(terms)
        self.degrees = np.array([len(term) for term in terms])
        depth = max(1, self.degrees.max())
        self._factors = list(np.array([term + (-1,) * (depth - len(term)) for term in terms]).T.copy())

    def __len__(self) -> int:
        return len(self.terms)

    def __call__(self, z: Array) -> Array:
        """The features (len(self), ...) of the points z (variables, ...)."""
        padded = np.empty((len(z) + 1, *z.shape[1:]))
        padded[:-1], padded[-1] = z, 1.0  # the factor -1 pads the shorter terms
        features = padded.take(self._factors[0], axis=0)
        for factor in self._factors[1:]:
            features *= padded.take(factor, axis=0)
        return features

    def derivative(self, z: Array, variables: Sequence[int]) -> Array:
        """The features' derivatives by each of `variables` in turn.

        >>> Basis([(0,), (0, 1, 1)]).derivative(np.array([2.0, 3.0]), [1]).tolist()
        [0.0, 12.0]
        """
        factors, basis = _derivatives(tuple(self.terms), tuple(variables))
        return (factors * basis(z).T).T


@functools.lru_cache(maxsize=64)
def _derivatives(terms: tuple[Monomial, ...], variables: tuple[int, ...]) -> tuple[Array, Basis]:
    factors, lowered = zip(*(differentiate(term, variables) for term in terms), strict=True)
    return np.array(factors, dtype=float), Basis(lowered)


def product_table(bases: Sequence[Sequence[Monomial]]) -> tuple[list[Row], list[Row], list[list[Row]]]:
    """A recipe for several bases and their derivatives, in which each monomial costs one multiplication.

    Product 0 is 1, and each further one is a pair (an earlier product, a variable). Returns those pairs; for
    each basis, the product that each term is; and for each basis, the derivatives of its terms that are not
    zero, as (variable, term, coefficient, product) in order.

    >>> product_table([[(4, 4)]])
    ([(0, 4), (1, 4)], [(2,)], [[(4, 0, 2, 1)]])
    """
    pairs: list[Row] = []

    @functools.cache
    def product(term: Monomial) -> int:
        if term:
            pairs.append((product(term[:-1]), term[-1]))
        return len(pairs) if term else 0

    @functools.cache
    def slopes(term: Monomial) -> list[Row]:
        lowered = {variable: differentiate(term, [variable]) for variable in term}
        return [(variable, coefficient, product(rest)) for variable, (coefficient, rest) in lowered.items()]

    terms = [tuple(map(product, basis)) for basis in bases]
    derivatives: list[list[Row]] = [
        sorted((v, k, c, p) for k, term in enumerate(basis) for v, c, p in slopes(term)) for basis in bases
    ]
    return pairs, terms, derivatives
