"""Predictive controllers that learn a linear plant from data: least squares + MPC, and DeePC."""

from dataclasses import replace

import numpy as np
from scipy.optimize import lsq_linear

from benchmarks.scenario import input_box
from lpc_ros.control.settings import Settings
from lpc_ros.control.transitions import Transitions


def windows(data: Transitions, length: int) -> np.ndarray:
    """Row indices of every `length` transitions that follow one another, shape (count, length)."""
    rows = np.arange(len(data) - length + 1)[:, None] + np.arange(length)
    return rows[data.follows[rows[:, 1:]].all(axis=1)]


def _bounded_plan(matrix: np.ndarray, target: np.ndarray, settings: Settings) -> np.ndarray:
    """The first command of the plan u that minimises |matrix u - target| inside the input limits."""
    low, high = input_box(settings)
    bounds = np.tile(low, settings.horizon), np.tile(high, settings.horizon)
    return np.clip(lsq_linear(matrix, target, bounds, method="bvls").x[: len(low)], low, high)


def _root_weights(settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    return tuple(
        np.tile(np.sqrt(w), settings.horizon) for w in (settings.state_weight, settings.input_weight)
    )


class LinearMpc:
    """MPC on x+ = W [recent x, recent u, 1], fitted by least squares.

    With `forgetting` the fit is recursive, otherwise frozen. With `offset_free` a constant disturbance
    follows the prediction error at `observer_gain`, and the input is charged from its steady value.
    """

    def __init__(
        self,
        settings: Settings,
        data: Transitions,
        forgetting: float | None = None,
        observer_gain: float = 0.0,
    ):
        self.settings, self.forgetting, self.observer_gain = settings, forgetting, observer_gain
        self.n, self.m, self.depth = data.x.shape[1], data.u.shape[1], settings.history + 1
        rows = windows(data, self.depth)[:, ::-1]  # newest first
        count = len(rows)
        features = np.hstack(
            [data.x[rows].reshape(count, -1), data.u[rows].reshape(count, -1), np.ones((count, 1))]
        )
        self.gram, self.moment = features.T @ features, features.T @ data.x_next[rows[:, 0]]
        # A trace of the recording is never forgotten, or the fit would wind up at a setpoint.
        self.floor = 1e-4 * self.gram, 1e-4 * self.moment
        self.disturbance = np.zeros(self.n)
        self.states = self.commands = None
        self._fit()

    def _fit(self) -> None:
        """Refit W, and unroll it into the states ahead as a map of [recent x, older u, constant, plan]."""
        n, m, depth, horizon = self.n, self.m, self.depth, self.settings.horizon
        self.weights = np.linalg.lstsq(self.gram + self.floor[0], self.moment + self.floor[1], rcond=None)[
            0
        ].T
        sizes = [n * depth, m * (depth - 1), n, m * horizon]
        states, commands, constant, plan = np.split(np.eye(sum(sizes)), np.cumsum(sizes[:-1]))
        ahead = []
        for j in range(horizon):
            commands = np.vstack([plan[j * m : (j + 1) * m], commands])[: m * depth]
            ahead.append(self.weights[:, :-1] @ np.vstack([states, commands]) + constant)
            states = np.vstack([ahead[-1], states[:-n]])
        self.free, self.forced = np.split(np.vstack(ahead), [sum(sizes[:-1])], axis=1)

    def _learn(self, x: np.ndarray) -> None:
        features = np.concatenate([self.states, self.commands, [1.0]])
        if self.forgetting:
            self.gram = self.forgetting * self.gram + np.outer(features, features)
            self.moment = self.forgetting * self.moment + np.outer(features, x)
            self._fit()
        self.disturbance += self.observer_gain * (x - self.weights @ features - self.disturbance)

    def _steady_input(self, target: np.ndarray, constant: np.ndarray) -> np.ndarray:
        a, b = np.split(self.weights[:, :-1], [self.n * self.depth], axis=1)
        gain = b.reshape(self.n, self.depth, self.m).sum(axis=1)
        return np.linalg.lstsq(gain, target - a @ np.tile(target, self.depth) - constant, rcond=None)[0]

    def step(self, x: np.ndarray, ahead: np.ndarray) -> np.ndarray:
        if self.states is None:
            self.states, self.commands = np.tile(x, self.depth), np.zeros(self.m * self.depth)
        else:
            self._learn(x)
        self.states, older = np.concatenate([x, self.states[: -self.n]]), self.commands[: -self.m]
        constant = self.weights[:, -1] + self.disturbance
        steady = self._steady_input(ahead[-1], constant) if self.settings.offset_free else np.zeros(self.m)
        miss = ahead[1:].ravel() - self.free @ np.concatenate([self.states, older, constant])
        q, r = _root_weights(self.settings)
        command = _bounded_plan(
            np.vstack([q[:, None] * self.forced, np.diag(r)]),
            np.concatenate([q * miss, r * np.tile(steady, self.settings.horizon)]),
            self.settings,
        )
        self.commands = np.concatenate([command, older])
        return command


class DeePc:
    """Data-enabled predictive control with the projection regulariser.

    It minimises the tracking cost + `regularisation` |(I - P) g|^2 over combinations g of the recorded
    windows, where P projects on the rows that the past and the plan fix. g is eliminated beforehand, which
    leaves bounded least squares in the plan and is far quicker than handing g to a general solver. `shape`
    is (history, horizon): a longer past filters noise, and a shorter horizon amplifies it less. The reference
    shifts by `integral_gain` times the summed error.
    """

    def __init__(
        self,
        settings: Settings,
        data: Transitions,
        regularisation: float,
        shape: tuple[int, int],
        integral_gain: float,
    ):
        settings = replace(settings, history=shape[0], horizon=shape[1])
        self.settings, self.integral_gain = settings, integral_gain
        self.n, self.m, self.depth = data.x.shape[1], data.u.shape[1], settings.history + 1
        rows = windows(data, settings.history + settings.horizon)
        count = len(rows)
        past = data.x[rows[:, : self.depth]].reshape(count, -1)
        given = np.hstack([np.ones((count, 1)), past, data.u[rows].reshape(count, -1)]).T
        future = data.x_next[rows[:, settings.history :]].reshape(count, -1).T
        predictor = future @ np.linalg.pinv(given)
        q, self.r = _root_weights(settings)
        # The free part of g moves the prediction along the residuals, which discounts errors that way.
        residual = q[:, None] * (future - predictor @ given)
        discount = np.linalg.cholesky(np.eye(len(q)) + residual @ residual.T / regularisation)
        self.metric = np.linalg.solve(discount, np.diag(q))
        self.free, forced = np.split(predictor, [len(given) - len(self.r)], axis=1)
        self.matrix = np.vstack([self.metric @ forced, np.diag(self.r)])
        self.states, self.commands = None, np.zeros(self.m * settings.history)
        self.shift = np.zeros(self.n)

    def step(self, x: np.ndarray, ahead: np.ndarray) -> np.ndarray:
        self.states = np.tile(x, self.depth) if self.states is None else np.append(self.states[self.n :], x)
        miss = (ahead[1 : self.settings.horizon + 1] + self.shift).ravel() - self.free @ np.concatenate(
            [[1.0], self.states, self.commands]
        )
        command = _bounded_plan(self.matrix, np.append(self.metric @ miss, 0 * self.r), self.settings)
        self.commands = np.append(self.commands, command)[self.m :]
        low, high = input_box(self.settings)
        if np.all((low < command) & (command < high)):
            self.shift += self.integral_gain * (ahead[0] - x)
        return command
