"""`method: resampled`: the backward pass on transitions redrawn from the pool's regression.

A path is an array (horizon + 1, d) of rows z_j = [u_j, s_j]. The planning state s_j = [x_j, u_j-1, x_j-1, ...]
reaches as far back as `history` or `input_step_max` needs, so s_j+1 is x_j+1 followed by the start of z_j.
"""

from __future__ import annotations

import functools

import numpy as np
from scipy.linalg.lapack import dsyev

from .affine_actor import minimise_in_box
from .backward import Plan, Problem, solve_backward
from .cloud import make_cloud
from .cost import wrap
from .learner import Learner
from .settings import Settings
from .solver import Solver, make_solver
from .steady import holding_inputs
from .transitions import Array

RADIUS = 0.005  # of the cloud, in half-ranges of the data
STEP_LENGTHS = np.array([1.0, 0.6, 0.3, 0.1, 0.02, 0.0])
STIFFNESS = 1e3  # a state half a range past its limit costs this many times a full-range error
COLD_PASSES, WARM_PASSES = 30, 6


class Resampled:
    def __init__(self, settings: Settings, learner: Learner) -> None:
        self._learner, self._model = learner, learner.model
        self._solver = make_solver(settings)
        self._horizon, self._offset_free = settings.horizon, settings.offset_free
        self._n, self._m = n, m = learner.model.n, learner.model.m
        self._window = (n + m) * (settings.history + 1)
        self._d = d = max(self._window, n + 2 * m if settings.input_step_max else 0)
        self._cloud = make_cloud(d, self._solver)
        self._radius = RADIUS * np.resize(self._model.features.half_range, d)
        self._angles = [i for i in range(d) if i % (n + m) - m in settings.angles]
        self._path: Array | None = None

    def reset(self) -> None:
        self._path = None

    def solve(self, problem: Problem) -> Plan:
        """Improve the last tick's path until the critic's forecast of its cost comes true."""
        m, n = self._m, self._n
        state = self._state(problem)
        passes = COLD_PASSES if self._path is None else WARM_PASSES
        path = (
            self._first_path(problem, state) if self._path is None else self._shifted_path(self._path, state)
        )
        self._path = None
        holding = np.zeros(m)
        if self._offset_free:
            point = path[-2, : m + n]
            reference = point[m:] + wrap(problem.reference[:-1] - point[m:], self._model.angles)
            holding = holding_inputs(self._model, self._learner.bias, problem, point, reference)
        objective = _Objective(problem, holding, self._model.features.half_range, self._model.angles)

        critic_iterations = actor_iterations = 0
        previous, tolerance = np.inf, objective.negligible
        for _ in range(passes):
            actors, forecast, limited, critics_took, actors_took = self._backward(problem, objective, path)
            critic_iterations += critics_took
            actor_iterations += actors_took
            path, cost = self._forward(problem, objective, path, actors)
            tolerance = objective.negligible + 1e-3 * cost
            foreseen = abs(cost - forecast) < tolerance and not limited and passes == WARM_PASSES
            if foreseen or not previous - cost > 0.1 * tolerance:
                break
            previous = cost
        if np.isfinite(cost):
            self._path = path
        policy = functools.partial(self._act, path[0], actors[0, :, :-1])
        states = wrap(path[:, m : m + n].copy(), self._model.angles)
        return Plan(path[0, :m], policy, cost, critic_iterations, actor_iterations, states)

    def _act(self, z: Array, gain: Array, problem: Problem) -> Array:
        offset = wrap(np.concatenate([z[: self._m], self._state(problem)]) - z, self._angles)
        return z[: self._m] + gain @ offset[self._m :]

    def _state(self, problem: Problem) -> Array:
        return np.concatenate([problem.x, problem.past[: self._d - self._m - self._n]])

    def _first_path(self, problem: Problem, state: Array) -> Array:
        """A straight line to the reference: an open-loop rollout of an unstable plant is no place to start."""
        m, n = self._m, self._n
        path = np.tile(np.concatenate([problem.limits.clip(problem.past[:m]), state]), (self._horizon + 1, 1))
        distance = wrap(problem.reference - problem.x, self._model.angles) * (problem.cost.Q.diagonal() > 0)
        path[:, m : m + n] += np.linspace(0, 1, len(path))[:, None] * distance
        for j in range(self._horizon):
            path[j + 1, m + n :] = path[j, : self._d - m - n]
        return path

    def _shifted_path(self, last: Array, state: Array) -> Array:
        path = np.concatenate([last[1:], last[-1:]])
        path[-2:, : self._m] = last[-2, : self._m]
        path[-1, self._m + self._n :] = path[-2, : self._d - self._m - self._n]
        if self._angles:  # the measurement may have wrapped
            turns = np.round(
                (state[np.subtract(self._angles, self._m)] - path[0, self._angles]) / (2 * np.pi)
            )
            path[:, self._angles] += (
                2 * np.pi * turns[: len(self._model.angles)].take(np.arange(len(turns)), mode="wrap")
            )
        path[0, self._m :] = state
        return path

    def _backward(
        self, problem: Problem, objective: _Objective, path: Array
    ) -> tuple[Array, float, bool, int, int]:
        """Fit critics and actors in offsets from the path, measured in cloud radii and followed by a 1.

        Returns the actors (horizon, m, d - m + 1) in the plant's units, the cost that they forecast, whether
        any limit shaped them, and the solver's iterations.
        """
        m, n, d, radius, limits = self._m, self._n, self._d, self._radius, problem.limits
        z = path[:-1, None] + self._cloud.points * radius
        after = np.ones((*z.shape[:2], d - m + 1))
        after[..., :n] = self._predict(z.reshape(-1, d)).reshape(*z.shape[:2], n)
        after[..., n:-1] = z[..., : d - m - n]
        after[..., :-1] = (after[..., :-1] - path[1:, None, m:]) / radius[m:]
        stage_costs = objective.expand(path, radius)

        before = path[:-1, m + n : 2 * m + n] if limits.on_step else None
        low, high = limits.clip(np.full((2, self._horizon, m), [[[-np.inf]], [[np.inf]]]), before)
        # An input that rests on its step limit follows the input before it.
        follows = np.array([low > limits.input_min, high < limits.input_max])
        low, high = (low - path[:-1, :m]) / radius[:m], (high - path[:-1, :m]) / radius[:m]
        sides = np.zeros((self._horizon, m))
        closed_loop = np.eye(d + 1, d - m + 1, -m)

        def fit_critic(j: int, value: Array) -> tuple[Array, int]:
            targets = np.einsum("ij,ij->i", after[j] @ value, after[j])
            critic = (self._cloud.critic_map @ (targets - targets[0])).reshape(d + 1, d + 1)
            critic[d, d] = targets[0]
            curvature, axes, _ = dsyev(critic[:d, :d])
            if curvature[0] < 0:
                critic[:d, :d] = (axes * np.maximum(curvature, 0)) @ axes.T
            return critic + stage_costs[j], self._cloud.iterations

        def fit_actor(j: int, critic: Array) -> tuple[Array, Array, int]:
            actor, side, iterations = minimise_in_box(self._solver, critic[:m], low[j], high[j])
            sides[j] = side
            if limits.on_step and side.any():
                actor[:, n : n + m] += _following(critic[:m, :m], side, follows[:, j], self._solver)
            closed_loop[:m] = actor
            return actor, closed_loop.T @ critic @ closed_loop, iterations

        actors, value, *iterations = solve_backward(
            self._horizon, stage_costs[-1, m:, m:], fit_critic, fit_actor
        )
        scaled = np.array(actors) * radius[:m, None] / np.append(radius[m:], 1.0)
        return scaled, value[-1, -1], bool(sides.any()), iterations[0], iterations[1]

    def _forward(
        self, problem: Problem, objective: _Objective, path: Array, actors: Array
    ) -> tuple[Array, float]:
        """Roll the actors out with every step length at once, and keep the cheapest path."""
        m, n, d, limits = self._m, self._n, self._d, problem.limits
        gains = actors[:, :, :-1].transpose(0, 2, 1)
        feeds = (
            path[:-1, None, :m] - path[:-1, None, m:] @ gains + STEP_LENGTHS[:, None] * actors[:, None, :, -1]
        )
        trials = np.zeros((len(path), len(STEP_LENGTHS), d))
        trials[0] = path[0]
        for z, z_next, gain, feed in zip(trials, trials[1:], gains, feeds, strict=False):
            u = feed + z[:, m:] @ gain
            z[:, :m] = limits.clip(u, z[:, m + n : 2 * m + n]) if limits.on_input or limits.on_step else u
            z_next[:, m : m + n] = self._predict(z)
            z_next[:, m + n :] = z[:, : d - m - n]
        costs = objective.total(trials.transpose(1, 0, 2))
        best = np.where(np.isnan(costs), np.inf, costs).argmin()
        return trials[:, best], float(costs[best])

    def _predict(self, z: Array) -> Array:
        return self._model.predict(z[:, : self._window]) + self._learner.bias


