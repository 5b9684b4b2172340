"""The regressors of the next state: scaled polynomials of a window z = [u_k, x_k, u_k-1, x_k-1, ...]."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .basis import Basis, Monomial, monomials
from .cost import wrap
from .transitions import Array

BUDGET = 260  # features; a refit costs the cube of this
REACH = 1.0  # half-ranges beyond the data over which curvature is extrapolated


def _terms(current: int, total: int) -> list[Monomial]:
    """All linear terms, then whole groups of nonlinear ones, the likelier first, as far as the budget goes."""
    now, everything = range(current), range(total)
    groups = [
        monomials(now, 2),
        [(i,) * 3 for i in now],
        monomials(now, 3),
        [(i,) * power for i in now for power in (4, 5)],
        monomials(everything, 2),
        monomials(now, 4),
        [(i,) * power for i in now for power in (6, 7)],
        monomials(now, 5),
    ]
    terms = [(), *monomials(everything, 1)]
    for group in groups:
        extended = list(dict.fromkeys(terms + group))
        if len(extended) <= BUDGET:
            terms = extended
    return terms


class Features:
    """Maps windows to features, scaled so that the data `z` spans ±1 whatever its units.

    Past states enter as differences, and an angle as its sine and cosine, so the wrap leaves no seam.
    """

    def __init__(self, z: Array, n: int, m: int, angles: Sequence[int]) -> None:
        self.n, self.m, self.angles = n, m, list(angles)
        self._angle_columns = [m + i for i in angles]
        self._past_states = np.arange(z.shape[1]).reshape(-1, m + n)[1:, m:]
        self._heading = np.angle(np.exp(1j * z[:, self._angle_columns]).sum(axis=0))
        self.current = len(angles) + m + n  # variables that describe tick k itself

        raw = self._variables(z)
        self._centre = (raw.max(axis=0) + raw.min(axis=0)) / 2
        self._scale = np.ptp(raw, axis=0) / 2
        sines = [len(angles) + column for column in self._angle_columns]
        self._scale[: len(angles)] = self._scale[sines]  # over a small arc the cosine barely moves
        self._scale[self._scale == 0] = 1.0
        self.half_range = self._scale[len(angles) : self.current]  # of [u, x]
        self.basis = Basis(_terms(self.current, raw.shape[1]))
        scaled = (raw - self._centre) / self._scale
        self._low = self._high = scaled[0]
        self._cover(scaled)

    def _variables(self, z: Array) -> Array:
        if self._past_states.size:
            steps = wrap(z[:, self._past_states - self.m - self.n] - z[:, self._past_states], self.angles)
            z = z.copy()
            z[:, self._past_states] = steps
        if self.angles:
            turn = z[:, self._angle_columns] - self._heading
            z = np.concatenate([np.cos(turn), z], axis=1)
            z[:, len(self.angles) :][:, self._angle_columns] = np.sin(turn)
        return z

    def scaled(self, z: Array) -> Array:
        return (self._variables(z) - self._centre) / self._scale

    def place(self, z: Array) -> Array:
        """Coordinates in which to measure the distance between windows (k, d)."""
        return self.scaled(z)[:, : self.current]

    def cover(self, z: Array) -> None:
        """Count the windows `z` as part of the data from now on."""
        self._cover(self.scaled(z))

    def _cover(self, scaled: Array) -> None:
        self._low = np.minimum(self._low, scaled.min(axis=0))
        self._high = np.maximum(self._high, scaled.max(axis=0))
        half = (self._high - self._low)[:, None] / 2
        self._floor, self._ceiling = self._low[:, None] - REACH * half, self._high[:, None] + REACH * half

    def outside(self, z: Array) -> bool:
        """Whether the window's current state lies beyond the data's range by more than a twentieth of it."""
        point = self.scaled(z[None])[0]
        beyond = np.abs(2 * point - self._low - self._high) > 1.1 * (self._high - self._low)
        beyond[len(self.angles) : len(self.angles) + self.m] = False
        return bool(beyond[: self.current].any())

    def __call__(self, z: Array) -> Array:
        """Features (F, k) of windows (k, d). Far from the data only the linear ones keep growing."""
        scaled = self.scaled(z).T
        features = self.basis(np.minimum(np.maximum(scaled, self._floor), self._ceiling))
        features[1 : 1 + len(scaled)] = scaled
        return features
