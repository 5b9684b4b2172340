"""How well the controller's model predicts parts of the log that it was not fitted on."""

from __future__ import annotations

import copy
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lpc_ros.control.learning._filter import Filter
from lpc_ros.control.learning.excitation import measure_excitation
from lpc_ros.control.learning.fit import fit
from lpc_ros.control.learning.forecast import Rows, forecast_rows, look_ahead, rms_errors, run_ahead
from lpc_ros.control.learning.learner import GATE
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
SETTLING = 20  # ticks that the filter watches before a prediction, enough to find a load that drifts fast


@dataclass(frozen=True)
class HeldOut:
    """RMS errors (steps, n) of predictions 1, 2, ... ticks ahead, on parts left out of the fit."""

    model: Array
    stays_put: Array
    spread: Array  # (n,): the error of always predicting the mean
    scrambled: Array  # (m, steps, n): the model's errors when given wrong values of one input
    rows: Rows  # where the predictions start
    paths: Array  # (rows, steps, n)
    effects: Array  # (fits, m, n): how far each fit says a step of half an input's range moves each state
    idle: NDArray[np.bool_]  # (n,): the states that hardly ever move, so that there is nothing to predict
    fits: list[Model]  # of each fold that could be tested, made without it
    untested: int  # the other folds
    folds: list[HeldOut]  # the same on each tested fold alone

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
    def learned(self) -> bool:
        """Whether some input has a visible effect and some state is predicted, overall or on most folds.

        In a short log, the fold with the one large move may outweigh all the others.
        """
        overall = (self.influence >= INFLUENCE).any() and (self.ratio < 1).any()
        return bool(overall) or 2 * sum(each.learned for each in self.folds) > len(self.folds)

    @property
    def undriven(self) -> NDArray[np.bool_]:
        """The states that move unpredictably, whatever the inputs do, overall and on half the folds."""
        found = (self.influence.max(axis=0) < INFLUENCE) & (self.ratio > CLEARLY_BETTER)
        return found & (2 * sum(each.undriven for each in self.folds) >= len(self.folds))

    @property
    def effect_error(self) -> Array | None:
        """The relative standard error (m,) of each input's effect, from how the folds' fits disagree."""
        if len(self.fits) < 2:
            return None
        effects = self.effects / np.maximum(self.stays_put[-1], 1e-300) * ~self.idle
        error = np.linalg.norm(effects.std(axis=0, ddof=1), axis=1) / np.sqrt(len(effects))
        return error / np.maximum(np.linalg.norm(effects.mean(axis=0), axis=1), 1e-300)


class Folds:
    """Cross-validation of the histories from `least` to `longest`, all on the same rows."""

    def __init__(self, data: Transitions, angles: Sequence[int], least: int, longest: int) -> None:
        self._data, self._angles, self._idle = data, angles, idle_states(data)
        count = 2 if len(data) >= LONG else 3
        self._steps = steps = max(min(look_ahead(data, longest, STEPS), len(data) // (2 * count)), 1)
        blocks = np.clip(len(data) // (BLOCK_SPANS * (least + steps)), count, BLOCKS) // count * count
        fold_of, usable = (
            np.arange(len(data)) * blocks // len(data) % count,
            forecast_rows(data, longest, steps),
        )
        self._folds: list[tuple[Transitions, Rows]] = []  # what is fitted, and where predictions start
        for fold in range(count):
            train = data[fold_of != fold]
            rows = usable[(fold_of[usable] == fold) & (fold_of[usable + steps - 1] == fold)]
            if len(rows) and not measure_excitation(_without(train, self._idle), longest).problems:
                self._folds.append((train, rows[:: len(rows) // MOST_STARTS + 1]))
        self.count, self.untested = len(self._folds), count - len(self._folds)
        self._fitted = functools.cache(self._fit)

    def errors(self, history: int) -> Array:
        """The RMS errors (folds, steps, n) on half of the folds, which is enough to compare histories."""
        errors = []
        for fold, (_, rows) in enumerate(self._folds[: (self.count + 1) // 2]):
            paths = self._predict(fold, history, self._data)
            errors.append(rms_errors(self._data, rows, paths, self._angles)[0])
        return np.array(errors)

    def held_out(self, history: int) -> HeldOut:
        """Predict each fold from a fit on the others, with the true inputs and with each one shuffled."""
        data, rng, m = self._data, np.random.default_rng(0), self._data.u.shape[1]
        shuffled = (np.where(np.arange(m) == i, rng.permutation(data.u), data.u) for i in range(m))
        versions = [data, *(Transitions(data.x, u, data.x_next, data.follows) for u in shuffled)]
        folds, starts = range(self.count), np.concatenate([rows for _, rows in self._folds])
        fits, rows = [self._fitted(fold, history)[0] for fold in folds], np.sort(starts)
        unsorted = [
            np.concatenate([self._predict(fold, history, each) for fold in folds]) for each in versions
        ]
        paths = np.array(unsorted)[:, np.argsort(starts)]
        effects = np.array([_effects(each, data, rows[:: len(rows) // 20 + 1], self._steps) for each in fits])

        def on(chosen: Rows, folds: list[HeldOut]) -> HeldOut:
            ours = paths[:, np.isin(rows, chosen)]
            errors, stays_put = rms_errors(data, chosen, ours, self._angles)
            measured = errors[0], stays_put, data.x.std(axis=0), errors[1:], chosen, ours[0]
            return HeldOut(
                *measured, effects, self._idle | ~stays_put.any(axis=0), fits, self.untested, folds
            )

        return on(rows, [on(each, []) for _, each in self._folds])

    def _predict(self, fold: int, history: int, data: Transitions) -> Array:
        model, start = self._fitted(fold, history)
        return run_ahead(model, data, self._folds[fold][1], self._steps, start)

    def _fit(self, fold: int, history: int) -> tuple[Model, tuple[Array, Array]]:
        train, rows = self._folds[fold]
        # A fold cannot show what an idle state does, and would make up any effect from its few moves.
        model = fit(train, history, self._angles, np.flatnonzero(self._idle).tolist())[0]
        return model, _estimate(model, self._data, rows)


def _estimate(model: Model, data: Transitions, rows: Rows) -> tuple[Array, Array]:
    """What the controller's filter, learning no weights, believes at each of the ascending `rows`.

    Returns the present and past states (rows, history + 1, n), and the loads (rows, n).
    """
    model, lags, m = copy.deepcopy(model), model.features.history + 1, model.features.m
    estimator, seen, states, loads = Filter(model, model.noise, GATE), -2, [], []
    x, u = np.ascontiguousarray(data.x), np.ascontiguousarray(data.u)
    for row in rows.tolist():
        for k in range(max(seen + 1, row - lags - SETTLING, 0), row + 1):
            if k != seen + 1 or not data.follows[k]:
                estimator.reset()
            if estimator.compare(x[k]):
                estimator.update()
            else:
                estimator.restart()
            estimator.apply(u[k])
            seen = k
        states.append(estimator.window.reshape(lags + 1, -1)[:lags, m:].copy())
        loads.append(model.load.copy())
    return np.array(states), np.array(loads)


def _without(data: Transitions, states: NDArray[np.bool_]) -> Transitions:
    return (
        data
        if states.all()
        else Transitions(data.x[:, ~states], data.u, data.x_next[:, ~states], data.follows)
    )


def _effects(model: Model, data: Transitions, rows: Rows, steps: int) -> Array:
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
