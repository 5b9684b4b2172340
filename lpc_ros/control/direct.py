"""`method: direct`: Algorithm 1, with every critic and actor fitted on the pool's own transitions.

Nothing here predicts a state. Samples run along the last axis, in the units of the `Design`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from .backward import Plan, Problem, solve_backward
from .basis import Basis
from .direct_critic import Expansion, Quadratic
from .direct_design import Bases, Design, choose_design, require_samples
from .settings import Settings
from .solver import Solver, make_solver
from .transitions import Array

APPROACH = 0.9  # the share of the tracking error that is expected to remain after each stage
EXPANSIONS = 4  # actor fits per stage when the critic is more than quadratic in u


class Samples(Protocol):
    """What is read from the pool. `version` changes whenever the arrays do."""

    @property
    def x(self) -> Array: ...
    @property
    def u(self) -> Array: ...
    @property
    def x_next(self) -> Array: ...
    @property
    def version(self) -> int: ...


class Features:
    """One pair of bases, and their values on the pool."""

    def __init__(self, bases: Bases, design: Design, n: int, m: int) -> None:
        self.critic, self.actor = Basis(bases.critic), Basis(bases.actor)
        self.expansion = Expansion(bases.critic, n, m)
        self._design, self._version = design, -1

    def update(self, pool: Samples) -> None:
        if pool.version == self._version:
            return
        require_samples(self.critic.terms, len(pool.x))
        centre, spread, n = self._design.centre[:, None], self._design.spread[:, None], pool.x.shape[1]
        z = (np.vstack([pool.x.T, pool.u.T]) - centre) / spread
        self.x, self.x_next = z[:n], np.ascontiguousarray((pool.x_next.T - centre[:n]) / spread[:n])
        self.phi = self.critic(z)
        self.theta, self.theta_next = self.actor(self.x), self.actor(self.x_next)
        if self.expansion.exact:
            self.psi, self.psi_next = self.expansion.basis(self.x), self.expansion.basis(self.x_next)
        self._version = pool.version


def sample_weights(features: Features, path: Array, width: float) -> Array:
    """Weights (horizon, samples) that favour, at stage j, transitions from near path[j] to near path[j + 1].

    A polynomial matches the cost-to-go only locally. Each row sums to 1.
    """
    ends, steps = np.vstack([features.x, features.x_next]), np.hstack([path[:-1], path[1:]])
    squares = np.einsum("ik,ik->k", ends, ends) + np.einsum("ji,ji->j", steps, steps)[:, None]
    closeness = 1 / (1 + (squares - 2 * steps.dot(ends)) / (2 * width**2))
    weights = closeness * closeness * closeness
    weights *= weights
    return weights / weights.sum(axis=1, keepdims=True)


class Horizon:
    """One tick's backward pass. Costs are in units of `self.unit`, so that γ suits weights of any size."""

    def __init__(
        self,
        problem: Problem,
        design: Design,
        features: Features,
        solver: Solver,
        squared: bool,
        traces: list[Array] | None,
    ) -> None:
        self.features, self.solver, self.squared, self.traces = features, solver, squared, traces
        n, cost = len(problem.x), problem.cost
        x_spread, u_spread, u_centre = design.spread[:n], design.spread[n:], design.centre[n:]
        Q, S = (weight * x_spread * x_spread[:, None] for weight in (cost.Q, cost.S))
        R = cost.R * u_spread * u_spread[:, None]
        self.unit = (Q.trace() + S.trace() + R.trace()) / (2 * n + len(R))
        self.Q, self.S, R = Q / self.unit, S / self.unit, R / self.unit
        zero = u_centre / u_spread
        self.effort = Quadratic(zero @ R @ zero, 2 * (R @ zero)[:, None], 2 * R[:, :, None])
        self.low, self.high = (
            ((problem.limits.clip(bound) - u_centre) / u_spread)[:, None] for bound in design.input_range
        )

        self.x = (problem.x - design.centre[:n]) / x_spread
        self.reference = (problem.reference - design.centre[:n]) / x_spread
        remaining = APPROACH ** np.arange(len(self.reference))[:, None]
        path = self.reference + remaining * (self.x - self.reference[0])
        self.weights = sample_weights(features, path, design.width)
        # Losses are sums over the samples. Narrow weights flatten the highest terms' curvature by about this
        # factor, which is made good so that R_d slows local and global fits alike.
        total = self.weights.shape[1] * (1 + design.width**-2) ** features.critic.degrees.max()
        self.mass = total / solver.unit(1.0, total)
        self.w = np.zeros(len(features.critic))
        self.actor = np.zeros((len(R), len(features.actor)))

    def fit_critic(self, j: int, value: Array) -> tuple[Array, int]:
        """Equation (22). U is known, so only the cost-to-go `value` of each sample's x⁺ is fitted."""
        phi = self.features.phi
        weighted = phi * self.weights[j]
        self.w, iterations = self._fit_quadratic(weighted.dot(phi.T), weighted.dot(value), self.w)
        return self.w, iterations

    def fit_actor(self, j: int, w: Array) -> tuple[Array, Array, int]:
        """Equation (26), and then the cost-to-go of stage j at each sample's x⁺."""
        f, iterations = self.features, 0
        for _ in range(1 if f.expansion.exact else EXPANSIONS):
            ahead = f.expansion(w, f.psi) if f.expansion.exact else self._expand(w, f.x, f.theta)
            q = Quadratic(
                ahead.constant, ahead.slope + self.effort.slope, ahead.curvature + self.effort.curvature
            )
            if self.squared:
                known = self.state_cost(f.x, j, self.Q) + self.effort.constant
                actor, count = self._minimise_square(q._replace(constant=q.constant + known), self.weights[j])
            else:
                hessian = self._actor_hessian(q.curvature * (0.5 * self.weights[j]))
                pull = (q.slope * (-0.5 * self.weights[j])).dot(f.theta.T).ravel()
                actor, count = self._fit_quadratic(hessian, pull, self.actor.ravel())
            self.actor, iterations = actor.reshape(self.actor.shape), iterations + count
        if j == 0:
            x = self.x[:, None]
            theta = f.actor(x)
            return self.actor, self._value(j, self._expand(w, x, theta), x, theta), iterations
        ahead = f.expansion(w, f.psi_next) if f.expansion.exact else self._expand(w, f.x_next, f.theta_next)
        return self.actor, self._value(j, ahead, f.x_next, f.theta_next), iterations

    def state_cost(self, x: Array, j: int, weight: Array) -> Array:
        error = x - self.reference[j, :, None]
        return np.einsum("ik,ik->k", weight.dot(error), error)

    def _act(self, theta: Array) -> Array:
        return np.minimum(np.maximum(self.actor.dot(theta), self.low), self.high)

    def _expand(self, w: Array, x: Array, theta: Array) -> Quadratic:
        expansion = self.features.expansion
        if expansion.exact:
            return expansion(w, expansion.basis(x))
        u = self._act(theta)
        return expansion(w, expansion.basis(np.vstack([x, u])), u)

    def _value(self, j: int, ahead: Quadratic, x: Array, theta: Array) -> Array:
        """Q^j(x, π_j(x)). A cost-to-go is never negative, though its fit can be."""
        u = self._act(theta)
        return self.state_cost(x, j, self.Q) + self.effort(u) + np.maximum(ahead(u), 0.0)

    def _actor_hessian(self, curvature: Array) -> Array:
        """By the actor's weights, of a sum over the samples that has this curvature (m, m, k) in u."""
        theta = self.features.theta
        blocks = (curvature[:, None] * theta[:, None]).reshape(-1, theta.shape[1]).dot(theta.T)
        return blocks.reshape(self.actor.size, -1)

    def _minimise_square(self, q: Quadratic, weights: Array) -> tuple[Array, int]:
        """Equation (26) as printed: the mean of Q². Where Q < 0 its negative curvature is left out."""
        theta = self.features.theta

        def at(actor: Array) -> tuple[Array, Array]:
            u = actor.reshape(self.actor.shape).dot(theta)
            return q(u), q.slope + q.bend(u)

        def gradient(actor: Array) -> Array:
            value, slope = at(actor)
            return (weights * value * slope).dot(theta.T).ravel()

        def hessian(actor: Array) -> Array:
            value, slope = at(actor)
            return self._actor_hessian(
                weights * (slope * slope[:, None] + np.maximum(value, 0) * q.curvature)
            )

        start = self.actor.ravel()
        scale = self._scale(hessian(start))
        gain = 2 * self.mass * scale
        return self._minimise(
            lambda z: gain * gradient(scale * z),
            lambda z: gain[:, None] * hessian(scale * z) * scale,
            start,
            scale,
        )

    @staticmethod
    def _scale(hessian: Array) -> Array:
        """The factors that give every feature a weighted mean square of 1."""
        return (hessian.diagonal() + 1e-200) ** -0.5

    def _fit_quadratic(self, gram: Array, pull: Array, start: Array) -> tuple[Array, int]:
        """Minimise wᵀ gram w - 2 pull·w."""
        scale = self._scale(gram)
        gain = 2 * self.mass * scale
        hessian, offset = gain[:, None] * gram * scale, gain * pull
        return self._minimise(lambda z: hessian.dot(z) - offset, hessian, start, scale)

    def _minimise(
        self,
        gradient: Callable[[Array], Array],
        hessian: Callable[[Array], Array] | Array,
        start: Array,
        scale: Array,
    ) -> tuple[Array, int]:
        """Run the solver on z = weights / scale."""
        first = start / scale
        solution = self.solver.minimise(gradient, hessian, first, self.traces is not None)
        if not solution.converged and not abs(gradient(solution.z)).max() <= 1e3 * abs(gradient(first)).max():
            raise ArithmeticError("a fit diverged; with solver 'gradient', lower learning_rate")
        if self.traces is not None:
            self.traces.append(solution.trace * scale)
        return solution.z * scale, solution.iterations


