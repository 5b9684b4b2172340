"""`method: direct`: the paper's method as a controller runs it, with the departures in docs/paper.md.

Read `algorithm1.py` first. Here too every critic and actor is fitted on the pool's own transitions, and
nothing predicts a state. Samples run along the last axis, in the units of the `Design`.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import lsq_linear

from lpc_ros.control.cost import Cost
from lpc_ros.control.direct.design import Design, choose_design, require_identifiable
from lpc_ros.control.direct.features import Features
from lpc_ros.control.direct.fit import Fitter
from lpc_ros.control.direct.kernel import Points, Stages, sample_weights
from lpc_ros.control.learning.pool import Pool
from lpc_ros.control.problem import Plan, Problem
from lpc_ros.control.settings import Settings
from lpc_ros.control.solver import make_solver
from lpc_ros.control.transitions import Array

ERROR_DECAY = 0.9  # the share of the tracking error that is expected to remain after each stage
INPUT_MARGIN = 1.5  # input ranges by which the actors of later stages may exceed the design's range
NEAR = 0.5  # spreads from the origin within which a reference's terms are held back
NEGLIGIBLE = 1e-9  # and within which they are left out
MIRROR_WEIGHT = 0.01  # of an assumed sample over a measured one: enough to settle only what those leave open
ACTOR_REFITS = 4  # Newton steps on the actor per stage, when the critic is more than quadratic in u


class ScaledCost:
    """The cost in the design's units, and divided by `unit`, so that γ suits weights of any size."""

    def __init__(self, cost: Cost, design: Design) -> None:
        self.original, self.unit, n = cost, design.cost_unit(cost), len(cost.Q)
        x_spread, u_spread, u_centre = design.spread[:n], design.spread[n:], design.centre[n:]
        self.Q, self.S = (
            np.ascontiguousarray(weight * x_spread * x_spread[:, None] / self.unit)
            for weight in (cost.Q, cost.S)
        )
        R, offset = cost.R * u_spread * u_spread[:, None] / self.unit, u_centre / u_spread
        self.effort = np.concatenate([[offset @ R @ offset], 2 * R @ offset, 2 * R.ravel()])


def _size(reference: Array, design: Design) -> float:
    """How far a reference (horizon + 1, n) gets from the origin, in spreads."""
    return float(abs(reference / design.spread[: reference.shape[1]]).max())


class Horizon:
    """One backward pass. Each fit starts from the weights of the stage after it."""

    def __init__(
        self, problem: Problem, design: Design, features: Features, cost: ScaledCost, bounds: Array
    ) -> None:
        self.features, self.cost = features, cost
        x, reference = design.scale(problem.x[None]), design.scale(problem.reference)
        self.now = features.points(x)
        # The terms that only a reference needs fade with it, so that the command changes smoothly as the
        # reference leaves the origin. Their ridge is that of a prior as wide as the reference is large.
        size = min(max(_size(problem.reference, design), NEGLIGIBLE), NEAR)
        ridge = (design.misfit * (1 / size - 1 / NEAR)) ** 2
        terms = features.low_terms - (1 - size / NEAR) * features.low_tracking_terms
        # A polynomial matches the cost-to-go only locally, so each stage weighs the samples near its expected
        # step. Where the data is thin the weights widen, or the fit would hang on a handful of samples.
        path = reference + ERROR_DECAY ** np.arange(reference.shape[1]) * (x - reference[:, :1])
        self.weights = sample_weights(
            *features.measured, path, round(design.neighbours * terms), 2 * design.width**2
        )
        if features.mirrored:  # the images are not needed where the ridge settles those terms
            images = MIRROR_WEIGHT / (1 + ridge) * self.weights
            self.weights = np.hstack([self.weights, images, images.max(axis=1, keepdims=True)])
        self.stages = Stages(
            features.expansion.derivatives,
            features.products,
            features.phi,
            features.ridge + ridge * features.critic_tracks,
            ridge * features.actor_tracks,
            self.weights,
            reference,
            cost.effort,
            bounds,
        )

    def solve(self, fitter: Fitter, squared: bool) -> tuple[float, int, int]:
        """Lines 6 to 21 of the paper. Returns the present state's cost, and the critics' and the actors'
        iterations.

        Q^j = U + w·φ. The stage cost U is known, so the critic is fitted only to the value of each x⁺.
        """
        stages, features, horizon = self.stages, self.features, len(self.weights)
        critic_iterations = actor_iterations = 0
        stages.set_state_cost(horizon, features.after, self.cost.S)
        for j in reversed(range(horizon)):
            stages.pose_critic(j)
            critic_iterations += fitter.quadratic(stages.critic)
            for _ in range(1 if features.expansion.exact else ACTOR_REFITS):
                actor_iterations += self._fit_actor(j, self._near_actor(features.before), fitter, squared)
            # The value Q^j(x, π_j(x)): at each x⁺ for the stage before, and at last at the present state.
            points = self._near_actor(features.after if j else self.now)
            stages.set_state_cost(j, points, self.cost.Q)
            stages.add_actor_cost(points)
        return stages.value[0] * self.cost.unit, critic_iterations, actor_iterations

    def first_input(self, x: Array, box: Array) -> Array:
        """The input (m,) of the first stage's actor at the state x (n, 1). One input is left to be clipped,
        and several are brought within box[0] ≤ u ≤ box[1]."""
        m = box.shape[1]
        u = np.reshape(self.stages.actor.weights, (m, -1)).dot(self.features.actor(x))[:, 0]
        if m == 1 or np.all((box[0] <= u) & (u <= box[1])):
            return u
        # Where one input is cut short, the critic says how the others best make up for it.
        curvature = self._critic(self._near_actor(self.features.points(x)))[1 + m :].reshape(m, m)
        if not (np.isfinite(curvature).all() and np.isfinite(u).all()):
            return np.full(m, np.nan)
        strength, axes = np.linalg.eigh(curvature)
        root = (axes * np.sqrt(np.maximum(strength, 0) / abs(strength).max())).T
        # SciPy refuses bounds that are equal.
        return lsq_linear(root, root @ u, (box[0], np.nextafter(box[1], np.inf)), "bvls").x

    def _fit_actor(self, j: int, points: Points, fitter: Fitter, squared: bool) -> int:
        if not squared:
            self.stages.pose_actor(j, points)
            return fitter.quadratic(self.stages.actor)
        self.stages.set_state_cost(j, points, self.cost.Q)
        q = self._critic(points)
        q[0] += self.stages.value
        return fitter.squared_actor(self.stages.actor, np.asarray(points.theta), q, self.weights[j])

    def _critic(self, points: Points) -> Array:
        """The effort plus the latest critic, as a quadratic in u at each point."""
        return (
            self.features.expansion.derivatives(self.stages.critic.weights, points)
            + self.cost.effort[:, None]
        )

    def _near_actor(self, points: Points) -> Points:
        """A critic that is more than quadratic in u is expanded about the latest actor's inputs."""
        if self.features.expansion.exact:
            return points
        return self.features.points(np.asarray(points.x), self.stages.inputs(points))


