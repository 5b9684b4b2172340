"""`method: resampled`: the backward pass on the learned model. The arithmetic is in `_ddp.pyx`."""

from __future__ import annotations

import functools
import math

import numpy as np

from lpc_ros.control.cost import Cost, wrap
from lpc_ros.control.learning.model import Model
from lpc_ros.control.limits import Limits
from lpc_ros.control.problem import Plan, Problem
from lpc_ros.control.resampled._actor import Actor
from lpc_ros.control.resampled._ddp import Planner
from lpc_ros.control.settings import Settings
from lpc_ros.control.solver import make_solver
from lpc_ros.control.transitions import Array


class Resampled:
    """Plans on `model`, as it is at each tick, for one cost and one set of limits."""

    def __init__(self, settings: Settings, model: Model, cost: Cost, limits: Limits) -> None:
        self._n, self._m = model.features.n, model.features.m
        self._parts = settings, model, cost, limits
        self._build(moves=limits.on_step or bool(cost.W.any()))

    def _build(self, moves: bool) -> None:
        """To limit or weigh `moves` of the input, rows must hold the input before, which slows a tick."""
        n, m, (settings, model, cost, limits) = self._n, self._m, self._parts
        self._d = d = max(model.features.window, n + 2 * m if moves else 0)
        self._angles = [i for i in range(d) if i % (n + m) - m in settings.angles]
        solver, ocp = make_solver(settings), settings.solver == "ocp"
        rate = settings.convergence_weight if ocp else settings.learning_rate
        self._actor = Actor(m, d - m + 1, ocp, rate, min(solver.max_iterations, 10**9), solver.tolerance)
        self._planner = Planner(model, cost, limits, self._actor, settings.horizon, d, settings.offset_free)
        self._planner.step_weight[:], self._jitter = cost.W, 0.0

    def reset(self) -> None:
        self._planner.warm = False

    def solve(self, problem: Problem) -> Plan:
        """Improve the last tick's path. The critics come from derivatives, so they take no iterations."""
        if problem.jitter and self._d < self._n + 2 * self._m:
            self._build(moves=True)
        if problem.jitter or self._jitter:
            # While a command is late the one before acts, so the input errs by the move between the two.
            self._jitter, planner = problem.jitter, self._planner
            planner.step_weight[:] = problem.cost.W + problem.jitter * planner.input_curvature
        path, policy = np.empty(problem.reference.shape), np.empty((self._m + 1, self._d))
        cost = self._planner.solve(problem.x, problem.past, problem.reference, path, policy)
        if not math.isfinite(cost):
            raise OverflowError("no path has a finite cost")
        return Plan(
            policy[0, : self._m], functools.partial(self._act, policy), cost, 0, self._actor.iterations, path
        )

    def _act(self, policy: Array, problem: Problem) -> Array:
        row = np.concatenate([problem.past[: self._m], problem.x, problem.past])[: policy.shape[1]]
        return policy[0, : self._m] + policy[1:] @ wrap(row - policy[0], self._angles)