class Direct:
    """Solves each horizon afresh from the pool. `design` defaults to the choice from the pool as it is now."""

    def __init__(self, settings: Settings, pool: Samples, design: Design | None = None) -> None:
        self.design = design or choose_design(settings, pool.x, pool.u, pool.x_next)
        self.solver = make_solver(settings)
        self._pool, self._squared = pool, settings.actor_loss == "q_squared"
        self._regulating, self._tracking = (
            Features(bases, self.design, pool.x.shape[1], pool.u.shape[1])
            for bases in (self.design.regulating, self.design.tracking)
        )

    def solve(self, problem: Problem, traces: list[Array] | None = None) -> Plan:
        """Lines 6 to 21 of Algorithm 1. `traces` receives the iterates of every fit, in the design's units."""
        features = self._tracking if problem.reference.any() else self._regulating
        features.update(self._pool)
        horizon = Horizon(problem, self.design, features, self.solver, self._squared, traces)
        stages = len(problem.reference) - 1
        terminal = horizon.state_cost(features.x_next, stages, horizon.S)
        actors, value, *iterations = solve_backward(stages, terminal, horizon.fit_critic, horizon.fit_actor)

        def policy(now: Problem) -> Array:
            n, centre, spread = len(now.x), self.design.centre, self.design.spread
            u = centre[n:] + spread[n:] * actors[0].dot(features.actor((now.x - centre[:n]) / spread[:n]))
            low, high = self.design.input_range
            return now.limits.clip(np.minimum(np.maximum(u, low), high))

        return Plan(policy(problem), policy, float(value[0] * horizon.unit), *iterations)

    def reset(self) -> None:
        """Nothing is kept from one solve to the next."""
