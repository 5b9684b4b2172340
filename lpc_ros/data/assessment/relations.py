"""Simple relations between the signals of a log: which follows which, and which is the rate of which."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from lpc_ros.control.cost import wrap
from lpc_ros.control.transitions import Array, Transitions

LAGS = 0.5 * 1.4 ** np.arange(16)  # ticks; the time constants tried, up to 78
DELAYS = (0, 2, 5)  # ticks; the dead times tried
SMOOTHING = 3.0  # ticks; the time constant that takes sensor noise out of a difference


@dataclass(frozen=True)
class Following:
    """For each input and signal (m, s), the best fit of signal = gain * lagged input + offset."""

    share: Array  # of the signal's variance that the fit explains
    gain: Array
    lag: Array  # ticks


def following(u: Array, before: Array, after: Array, follows: NDArray[np.bool_]) -> Following:
    """Fit signals (k, s), given `before` and `after` each transition, to the inputs u (k, m).

    Each run is simulated from its first sample, so neither sensor noise nor feedback biases the fit much.
    """
    rows, age = np.arange(len(u)), _age(follows)
    share, gain, best_lag = np.zeros((3, u.shape[1], after.shape[1]))
    variance = np.maximum(len(u) * after.var(axis=0), 1e-300)
    for lag in LAGS:
        decay = np.exp(-(age + 1) / lag)[:, None]
        offset = (1 - decay) / np.linalg.norm(1 - decay)
        forced = after - decay * before[rows - age]
        forced -= offset @ (offset.T @ forced)
        total = np.sum(forced**2, axis=0)
        for delay in DELAYS:
            response = _lagged(u[rows - np.minimum(delay, age)], age, lag)
            response -= offset @ (offset.T @ response)
            moments = response.T @ forced
            slope = moments / np.maximum(np.sum(response**2, axis=0), 1e-300)[:, None]
            # In short runs the first sample alone explains much, which is not the input's doing.
            explained = 1 - (total - slope * moments) / np.maximum(np.minimum(variance, total), 1e-300)
            better = (explained > share) & (total > 0)
            share[better], gain[better], best_lag[better] = explained[better], slope[better], lag
    return Following(share, gain, best_lag)


def changes(data: Transitions, angles: Sequence[int]) -> Array:
    """The smoothed change (k, n) of each state per tick."""
    return smoothed(wrap(data.x_next - data.x, list(angles)), data.follows)


def smoothed(values: Array, follows: NDArray[np.bool_]) -> Array:
    """A running mean of the columns, which starts anew with each run."""
    age = _age(follows)
    return _lagged(values, age, SMOOTHING) / (1 - np.exp(-(age + 1) / SMOOTHING))[:, None]


def correlations(a: Array, b: Array) -> Array:
    """Of each column of `a` with each of `b`; 0 for a constant column."""
    a, b = (each - each.mean(axis=0) for each in (a, b))
    return a.T @ b / np.maximum(np.outer(np.linalg.norm(a, axis=0), np.linalg.norm(b, axis=0)), 1e-300)


def explained(regressors: Array, targets: Array) -> Array:
    """The share of each target's variance that a linear regression explains."""
    a, b = (each - each.mean(axis=0) for each in (regressors, targets))
    a = a / np.maximum(np.linalg.norm(a, axis=0), 1e-300)
    fitted = a @ np.linalg.lstsq(a.T @ a, a.T @ b, rcond=1e-10)[0] if a.size and b.size else 0 * b
    return np.sum(fitted**2, axis=0) / np.maximum(np.sum(b**2, axis=0), 1e-300)


def _age(follows: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The ticks since each row's run began."""
    rows = np.arange(len(follows))
    return rows - np.maximum.accumulate(np.where(follows, 0, rows))


def _lagged(values: Array, age: NDArray[np.intp], lag: float) -> Array:
    """The response of a first-order lag that is at zero when each run begins."""
    pole = np.exp(-1 / lag)
    response = lfilter([1 - pole], [1, -pole], values, axis=0)
    carried = np.vstack([np.zeros(values.shape[1]), response])[np.arange(len(age)) - age]
    return response - np.exp(-(age + 1) / lag)[:, None] * carried
