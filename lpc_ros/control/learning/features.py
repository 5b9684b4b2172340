"""The regressors of the next state, as functions of a window z = [u_k, x_k, u_k-1, x_k-1, ...]."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lpc_ros.control.basis import Monomial, monomials
from lpc_ros.control.cost import wrap
from lpc_ros.control.transitions import Array

Indices = NDArray[np.intp]

BUDGET = 260  # nonlinear terms on offer; a fit costs the cube of their number
SIGN_WIDTHS = (0.05, 0.2)  # half-ranges over which a soft sign turns: one sharp, one gradual


@dataclass(frozen=True)
class Features:
    """Turns a window into variables that span ±1 in the data, whatever their units.

    The variables are the window's entries, and then the cosines of its present angles. Those angles
    themselves enter as sines, so the wrap leaves no seam, and past states enter as differences. A nonlinear
    term is a product of variables, or a soft sign tanh(variable / width), which stands for dry friction.
    Products stop growing a little beyond the data, so that far away the model is linear.
    """

    n: int
    m: int
    angles: Indices  # the states that wrap
    heading: Array  # the mean direction of each, from which its sine and cosine are taken
    centre: Array  # variable = (raw value - centre) gain
    gain: Array
    low: Array  # the range of each variable in the data, which grows as the pool does
    high: Array
    sign_of: Indices  # the variable of each soft sign
    sign_gain: Array  # 1 / width

    @classmethod
    def spanning(cls, z: Array, n: int, m: int, angles: Sequence[int], friction: bool) -> Features:
        """The features for windows like `z` (k, d), of n states and m inputs. `friction` adds soft signs."""
        ticks, columns = z.reshape(len(z), -1, m + n).copy(), [m + i for i in angles]
        ticks[:, 1:, m:] = wrap(ticks[:, :-1, m:] - ticks[:, 1:, m:], list(angles))
        heading = np.angle(np.exp(1j * z[:, columns]).sum(axis=0))
        ticks[:, 0, columns] = np.sin(z[:, columns] - heading)
        raw = np.hstack([ticks.reshape(z.shape), np.cos(z[:, columns] - heading)])
        low, high = raw.min(axis=0), raw.max(axis=0)
        circle = [*columns, *range(z.shape[1], len(low))]
        low[circle], high[circle] = -1, 1  # however little of it the data covers
        centre, scale = (high + low) / 2, (high - low) / 2
        scale[scale == 0] = 1.0
        # A speed is a state, or the last difference of one.
        speeds = [c for c in range(min(z.shape[1], 2 * (m + n))) if c % (m + n) >= m and c not in columns]
        reversing = np.array([c for c in speeds if friction and low[c] < 0 < high[c]], dtype=np.intp)
        signs = np.repeat(reversing, len(SIGN_WIDTHS)), 1 / np.tile(SIGN_WIDTHS, len(reversing))
        span = (low - centre) / scale, (high - centre) / scale
        return cls(n, m, np.array(angles, dtype=np.intp), heading, centre, 1 / scale, *span, *signs)

    @property
    def window(self) -> int:
        """The number of entries in a window."""
        return len(self.centre) - len(self.angles)

    @property
    def history(self) -> int:
        return self.window // (self.m + self.n) - 1

    @property
    def half_range(self) -> Array:
        """Of [u, x] in the data."""
        return 1 / self.gain[: self.m + self.n]

    def roles(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Which variables are inputs, and which are past states."""
        entry, width = np.arange(len(self.centre)), self.m + self.n
        inputs = (entry < self.window) & (entry % width < self.m)
        return inputs, (width <= entry) & (entry < self.window) & ~inputs

    def of_states(self, states: Sequence[int]) -> NDArray[np.bool_]:
        """Which variables and soft signs depend on the present value of one of these states."""
        chosen = np.zeros(len(self.centre), dtype=bool)
        chosen[self.m + np.array(states, dtype=np.intp)] = True
        chosen[self.window :] = np.isin(self.angles, states)
        return np.append(chosen, chosen[self.sign_of])

    def held(self, slopes: Array) -> Array:
        """Slopes (..., d) on a window, summed over its ticks: (..., m + n), on a [u, x] that is held."""
        return slopes.reshape(*slopes.shape[:-1], -1, self.m + self.n).sum(axis=-2)

    def candidates(self, delays: Indices, invariant: Sequence[int] = ()) -> tuple[Indices, Indices]:
        """The nonlinear terms on offer, the likelier first, and the order of each: 1 for the simplest.

        A term is a row of factors, padded with -1. They count through the variables, then the soft signs.
        Each input enters products as it was `delays` (m,) ticks ago. The `invariant` states enter none.
        """
        count, barred = len(self.centre), self.of_states(invariant)
        states = [c for c in (*range(self.m, self.m + self.n), *range(self.window, count)) if not barred[c]]
        now = [*(delays * (self.m + self.n) + np.arange(self.m)).tolist(), *states]
        groups: list[Sequence[Monomial]] = [
            monomials(states, 2),
            monomials(now, 2),
            [(i,) * 3 for i in now],
            monomials(now, 3),
            [(c,) for c in range(count, len(barred)) if not barred[c]],
            [(i,) * power for i in now for power in (4, 5)],
            monomials(np.flatnonzero(~barred[:count]).tolist(), 2),
            monomials(now, 4),
            [(i,) * power for i in now for power in (6, 7)],
            monomials(now, 5),
        ]
        terms: list[Monomial] = []
        for group in (each for each in groups if len(each) <= BUDGET or len(each[0]) == 1):
            extended = list(dict.fromkeys([*terms, *(tuple(sorted(term)) for term in group)]))
            if len(extended) <= BUDGET or all(len(term) == 1 for term in group):
                terms = extended
        degrees = np.array([len(term) for term in terms], dtype=np.intp)
        factors = np.full((len(terms), degrees.max(initial=1)), -1, dtype=np.intp)
        for row, term in zip(factors, terms, strict=True):
            row[: len(term)] = term
        return factors, np.maximum(degrees - 1, 1)
