"""How well the controller's model predicts parts of the log that it was not fitted on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lpc_ros.control.learning.excitation import measure_excitation
from lpc_ros.control.learning.fit import fit
from lpc_ros.control.learning.forecast import estimate, forecast_rows, look_ahead, rms_errors, run_ahead
from lpc_ros.control.learning.model import Model
from lpc_ros.control.transitions import Array, Transitions
from lpc_ros.data.assessment.screening import idle_states

LONG = 2000  # rows from which half a log makes a fair fit, so that two folds do in place of three
BLOCKS = 12  # dealt to the folds in turn, so that each quarter of the log has a part in every fold
BLOCK_SPANS = 3  # least length of a block over history plus look-ahead, which it loses at its ends
STEPS = 10  # ticks ahead: the controller's default horizon
INFLUENCE = 1.05  # factor by which wrong values of an input must raise an error for its effect to be visible
CLEARLY_BETTER = 0.9  # of the error of a prediction that needs no model
NUDGE = 0.01  # half ranges; a step of an input within which the model is about linear
MOST_STARTS = 400  # of predictions in each fold; more would only take longer


@dataclass(frozen=True)
class HeldOut:
    """RMS errors (steps, n) of predictions 1, 2, ... ticks ahead, on parts left out of the fit."""

    model: Array
    stays_put: Array
    spread: Array  # (n,): the error of always predicting the mean
    scrambled: Array  # (m, steps, n): the model's errors when given wrong values of one input
    rows: NDArray[np.intp]  # where the predictions start
    paths: Array  # (rows, steps, n)
    effects: Array  # (fits, m, n): how far each fit says a step of half an input's range moves each state
    idle: NDArray[np.bool_]  # (n,): the states that hardly ever move, so that there is nothing to predict
    fits: list[Model]  # of each fold that could be tested, made without it

    @property
    def ratio(self) -> Array:
        """For each state, the model's error over that of "stays put" or the mean, at the best look-ahead.

        Feedback needs no more: the open-loop prediction of an unstable plant always runs away in the end.
        """
        ratio = (self.model / np.maximum(np.minimum(self.stays_put, self.spread), 1e-300)).min(axis=0)
        return np.where(self.idle, 1.0, ratio)

    @property
    def influence(self) -> Array:
        """The largest factor (m, n) by which wrong values of each input raise the error of each state."""
        return np.where(self.idle, 1.0, (self.scrambled / np.maximum(self.model, 1e-300)).max(axis=1))

    @property
    def undriven(self) -> NDArray[np.bool_]:
        """The states that move unpredictably, whatever the inputs do."""
        return (self.influence.max(axis=0) < INFLUENCE) & (self.ratio > CLEARLY_BETTER)

    @property
    def effect_error(self) -> Array | None:
        """The relative standard error (m,) of each input's effect, from how the folds' fits disagree."""
        if len(self.fits) < 2:
            return None
        effects = self.effects / np.maximum(self.stays_put[-1], 1e-300) * ~self.idle
        error = np.linalg.norm(effects.std(axis=0, ddof=1), axis=1) / np.sqrt(len(effects))
        return error / np.maximum(np.linalg.norm(effects.mean(axis=0), axis=1), 1e-300)


def fold_count(data: Transitions) -> int:
    return 2 if len(data) >= LONG else 3


def hold_out(
    data: Transitions, history: int, angles: Sequence[int], advance: Callable[[], object] = lambda: None
) -> HeldOut | None:
    """Predict each fold from a fit on the others, and then call `advance`. None if no fit can be made."""
    rng, m, folds = np.random.default_rng(0), data.u.shape[1], fold_count(data)
    steps = max(min(look_ahead(data, history, STEPS), len(data) // (2 * folds)), 1)
    blocks = np.clip(len(data) // (BLOCK_SPANS * (history + steps)), folds, BLOCKS) // folds * folds
    fold_of, usable = np.arange(len(data)) * blocks // len(data) % folds, forecast_rows(data, history, steps)
    versions = [data]
    for i in range(m):
        u = np.where(np.arange(m) == i, rng.permutation(data.u), data.u)
        versions.append(Transitions(data.x, u, data.x_next, data.follows))

    fits, starts, paths, idle = [], [], [], idle_states(data)
    for fold in range(folds):
        train = data[fold_of != fold]
        rows = usable[(fold_of[usable] == fold) & (fold_of[usable + steps - 1] == fold)]
        if len(rows) and not measure_excitation(_without(train, idle), history).problems:
            fits.append(fit(train, history, angles)[0])
            starts.append(rows[:: len(rows) // MOST_STARTS + 1])
            start = estimate(fits[-1], data, starts[-1])
            paths.append([run_ahead(fits[-1], version, starts[-1], steps, start) for version in versions])
        advance()
    if not fits:
        return None
    order = np.argsort(np.concatenate(starts))
    rows, predicted = np.concatenate(starts)[order], np.concatenate(paths, axis=1)[:, order]
    errors, stays_put = rms_errors(data, rows, predicted, angles)
    effects = np.array([_effects(each, data, rows[:: len(rows) // 20 + 1], steps) for each in fits])
    idle |= ~stays_put.any(axis=0)
    spread = data.x.std(axis=0)
    return HeldOut(errors[0], stays_put, spread, errors[1:], rows, predicted[0], effects, idle, fits)


def _without(data: Transitions, states: NDArray[np.bool_]) -> Transitions:
    return (
        data
        if states.all()
        else Transitions(data.x[:, ~states], data.u, data.x_next[:, ~states], data.follows)
    )


def _effects(model: Model, data: Transitions, rows: NDArray[np.intp], steps: int) -> Array:
    """The median move (m, n) of the states, `steps` ticks into a small step of each input, per half range."""
    effects, history = [], model.features.history
    stretches = rows[:, None] + np.arange(-history, steps)
    x, u = data.x[stretches.ravel()], data.u[stretches.ravel()]
    starts, stepped = (
        history + stretches.shape[1] * np.arange(len(rows)),
        (stretches >= rows[:, None]).ravel(),
    )
    for step in np.vstack([np.zeros(u.shape[1]), np.diag(NUDGE * np.ptp(data.u, axis=0) / 2)]):
        effects.append(run_ahead(model, Transitions(x, u + np.outer(stepped, step), x), starts, steps)[:, -1])
    finite = np.nan_to_num(effects).clip(-1e100, 1e100)
    return np.median(finite[1:] - finite[0], axis=1) / NUDGE
