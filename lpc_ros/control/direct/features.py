"""The critic's and the actor's polynomial features, and their values on the pool.

Samples run along the last axis, in the units of the `Design`.
"""

from __future__ import annotations

import itertools

import numpy as np

from lpc_ros.control.basis import Basis, Monomial, differentiate
from lpc_ros.control.direct.design import Bases, Design, identifiable
from lpc_ros.control.direct.kernel import Derivatives, Points, Products
from lpc_ros.control.learning.pool import Pool
from lpc_ros.control.transitions import Array


class Expansion:
    """Expands critics with these terms, over n states and m inputs, to second order in u.

    `derivatives` does so from the values of `basis`. Curvature below `floor` is raised to it, because the
    actor would follow negative curvature without end. `exact` says that the critic is quadratic in u.
    """

    def __init__(self, terms: list[Monomial], n: int, m: int, floor: float) -> None:
        inputs = range(n, n + m)
        self.exact = all(sum(variable >= n for variable in term) <= 2 for term in terms)
        orders = [(), *((i,) for i in inputs), *itertools.product(inputs, inputs)]
        features: dict[Monomial, int] = {}
        entries, factors = [], []
        for (row, order), (source, term) in itertools.product(enumerate(orders), enumerate(terms)):
            factor, result = differentiate(term, order)
            # An exact expansion is made about u = 0, where whatever still contains u vanishes.
            if factor and not (self.exact and max(result, default=0) >= n):
                entries.append((row, features.setdefault(result, len(features)), source))
                factors.append(factor)
        self.basis = Basis(list(features))
        uniform = max(map(len, terms)) <= 2
        self.derivatives = Derivatives(entries, factors, m, len(features), len(terms), floor, uniform)


def distinct_products(terms: list[Monomial]) -> Products:
    """Many pairs of monomials have the same product, as x·xu and x²·u, which is then summed only once."""
    found: dict[Monomial, tuple[int, int, int]] = {}
    which = np.empty((len(terms), len(terms)), dtype=np.intp)
    for a, b in itertools.combinations_with_replacement(range(len(terms)), 2):
        product = tuple(sorted(terms[a] + terms[b]))
        which[a, b] = which[b, a] = found.setdefault(product, (len(found), a, b))[0]
    return Products([pair for _, *pair in found.values()], which)


class Features:
    """One pair of bases, and after `update` their values on the samples.

    `phi` is the critic's on (x, u), and `before` and `after` are the points x and x⁺. `measured` is that pair
    for the pool alone. If the pool cannot identify the terms that a reference needs, the samples are
    `mirrored`: they go on with the images (-x, -u, -x⁺), and end with the origin. To first order, those are
    true of any plant that rests at the origin.
    """

    def __init__(self, bases: Bases, design: Design, n: int, m: int) -> None:
        self.critic, self.actor = Basis(bases.critic), Basis(bases.actor)
        self.expansion = Expansion(bases.critic, n, m, design.floor)
        self.products = distinct_products(bases.critic)
        self.degree = int(self.critic.degrees.max())
        self.ridge: Array = np.where(self.critic.degrees > 2, float(design.ridge), 0.0)
        # 1 for each term that only a reference needs
        self.critic_tracks = np.array([term not in design.regulating.critic for term in bases.critic], float)
        self.actor_tracks = np.array([term not in design.regulating.actor for term in bases.actor], float)
        self.low_terms = int(np.sum(self.critic.degrees <= 2))  # up to the second degree
        self.low_tracking_terms = float(self.critic_tracks @ (self.critic.degrees <= 2))
        self.mirrored = bool(self.critic_tracks.any())  # until the pool proves to be enough
        self._design, self._n, self._m = design, n, m
        self._version: int | None = None

    def update(self, pool: Pool) -> None:
        if pool.version == self._version:
            return
        z, after = self._design.scale(np.hstack([pool.x, pool.u])), self._design.scale(pool.x_next)
        self.before, self.after = self.measured = self.points(z[: self._n]), self.points(after)
        self.mirrored = self.mirrored and not identifiable(self.critic.terms, z, self._n)
        if self.mirrored:
            z, after = (np.hstack([each, -each, 0 * each[:, :1]]) for each in (z, after))
            self.before, self.after = self.points(z[: self._n]), self.points(after)
        self.phi = self.critic(z)
        self._version = pool.version

    def points(self, x: Array, about: Array | None = None) -> Points:
        """The states x (n, k), for expanding the critic about the inputs `about` (m, k), or about zero."""
        z = x
        if not self.expansion.exact:
            z = np.vstack([x, np.zeros((self._m, x.shape[1])) if about is None else about])
        return Points(x, self.actor(x), self.expansion.basis(z), about)
