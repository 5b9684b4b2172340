"""`method: resampled`: differential dynamic programming (DDP) on the learned model.

A pass is a backward pass and a line search, whose arithmetic is in `_ddp.pxi`. A tick makes passes until

1. the backward pass forecast the cost within the tolerance, and met no input limit; or
2. the cost has stopped falling; or
3. it has used up its passes.

Rule 1 excludes input limits because it is the old path that decides which of them bind. It never ends a cold
start, whose plan all later ones descend from. Rules 1 and 2 wait while the active state limits change.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from lpc_ros.control.cost import Cost, wrap
from lpc_ros.control.learning.model import Model
from lpc_ros.control.limits import Limits
from lpc_ros.control.problem import Plan, Problem
from lpc_ros.control.resampled._kernel import DDP, Actor, Objective
from lpc_ros.control.settings import Settings
from lpc_ros.control.solver import make_solver
from lpc_ros.control.transitions import Array

TOLERANCE, COLD_TOLERANCE = 1e-2, 1e-5  # shares of the cost; a tenth of it is the least fall that counts
NEGLIGIBLE = 1e-12  # share of the cost of full-scale errors that is always tolerated, for a plant at rest
ASTRAY = 0.1  # share of the cost; a forecast that misses by more was linearised about the wrong path
PASSES, COLD_PASSES = 2, 40  # at most; what a warm tick leaves undone, the next one carries on
HARD_PASSES = 8  # while the path is astray, or state or step limits bind, which tie the stages together
STIFFNESS = 500  # a state half the data's range past its limit costs this many full-scale errors
STEP_LENGTHS = (1.0, 0.6, 0.3, 0.1, 0.02, 0.0)
SHIFTS = (0.4, -0.4, 0.8, -0.8)  # half-ranges of an input
JUMP_MAX = 1.0  # half-ranges; the last path would lead a state that is further from it to a poor minimum


class Resampled:
    """Plans on `model`, as it is at each tick, for one cost and one set of limits."""

    def __init__(self, settings: Settings, model: Model, cost: Cost, limits: Limits) -> None:
        self._settings, self._model, self._cost, self._limits = settings, model, cost, limits
        self._n, self._m = _, m = model.features.n, model.features.m
        half_range = model.features.half_range
        with np.errstate(over="ignore"):
            full_scale = np.append(cost.R.diagonal(), np.maximum(cost.Q, cost.S).diagonal()) @ half_range**2
            self._stiffness = STIFFNESS * full_scale / half_range[m:] ** 2
        self._negligible = NEGLIGIBLE * float(full_scale)
        self._shifts = [
            (i, shift * size) for i, size in enumerate(half_range[:m].tolist()) for shift in SHIFTS
        ]
        self._build(moves=limits.on_step or bool(cost.W.any()))

    def _build(self, moves: bool) -> None:
        """To limit or weigh `moves` of the input, rows must hold the input before, which slows a tick."""
        n, m, settings, model, limits = self._n, self._m, self._settings, self._model, self._limits
        self._d = d = max(model.features.window, n + 2 * m if moves else 0)
        self._angles = [i for i in range(d) if i % (n + m) - m in settings.angles]
        solver, ocp = make_solver(settings), settings.solver == "ocp"
        rate = settings.convergence_weight if ocp else settings.learning_rate
        self._actor = Actor(
            self._cost.R, d - m, ocp, rate, min(solver.max_iterations, 10**9), solver.tolerance
        )
        self._objective = Objective(
            model, self._cost, limits, self._stiffness, settings.horizon, d, settings.offset_free
        )
        self._ddp = DDP(model, limits, self._objective, self._actor, JUMP_MAX)
        self._warm, self._turn, self._W = False, 0, self._cost.W

    def reset(self) -> None:
        self._warm = False

    def solve(self, problem: Problem) -> Plan:
        """Improve the last tick's path. The critics come from derivatives, so they take no iterations.

        A cold start guesses a straight line, because an open-loop rollout would lose an unstable plant.
        """
        if problem.jitter and self._d < self._n + 2 * self._m:
            self._build(moves=True)
        ddp, self._actor.iterations = self._ddp, 0
        ddp.start(problem.x, problem.past, problem.reference, self._warm)
        self._weigh(problem.jitter)
        cost = self._optimise()
        self._warm = cost < math.inf
        cost = self._try_shift(cost) - ddp.caution()  # which shapes the plan, but is no cost to the user
        if not math.isfinite(cost):
            raise OverflowError("no path has a finite cost")
        row = ddp.first_row.copy()
        policy = functools.partial(self._act, row, ddp.first_K.copy())
        return Plan(row[: self._m], policy, cost, 0, self._actor.iterations, ddp.states.copy())

    def _weigh(self, jitter: float) -> None:
        """Caution and late commands are priced by the last backward pass, so a cold start first makes one.

        While a command is late the one before acts, so the input errs by the move between the two.
        """
        ddp, objective, W = self._ddp, self._objective, self._cost.W
        if not self._warm:
            self._W = W
            objective.weigh(W, np.zeros(self._n))
            ddp.backward()
        self._W = W + jitter * (ddp.first_Quu - self._W) if jitter else W
        objective.weigh(self._W, ddp.importance)

    def _optimise(self) -> float:
        """Make passes until a rule at the top of this file ends them. Returns the path's cost."""
        ddp, limits, warm, cost = self._ddp, self._limits, self._warm, math.inf
        for passes in range(1, COLD_PASSES + 1):
            forecast, previous = ddp.backward(), cost
            cost = self._line_search(forecast, previous)
            miss = abs(cost - forecast)
            tolerance = (TOLERANCE if warm else COLD_TOLERANCE) * cost + self._negligible
            stalled = not previous - cost > tolerance / 10
            # A stalled pass releases no state limit, or two active sets could take turns for ever.
            changed = limits.on_state and ddp.update_active(stalled)
            if not changed and (stalled or (warm and not ddp.limited and miss < tolerance)):
                break
            hard = self._objective.crossed or (limits.on_step and ddp.limited) or miss > ASTRAY * cost
            if warm and passes >= (HARD_PASSES if hard else PASSES):
                break
        return cost

    def _line_search(self, forecast: float, previous: float) -> float:
        """Shorten the step until it does about as well as forecast, or shorter ones stop doing better."""
        best = math.inf
        for alpha in STEP_LENGTHS:
            cost = self._ddp.roll_out(alpha, best)
            if cost < best:
                best = cost
                if cost <= (1 + ASTRAY) * forecast and cost <= previous:
                    break
            elif best < previous:
                break
        self._ddp.accept()
        return best

    def _try_shift(self, cost: float) -> float:
        """In a dead zone no small step pays, so each tick tries one large shift of one input, in turn."""
        shifted = self._ddp.roll_out(0.0, cost, *self._shifts[self._turn])
        self._turn = (self._turn + 1) % len(self._shifts)
        if not shifted < cost:
            return cost
        self._ddp.accept()
        return shifted

    def _act(self, planned: Array, K: Array, problem: Problem) -> Array:
        """The first stage's actor, about its row `planned`."""
        m = self._m
        row = np.concatenate([problem.past[:m], problem.x, problem.past])[: len(planned)]
        angles = [i for i in self._angles if i < len(planned)]
        return planned[:m] + K @ wrap(row - planned, angles)[m:]