def _following(hessian: Array, side: Array, follows: Array, solver: Solver) -> Array:
    """The actor's gain (m, m) on the previous input, which moves the step limits that inputs rest on."""
    gain = np.diag(np.where(side < 0, follows[0], follows[1]) * np.abs(side))
    free = np.flatnonzero(side == 0)
    if len(free):
        gain[free] = -solver.linear_map(hessian[free][:, free])[0] @ hessian[free] @ gain
    return gain


class _Objective:
    """Problem (3) along a path, with a penalty for the soft state limits."""

    def __init__(self, problem: Problem, holding: Array, half_range: Array, angles: list[int]) -> None:
        self._problem, self._holding, self._angles = problem, holding, angles
        self._m = m = len(problem.cost.R)
        self._x = slice(m, len(half_range))
        typical = float(
            problem.cost.Q.diagonal() @ half_range[m:] ** 2 + problem.cost.R.diagonal() @ half_range[:m] ** 2
        )
        self._stiffness = STIFFNESS * typical / half_range[m:] ** 2
        self.negligible = 1e-7 * typical

    def total(self, paths: Array) -> Array:
        """The cost of each of the paths (..., horizon + 1, d)."""
        cost, limits = self._problem.cost, self._problem.limits
        x = paths[..., self._x]
        error = wrap(x - self._problem.reference, self._angles)
        total = cost.stage(error[..., :-1, :], paths[..., :-1, : self._m] - self._holding).sum(axis=-1)
        if limits.on_state:
            total += (limits.violation(x[..., 1:, :]) ** 2 @ self._stiffness).sum(axis=-1)
        return total + cost.terminal(error[..., -1, :])

    def expand(self, path: Array, radius: Array) -> Array:
        """Each stage's cost as the matrix C of [δ, 1]ᵀ C [δ, 1], where z = path + radius δ."""
        cost, limits, m, x = self._problem.cost, self._problem.limits, self._m, self._x
        d = path.shape[1]
        matrices = np.zeros((len(path), d + 1, d + 1))
        matrices[:-1, :m, :m], matrices[:-1, x, x], matrices[-1, x, x] = cost.R, cost.Q, cost.S
        offset = np.zeros((len(path), d + 1))
        offset[:-1, :m] = path[:-1, :m] - self._holding
        offset[:, x] = wrap(path[:, x] - self._problem.reference, self._angles)
        slope = (matrices @ offset[:, :, None])[:, :, 0]
        slope[:, d] = np.einsum("ij,ij->i", slope, offset)
        if limits.on_state:
            violation = limits.violation(path[1:, x])
            diagonal = np.arange(x.start, x.stop)
            matrices[1:, diagonal, diagonal] += self._stiffness * (violation != 0)
            slope[1:, x] += self._stiffness * violation
            slope[1:, d] += violation**2 @ self._stiffness
        matrices[:, d] = matrices[:, :, d] = slope
        scale = np.append(radius, 1.0)
        return matrices * (scale * scale[:, None])
