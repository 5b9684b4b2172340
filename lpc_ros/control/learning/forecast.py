"""Prediction several ticks ahead, to judge a model before the plant moves."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lpc_ros.control.cost import wrap
from lpc_ros.control.learning._dynamics import Dynamics
from lpc_ros.control.learning.excitation import require_excitation
from lpc_ros.control.learning.fit import fit
from lpc_ros.control.learning.model import Model
from lpc_ros.control.transitions import Array, Transitions

Rows = NDArray[np.intp]


def forecast(
    train: Transitions, test: Transitions, steps: int, history: int = 0, angles: Sequence[int] = ()
) -> tuple[Rows, Array]:
    """Fit on `train`. Returns the `forecast_rows` of `test`, and what `run_ahead` predicts from them."""
    require_excitation(train, history)
    rows = forecast_rows(test, history, steps)
    return rows, run_ahead(fit(train, history, angles)[0], test, rows, steps)


def forecast_rows(data: Transitions, history: int, steps: int) -> Rows:
    """The rows with `history` unbroken ticks before them, and `steps` from them on."""
    return data.rows_with_past(history + steps - 1) - (steps - 1)


def look_ahead(data: Transitions, history: int, most: int) -> int:
    """The most ticks, up to `most`, that a fifth of the rows can be followed for between gaps."""
    return sum(5 * len(forecast_rows(data, history, steps + 1)) > len(data) for steps in range(most))


def run_ahead(
    model: Model, data: Transitions, rows: Rows, steps: int, start: tuple[Array, Array] | None = None
) -> Array:
    """Run `model` for `steps` ticks on the recorded inputs, from each of `rows`: some of `forecast_rows`.

    It starts from the measured states and the mean load, or from a `start` of states and loads.
    Returns predictions (rows, steps, n), in which [i, s] estimates data.x_next[rows[i] + s]. Angles are not
    wrapped, and a prediction that runs away may not be finite.
    """
    dynamics, n, m = Dynamics(model), model.features.n, model.features.m
    past = rows[:, None] - np.arange(model.features.history + 1)
    states, load = start or (data.x[past], model.load)
    z = np.concatenate([data.u[past], states], axis=2).reshape(len(rows), model.features.window)
    predicted = np.empty((len(rows), steps, n))
    for step in range(steps):
        z[:, :m] = data.u[rows + step]
        predicted[:, step] = dynamics.next_states(z) + load - model.load
        z = np.roll(z, m + n, axis=1)
        z[:, m : m + n] = predicted[:, step]
    return predicted


def rms_errors(data: Transitions, rows: Rows, paths: Array, angles: Sequence[int]) -> tuple[Array, Array]:
    """The RMS errors (..., steps, n) of `paths` (..., rows, steps, n), and (steps, n) of staying put."""
    truth = data.x_next[rows[:, None] + np.arange(paths.shape[-2])]
    finite = np.nan_to_num(paths, nan=1e100).clip(-1e100, 1e100)
    fitted, staying = (wrap(each - truth, list(angles)) for each in (finite, data.x[rows, None]))
    return np.sqrt(np.mean(fitted**2, axis=-3)), np.sqrt(np.mean(staying**2, axis=0))
