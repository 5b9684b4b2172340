"""The quadratic cost of equation (2)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lpc_ros.control.options import SettingError
from lpc_ros.control.settings import Settings
from lpc_ros.control.transitions import Array


def wrap(difference: Array, angles: Sequence[int] | NDArray[np.intp]) -> Array:
    """Take the short way round in the entries `angles` of the last axis, in place."""
    if len(angles):
        difference[..., angles] = (difference[..., angles] + np.pi) % (2 * np.pi) - np.pi
    return difference


def _weight(name: str, value: tuple, size: int, definite: bool = False) -> Array:
    given = np.array(value, dtype=float)
    if given.shape in ((1,), (size,)):
        matrix = np.eye(size) * given
    elif given.shape in ((size * size,), (size, size)):
        matrix = given.reshape(size, size)
    else:
        raise SettingError(
            f"{name} has shape {given.shape}; the data calls for {size} diagonal values "
            f"or a {size} x {size} matrix"
        )
    # Judged at unit diagonal, because the signals' units may differ by many orders of magnitude.
    scale = np.sqrt(np.where(matrix.diagonal() == 0, 1.0, np.abs(matrix.diagonal())))
    unit = matrix / scale / scale[:, None]
    if not np.allclose(unit, unit.T):
        raise SettingError(f"{name} must be symmetric; found {matrix.tolist()}")
    if np.linalg.eigvalsh(unit)[0] < (1e-12 if definite else -1e-9):
        expected = "positive definite" if definite else "positive semi-definite"
        raise SettingError(f"{name} must be {expected}; found {given.tolist()}")
    return matrix / 2 + matrix.T / 2


class Cost:
    """U(e, u) = eᵀ Q e + uᵀ R u and P(e) = eᵀ S e, with e = x - r, for n states and m inputs.

    W weighs the input's change per tick, which the paper does not.
    """

    def __init__(self, settings: Settings, n: int, m: int) -> None:
        self.Q = _weight("state_weight", settings.state_weight, n)
        self.R = _weight("input_weight", settings.input_weight, m, definite=True)
        self.W = _weight("input_step_weight", settings.input_step_weight or (0.0,), m)
        self.S = _weight("terminal_weight", settings.terminal_weight or settings.state_weight, n)
