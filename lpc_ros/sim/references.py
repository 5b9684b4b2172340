"""References as functions of time: k times in seconds give k states, shape (k, n)."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

Reference = Callable[[np.ndarray], np.ndarray]


def steps(levels: ArrayLike, hold: float) -> Reference:
    """Visit the rows of `levels` in turn, `hold` seconds each, and start over."""
    rows = np.atleast_2d(np.asarray(levels, dtype=float))
    # The 1e-9 keeps a switch on its tick when k * dt rounds to just under a multiple of `hold`.
    return lambda t: rows[np.floor(t / hold + 1e-9).astype(int) % len(rows)]


def constant(value: ArrayLike) -> Reference:
    """Stay at `value`."""
    return steps(value, hold=np.inf)


def sine(amplitude: float = 1.0, frequency: float = 1.0) -> Reference:
    """A sine of `frequency` rad/s and its rate. The defaults give the paper's [sin t, cos t]."""
    return lambda t: amplitude * np.column_stack([np.sin(frequency * t), frequency * np.cos(frequency * t)])


def preview(reference: Reference, tick: int, dt: float, horizon: int) -> np.ndarray:
    """The reference at `tick` and the `horizon` ticks after it, shape (horizon + 1, n)."""
    return reference((tick + np.arange(horizon + 1)) * dt)
