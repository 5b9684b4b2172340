"""Hands the fits of `method: direct` to the solver that the settings name."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lpc_ros.control.direct.kernel import Fit
from lpc_ros.control.solver import OCP, Solver
from lpc_ros.control.transitions import Array

DIVERGED = 1e3  # times its first size: a gradient that has grown this much will not return


def _require_progress(first: float, last: float) -> None:
    """Judge a fit that did not converge by the norms of its first and of its last gradient."""
    if not last <= DIVERGED * first:
        raise ArithmeticError("a fit diverged; with solver 'gradient', lower learning_rate")


@dataclass(frozen=True)
class Fitter:
    """Each method moves a fit's weights on from where they are, and returns the solver's iterations."""

    solver: Solver
    mass: float  # a loss is this many times the mean over the samples
    traces: list[Array] | None = None  # receives the iterates of every fit

    def quadratic(self, fit: Fit) -> int:
        """Minimise the loss that has been posed in `fit`."""
        solver = self.solver
        trace: list[Array] | None = None if self.traces is None else []
        fit.rescale(self.mass)
        if isinstance(solver, OCP):
            iterations = fit.ocp(solver.convergence_weight, solver.max_iterations, solver.tolerance, trace)
        else:
            gain = next(solver.gains(np.asarray(fit.hessian)))
            iterations = fit.descend(gain, solver.max_iterations, solver.tolerance, trace)
        if not fit.converged:
            _require_progress(fit.first_gradient, fit.last_gradient)
        if self.traces is not None:
            self.traces.append(np.array(trace))
        return iterations

    def squared_actor(self, fit: Fit, theta: Array, q: Array, weights: Array) -> int:
        """Equation (26) as printed: minimise the weighted sum of Q², with Q the quadratic `q` at u = Wθ.

        The Hessian omits the negative curvature where Q < 0.
        """
        start = np.array(fit.weights)
        m = len(start) // len(theta)
        constant, slope_at_zero, curvature = q[0], q[1 : 1 + m], q[1 + m :].reshape(m, m, -1)

        def at(actor: Array) -> tuple[Array, Array]:
            u = actor.reshape(m, -1).dot(theta)
            bend = np.add.reduce(curvature * u, axis=1)
            return constant + np.add.reduce((slope_at_zero + 0.5 * bend) * u), slope_at_zero + bend

        def half_gradient(actor: Array) -> Array:
            value, slope = at(actor)
            return (weights * value * slope).dot(theta.T).ravel()

        def half_hessian(actor: Array) -> Array:
            value, slope = at(actor)
            in_u = weights * (slope * slope[:, None] + np.maximum(value, 0) * curvature)
            blocks = (in_u[:, None] * theta[:, None]).reshape(-1, theta.shape[1]).dot(theta.T)
            return blocks.reshape(len(start), -1)

        scale = (half_hessian(start).diagonal() + 1e-200) ** -0.5  # as in `Fit.rescale`
        gain = 2 * self.mass * scale
        solution = self.solver.minimise(
            lambda z: gain * half_gradient(scale * z),
            lambda z: gain[:, None] * half_hessian(scale * z) * scale,
            start / scale,
            self.traces is not None,
        )
        if not solution.converged:
            ends = start, solution.z * scale
            _require_progress(*(float(np.linalg.norm(gain * half_gradient(actor))) for actor in ends))
        if self.traces is not None and solution.trace is not None:
            self.traces.append(solution.trace * scale)
        np.asarray(fit.weights)[:] = solution.z * scale
        return solution.iterations
