"""The paper's claims for its optimiser: Table 1, the weights' convergence, a singular Hessian, and R_d."""

from __future__ import annotations

import itertools
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lpc_ros.cli.paper.examples import direct_controller, first_problem
from lpc_ros.control.basis import Basis, Monomial, format_monomial, monomials
from lpc_ros.control.direct.method import Direct
from lpc_ros.control.solver import OCP, GradientDescent, Solver
from lpc_ros.sim.collect import collect
from lpc_ros.sim.plants import LINEAR, Plant

PATIENCE = 200_000  # iterations per fit that gradient descent is allowed, so that it ends by γ as OCP does


class MeanLossOCP(OCP):
    """OCP on the very loss that gradient descent gets: the mean over the samples, not the sum."""

    sums_loss = False


class TunedDescent(GradientDescent):
    """Gradient descent with the fastest constant rate for each fit, found from the Hessian's eigenvalues."""

    def gains(self, hessian: np.ndarray) -> Iterator[np.ndarray]:
        curvature = np.linalg.eigvalsh(hessian)
        return itertools.repeat(2 / (curvature[0] + curvature[-1]) * np.eye(len(hessian)))


SOLVERS: dict[str, Solver] = {
    "OCP": OCP(),
    "gradient descent": GradientDescent(max_iterations=PATIENCE),
    "OCP, mean loss": MeanLossOCP(),
    "gradient descent, best rate": TunedDescent(max_iterations=PATIENCE),
}


@dataclass(frozen=True)
class Trial:
    """One horizon, solved from the plant's start state."""

    critic_iterations: int
    actor_iterations: int
    seconds: float
    cost: float  # predicted over the horizon


def trial(plant: Plant, solver: Solver, seed: int) -> Trial:
    controller = direct_controller(plant, seed)
    method, problem = Direct(controller.settings, controller.pool), first_problem(controller, plant)
    method.solve(problem)  # a controller in service has warm caches
    method.solver = solver
    started = time.thread_time()
    plan = method.solve(problem)
    seconds = time.thread_time() - started
    return Trial(plan.critic_iterations, plan.actor_iterations, seconds, plan.cost)


@dataclass(frozen=True)
class Trace:
    """One network's weights in the plant's units, through the stages of a horizon from last to first."""

    names: list[str]
    weights: np.ndarray  # (iterations + 1, terms)
    stage_ends: np.ndarray  # the iteration at which each stage stopped


def convergence(plant: Plant, solver: Solver) -> dict[str, Trace]:
    """The iterates of the critic's cost-to-go and of the actor over the first horizon."""
    controller = direct_controller(plant)
    method = Direct(controller.settings, controller.pool)
    method.solver, design = solver, method.design
    fits: list[np.ndarray] = []
    method.solve(first_problem(controller, plant), fits)

    def join(stages: list[np.ndarray], terms: list[Monomial], unit: float) -> Trace:
        weights = np.vstack([stages[0][:1], *(stage[1:] for stage in stages)])
        names = [format_monomial(term, [*plant.state_names, "u"]) for term in terms]
        ends = np.cumsum([len(stage) - 1 for stage in stages])
        return Trace(names, weights * unit / Basis(terms)(design.spread), ends)

    return {
        "critic": join(fits[::2], design.regulating.critic, design.cost_unit(controller.cost)),
        "actor": join(fits[1::2], design.regulating.actor, design.spread[-1]),
    }


def _last_critic(x: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Hessian H and offset b of the linear example's first fit, whose gradient is H w - b."""
    phi = Basis(monomials(range(3), 2))(np.vstack([x.T, u.T]))
    target = np.dot(LINEAR.state_weight, LINEAR.step(x.T, u.T) ** 2)
    return 2 * phi @ phi.T, 2 * phi @ target


def singular_steps(seed: int, iterations: int = 30) -> dict[str, np.ndarray]:
    """The size of each step, on a pool recorded under u = -K x, which leaves the Hessian of rank 3 in 6.

    Newton's steps end where the linear solver refuses the Hessian.
    """
    x = collect(LINEAR, seed=seed, episode_steps=1).x
    hessian, offset = _last_critic(x, x @ [[-3.264], [-3.118]])
    w = np.random.default_rng(seed).uniform(-1, 1, len(offset))
    trace = OCP().minimise(lambda z: hessian @ z - offset, hessian, w, trace=True).trace
    assert trace is not None
    newton: list[float] = []
    while len(newton) < iterations and min(newton, default=np.inf) > OCP().tolerance:
        try:
            step = np.linalg.solve(hessian, hessian @ w - offset)
        except np.linalg.LinAlgError:
            break
        w = w - step
        newton.append(float(np.linalg.norm(step)))
    return {"OCP": np.linalg.norm(np.diff(trace, axis=0), axis=1), "Newton": np.array(newton)}


def weight_errors(convergence_weight: float) -> tuple[np.ndarray, np.ndarray]:
    """The distance of each OCP iterate from the least-squares weights, and Theorem 1's bound on it."""
    data = collect(LINEAR, episode_steps=1)
    hessian, offset = _last_critic(data.x, data.u)
    solver = OCP(convergence_weight, tolerance=1e-10)
    trace = solver.minimise(lambda z: hessian @ z - offset, hessian, np.zeros(len(offset)), trace=True).trace
    errors = np.linalg.norm(trace - np.linalg.solve(hessian, offset), axis=1)
    return errors, errors[0] * solver.remainder(np.linalg.eigvalsh(hessian)[0], np.arange(len(errors)))
