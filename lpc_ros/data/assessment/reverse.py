"""How far the fit may underrate the inputs' effect, by reverse regression (Frisch, 1934).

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


def possible_gain(model: Model, data: Transitions, taps: Array) -> float:
    """The factor by which the effect of some mix of the inputs may exceed the model's, or 1.

    `taps` (n, history + 1, m) holds the effect of each tick's inputs on each state's step.
    """
    f, (z, x_next) = model.features, data.windows(model.features.history)
    if data.follows.mean() < 1 - 1 / (4 * SMOOTHING):  # short runs and random samples are not from feedback
        return 1.0
    ticks, taps = z.reshape(len(z), -1, f.m + f.n), taps / model.step_size[:, None, None]
    x, shares = ticks[:, 0, f.m :].copy(), np.linalg.norm(taps, axis=0) + 1e-300
    steps = wrap(x_next - x, f.angles) / model.step_size
    x[:, f.angles] = np.sin(x[:, f.angles] - f.heading)
    signals = [
        np.sum(ticks[:, :, : f.m] * shares, axis=1) / shares.sum(axis=0),
        steps @ np.linalg.pinv(taps.sum(axis=1)).T,  # the inputs that, by the model, make these steps
        x / f.half_range[f.m :],
        np.cos(ticks[:, 0, f.m + f.angles] - f.heading),
    ]
    changes = np.diff(np.hstack(signals), axis=0) * data.follows[data.rows_with_past(f.history)][1:, None]
    inputs, regressors = np.split(gaussian_filter1d(changes, SMOOTHING, axis=0), [f.m], axis=1)
    agreement = np.linalg.lstsq(regressors, inputs, rcond=None)[0][: f.m]
    return float(1 / np.clip(np.linalg.eigvals(agreement).real.min(), 0.01, 1))