class Direct:
    """Solves each horizon afresh from the pool. Unless given, `design` is chosen from the first pool."""

    def __init__(self, settings: Settings, pool: Pool, design: Design | None = None) -> None:
        self.design = design = design or choose_design(settings, pool.x, pool.u, pool.x_next)
        self.solver = make_solver(settings)
        self._pool, self._squared = pool, settings.actor_loss == "q_squared"
        n, m = pool.x.shape[1], pool.u.shape[1]
        self._regulating, self._tracking = (
            Features(bases, design, n, m) for bases in (design.regulating, design.tracking)
        )
        require_identifiable(design.regulating.critic, design.scale(np.hstack([pool.x, pool.u])), n)
        self._regulating.update(pool)
        self._cost: ScaledCost | None = None
        # The user's limits are left out of these bounds and applied to the command: where they cannot hold an
        # unstable plant the true cost-to-go explodes, and drags the whole fit with it.
        low, high = (np.array(design.input_range) - design.centre[n:]) / design.spread[n:]
        self._bounds = np.array([low - INPUT_MARGIN * (high - low), high + INPUT_MARGIN * (high - low)])

    def solve(self, problem: Problem, traces: list[Array] | None = None) -> Plan:
        """One tick. `traces` receives every fit's iterates, in the design's units."""
        design, n = self.design, len(problem.x)
        features = self._tracking if _size(problem.reference, design) > NEGLIGIBLE else self._regulating
        features.update(self._pool)
        if self._cost is None or self._cost.original is not problem.cost:
            self._cost = ScaledCost(problem.cost, design)
        # OCP sums a loss over the samples and gradient descent averages it. Narrow weights flatten the
        # highest terms by about the second factor; making that good lets R_d slow all fits alike.
        total = len(self._pool) * (1 + design.width**-2) ** features.degree
        fitter = Fitter(self.solver, total if self.solver.sums_loss else 1.0, traces)
        horizon = Horizon(problem, design, features, self._cost, self._bounds)
        cost, critic_iterations, actor_iterations = horizon.solve(fitter, self._squared)

        def policy(now: Problem) -> Array:
            box = now.limits.clip(np.array(design.input_range))
            centre, spread = design.centre[n:], design.spread[n:]
            u = horizon.first_input(design.scale(now.x[None]), (box - centre) / spread)
            return np.minimum(np.maximum(centre + spread * u, box[0]), box[1])

        return Plan(policy(problem), policy, cost, critic_iterations, actor_iterations)

    def reset(self) -> None:
        """Nothing is kept from one solve to the next."""
