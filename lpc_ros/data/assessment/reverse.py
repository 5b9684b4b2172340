"""How far the fit may underrate the inputs' effect, by reverse regression.

Under feedback, the inputs also answer whatever the model misses. That shrinks a regression of the states'
steps on the inputs, and equally in every part of the log, so held-out data cannot show it. A regression of
the inputs on the steps errs the other way, and the truth lies between the two.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter1d

from lpc_ros.control.cost import wrap
from lpc_ros.control.learning.model import Model
from lpc_ros.control.transitions import Array, Transitions

SMOOTHING = 6  # ticks; changes of signals smoothed so hold little of the loads or of the sensors' noise


def possible_gain(model: Model, data: Transitions, slopes: Array) -> float:
    """The factor by which the effect of some mix of the inputs may exceed the model's, or 1.

    `slopes` (n, history + 1, m + n) is how the next state typically depends on each tick of the window.
    """
    if data.follows.mean() < 1 - 1 / (4 * SMOOTHING):  # short runs and random samples are not from feedback
        return 1.0
    f = model.features
    taps = slopes[:, :, : f.m] / model.step_size[:, None, None]
    shares = np.linalg.norm(taps, axis=0) + 1e-300
    follows = data.follows_within(data.rows_with_past(f.history))[1:, None]

    def changes(log: Transitions) -> list[Array]:
        """Of the inputs; and of the inputs that would make the log's steps, beside those of the states."""
        z, x_next = log.windows(f.history)
        ticks = z.reshape(len(z), -1, f.m + f.n)
        x, u = ticks[:, 0, f.m :], np.sum(ticks[:, :, : f.m] * shares, axis=1) / shares.sum(axis=0)
        carried = np.einsum(
            "ilj,klj->ki", slopes[:, :, f.m :], wrap(ticks[:, :, f.m :] - x[:, None], f.angles)
        )
        implied = (wrap(x_next - x, f.angles) - carried) / model.step_size @ np.linalg.pinv(taps.sum(1)).T
        states = np.delete(x / f.half_range[f.m :], f.angles, axis=1)
        signals = np.hstack([u, implied, states, np.sin(x[:, f.angles]), np.cos(x[:, f.angles])])
        return np.split(gaussian_filter1d(np.diff(signals, axis=0) * follows, SMOOTHING, axis=0), [f.m], 1)

    inputs, X = changes(data)
    agreement = np.linalg.lstsq(X, inputs, rcond=None)[0]
    # Sensor noise shrinks this regression too, by as much as a second helping of it shows.
    draw = np.random.default_rng(0).standard_normal((len(data) + 1, f.n)) * np.sqrt(model.noise[0])
    noise = changes(Transitions(data.x + draw[:-1], data.u, data.x_next + draw[1:], data.follows))[1] - X
    shrunk = np.linalg.pinv(X.T @ X) @ noise.T @ noise @ np.vstack([np.eye(f.m), agreement[f.m :]])
    return float(1 / np.clip(np.linalg.eigvals((agreement + shrunk)[: f.m]).real.min(), 0.01, 1))
