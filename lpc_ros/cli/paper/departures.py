"""What each departure from the paper is worth: `direct` with each one undone in turn, and with none."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lpc_ros.cli.paper.examples import HORIZON, cost, direct_controller, pose, yardstick
from lpc_ros.control.basis import Basis
from lpc_ros.control.controller import Controller
from lpc_ros.control.direct.algorithm1 import OnlineLPC
from lpc_ros.control.direct.design import WIDTH_MIN
from lpc_ros.control.direct.method import Direct
from lpc_ros.control.settings import Settings
from lpc_ros.control.solver import OCP
from lpc_ros.control.transitions import Transitions
from lpc_ros.sim.collect import collect
from lpc_ros.sim.loop import Policy, simulate
from lpc_ros.sim.plants import LINEAR, NONLINEAR, VDP, Plant

Variant = Callable[[Plant, int], Policy]  # from a plant and a seed


def _printed(plant: Plant, seed: int, online: bool = True, units: float = 1.0) -> Policy:
    """`OnlineLPC` with the paper's bases. States are multiplied by `units`, and the weights match that."""
    controller = direct_controller(plant, seed)
    bases, pool = Direct(controller.settings, controller.pool).design.regulating, controller.pool
    points = deque(zip(pool.x * units, pool.u, pool.x_next * units, strict=True), maxlen=len(pool))
    Q, R, rng = controller.cost.Q / units**2, controller.cost.R, np.random.default_rng(seed)
    lpc = OnlineLPC(Q, R, Q, Basis(bases.critic), Basis(bases.actor), HORIZON, OCP(), points, rng)

    def policy(x: np.ndarray, _reference: np.ndarray) -> np.ndarray:
        u = lpc.act(x * units)
        if online:
            lpc.observe(x * units, u, plant.step(x, u) * units)
        return u

    return policy


def _configured(plant: Plant, seed: int, **changes: Any) -> Policy:
    return direct_controller(plant, seed, **changes).step


def _redesigned(plant: Plant, seed: int, noise: float = 0.0, degree: int = 0, **changes: Any) -> Policy:
    """`direct` on a frozen pool with this noise, and with these fields of its design changed."""
    controller = direct_controller(plant, seed, noise, **({"critic_basis": degree} if degree else {}))
    design = replace(Direct(controller.settings, controller.pool).design, **changes)
    method = Direct(controller.settings, controller.pool, design)
    return lambda x, reference: method.solve(pose(controller, x, reference)).command


def _augmented(plant: Plant, seed: int) -> Policy:
    """The tracking of section V-C: one unweighted quartic basis over X = [x, r], regulating x - r to 0."""
    data = collect(plant, seed=seed)
    t = np.random.default_rng(seed).uniform(0, plant.ticks * plant.dt, len(data))
    r, r_next = plant.reference(t), plant.reference(t + plant.dt)
    weight = np.kron([[1, -1], [-1, 1]], np.diag(plant.state_weight))
    settings = Settings(weight, plant.input_weight, method="direct", critic_basis=4)
    controller = Controller(
        settings, Transitions(np.hstack([data.x, r]), data.u, np.hstack([data.x_next, r_next]))
    )
    design = replace(Direct(settings, controller.pool).design, width=np.inf)
    origin = np.zeros((HORIZON + 1, len(weight)))
    # Unweighted and on a frozen pool, every tick would find this same policy.
    policy = Direct(settings, controller.pool, design).solve(pose(controller, origin[0], origin)).policy
    return lambda x, reference: policy(pose(controller, np.append(x, reference[0]), origin))


ANY_INPUT = (np.array([-1e100]), np.array([1e100]))
VARIANTS: list[tuple[Plant, str, Variant]] = [
    (LINEAR, "`direct`, online", _configured),
    (LINEAR, "`direct`, online, first in first out", partial(_configured, pool_policy="fifo")),
    (LINEAR, "as printed, online", _printed),
    (LINEAR, "as printed", partial(_printed, online=False)),
    (LINEAR, "as printed, states ÷ 1000", partial(_printed, online=False, units=1e-3)),
    (NONLINEAR, "`direct`", _redesigned),
    (NONLINEAR, "samples unweighted", partial(_redesigned, width=np.inf)),
    (NONLINEAR, "no floor", partial(_redesigned, floor=-np.inf)),
    (NONLINEAR, "inputs beyond the data", partial(_redesigned, input_range=ANY_INPUT)),
    (NONLINEAR, "actor loss Q²", partial(_configured, learn_online=False, actor_loss="q_squared")),
    (NONLINEAR, "as printed", partial(_printed, online=False)),
    (VDP, "`direct`", _redesigned),
    (VDP, "samples unweighted", partial(_redesigned, width=np.inf)),
    (VDP, "unweighted, reference in the state, solved once", _augmented),
    (VDP, "noisy data: `direct`", partial(_redesigned, noise=0.01)),
    (VDP, "noisy data: weights not widened", partial(_redesigned, noise=0.01, neighbours=0, width=WIDTH_MIN)),
    (VDP, "noisy data: cubic critic", partial(_redesigned, noise=0.01, degree=3)),
    (VDP, "noisy data: cubic critic, no ridge", partial(_redesigned, noise=0.01, degree=3, ridge=0.0)),
]
# Van der Pol as it is under control, when its dataset is of the plant as it was.
CHANGES = {
    "unchanged": VDP,
    "input half as strong": replace(VDP, dynamics=lambda x, u: VDP.dynamics(x, [0.5 * u[0]])),
    "load of 0.3 on the input": replace(VDP, dynamics=lambda x, u: VDP.dynamics(x, [u[0] + 0.3])),
}
TICKS = 60  # past the transient, which is nearly all of the cost


def try_variant(variant: Variant, plant: Plant, seed: int) -> tuple[float, float]:
    """The variant's cost over that of true-model MPC, and the mean processor time of a tick in seconds.

    The ratio is infinite if a solve fails or the state runs away.
    """
    try:
        with np.errstate(all="ignore"):
            policy, started = variant(plant, seed), time.thread_time()
            run = simulate(plant, policy, TICKS)
            tick = (time.thread_time() - started) / len(run.u)
    except ArithmeticError:
        return np.inf, np.nan
    best = yardstick(plant.name)
    best = replace(best, x=best.x[:TICKS], r=best.r[:TICKS], u=best.u[:TICKS])
    return cost(plant, run) / cost(plant, best), tick


def steady_error(plant: Plant, policy: Policy) -> float:
    """The largest error of either state in the second half of a run, or infinity if the state runs away."""
    try:
        with np.errstate(all="ignore"):
            return float(simulate(plant, policy).steady_error().max())
    except ArithmeticError:
        return np.inf
