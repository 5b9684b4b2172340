"""How many past ticks the controller needs, and its model with that many."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lpc_ros.control.controller import MAX_WINDOW
from lpc_ros.control.cost import wrap
from lpc_ros.control.learning._dynamics import Dynamics
from lpc_ros.control.learning.fit import fit
from lpc_ros.control.learning.forecast import estimate, forecast_rows, look_ahead, rms_errors, run_ahead
from lpc_ros.control.learning.model import Model
from lpc_ros.control.transitions import Array, Transitions
from lpc_ros.data.assessment.delay import Delay, possible_delay, standardised
from lpc_ros.data.assessment.held_out import MOST_STARTS
from lpc_ros.data.assessment.invariance import find_invariant_states

MOST_EXTRA = 3  # ticks beyond the delay, for states that are not measured
LONG_EXTRA = 12  # ticks beyond the delay, for a slow lag behind a noisy sensor
CHEAP_WINDOW, ROWS_PER_ENTRY = 64, 10  # so long a history is only tried where it is cheap and cannot overfit
LOOK_AHEAD = 20  # ticks over which two histories are compared: the least horizon that is written
WORTHWHILE = 1.2  # factor by which more history must cut the error; averaging sensor noise gains about this
NEGLIGIBLE = 0.005  # share of a state's RMS step below which an error does not matter to control


def window_history(data: Transitions) -> int:
    """The longest history that the controller accepts for these signals."""
    return MAX_WINDOW // (data.x.shape[1] + data.u.shape[1]) - 1


def supported_history(data: Transitions) -> int:
    """The longest that also leaves a third of the rows, and three rows for each entry of the window."""
    width = data.x.shape[1] + data.u.shape[1]
    rows = (len(data.rows_with_past(history)) for history in range(1, window_history(data) + 1))
    return sum(
        count >= max(len(data) / 3, 3 * width * (history + 1)) for history, count in enumerate(rows, 1)
    )


def fit_with_history(data: Transitions, delays: Sequence[Delay], angles: Sequence[int]) -> Model:
    """The model for control: with the history that it needs, and without the states that do not matter."""
    model = _search(data, delays, angles)
    invariant = find_invariant_states(data, model)
    return fit(data, model.features.history, angles, invariant)[0] if invariant else model


def _search(data: Transitions, delays: Sequence[Delay], angles: Sequence[int]) -> Model:
    """The model with the least history that covers the delays, unless more predicts clearly better."""
    most, delay = supported_history(data), max(each.ticks or 0 for each in delays)
    width = data.x.shape[1] + data.u.shape[1]
    # With no history, the fit of a log under feedback makes an arm whose joints stick shake at most tunings.
    feedback = np.mean(data.u[1:] != data.u[:-1]) > 0.5
    least = min(max(possible_delay(delays), int(feedback)), most)
    model, longest = fit(data, least, angles)[0], min(delay + MOST_EXTRA, most)
    if longest > least and (needed := _history_in_errors(data, model, longest)) > least:
        # One tick ahead, sensor noise hides what a further tick is worth to the unmeasured states.
        for history in range(needed, longest + 1)[:2]:
            model = _better(data, model, history)
    # A lag that is slow against the sensor's noise shows only over many ticks.
    window = min(CHEAP_WINDOW, len(data) // ROWS_PER_ENTRY)
    long = min(least + LONG_EXTRA, window // width - 1, most)
    return _better(data, model, long) if long > model.features.history + 1 else model


def _history_in_errors(data: Transitions, model: Model, longest: int) -> int:
    """The least history, up to `longest`, that explains the model's errors by linear regression."""
    (z, x_next), n, m = data.windows(longest), data.x.shape[1], data.u.shape[1]
    least, angles = model.features.history, model.features.angles.tolist()
    predicted = Dynamics(model).next_states(np.ascontiguousarray(z[:, : model.features.window]))
    errors = wrap(x_next - predicted, angles)
    ticks = z.reshape(len(z), -1, m + n).copy()
    ticks[:, 1:, m:] = wrap(ticks[:, 1:, m:] - ticks[:, :1, m:], angles)
    regressors, errors = standardised(ticks.reshape(z.shape)), errors - errors.mean(axis=0)

    def log_error(history: int) -> float:
        used = regressors[:, : (m + n) * (history + 1)]
        left = errors - used @ np.linalg.lstsq(used, errors, rcond=1e-8)[0]
        variance = np.sum(left**2, axis=0) / (len(used) - used.shape[1])
        return float(np.mean(np.log(variance + (NEGLIGIBLE * model.step_size) ** 2)) / 2)

    scores = np.array([log_error(history) for history in range(least, longest + 1)])
    return least + int(np.argmax(scores <= scores.min() + np.log(WORTHWHILE)))


def _better(data: Transitions, model: Model, history: int) -> Model:
    """The fit with this longer `history` if it clearly errs less near or far ahead, and not clearly more."""
    steps = max(look_ahead(data, history, LOOK_AHEAD), 1)
    rows, angles = forecast_rows(data, history, steps), model.features.angles.tolist()
    rows = rows[:: len(rows) // MOST_STARTS + 1]

    def log_errors(each: Model) -> Array:
        paths = run_ahead(each, data, rows, steps, estimate(each, data, rows))
        return np.log(rms_errors(data, rows, paths, angles)[0] + NEGLIGIBLE * model.step_size)

    errors = log_errors(model)
    if history > model.features.history + MOST_EXTRA and np.mean(errors[-1] - errors[0]) < np.log(WORTHWHILE):
        return model  # errors that do not grow come from no slow lag
    longer = fit(data, history, angles)[0]
    gains = (errors - log_errors(longer))[[0, -1]].mean(axis=1) / np.log(WORTHWHILE)
    return longer if gains.max() > 1 and gains.min() > -1 else model
