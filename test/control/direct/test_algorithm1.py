"""The printed algorithm against the paper's gain, and the compiled method against the printed algorithm."""

from collections import deque
from dataclasses import replace

import numpy as np
import pytest

from lpc_ros import Controller, Settings, Transitions
from lpc_ros.cli.paper.examples import direct_controller, pose
from lpc_ros.control.basis import Basis
from lpc_ros.control.direct.algorithm1 import OnlineLPC
from lpc_ros.control.direct.method import Direct
from lpc_ros.control.solver import OCP
from lpc_ros.sim.collect import collect
from lpc_ros.sim.plants import LINEAR, NONLINEAR, Region


def printed(controller):
    bases, pool, cost = (
        Direct(controller.settings, controller.pool).design.regulating,
        controller.pool,
        controller.cost,
    )
    points = deque(zip(pool.x, pool.u, pool.x_next, strict=True), maxlen=len(pool))
    phi, theta, horizon = Basis(bases.critic), Basis(bases.actor), controller.settings.horizon
    return OnlineLPC(cost.Q, cost.R, cost.S, phi, theta, horizon, OCP(), points, np.random.default_rng(0))


def test_the_linear_example_gives_the_papers_gain():
    lpc = printed(direct_controller(LINEAR))
    np.testing.assert_allclose([lpc.act(x) for x in np.eye(2)], [[-3.264], [-3.118]], atol=1e-3)


def test_a_new_point_takes_the_place_of_the_oldest():
    lpc, point = printed(direct_controller(LINEAR)), (np.ones(2), np.ones(1), np.ones(2))
    second = lpc.pool[1]
    lpc.observe(*point)
    assert len(lpc.pool) == 30 and lpc.pool[0] is second and lpc.pool[-1][0] is point[0]


def nonlinear_example():
    """With its own 30 samples the critics go negative, and then Q² has several minima."""
    settings = replace(direct_controller(NONLINEAR).settings, actor_loss="q_squared")
    return Controller(settings, collect(replace(NONLINEAR, regions=(Region((0.3, 0.3), (0.5,)),)), 200))


def two_inputs():
    x, u = np.random.default_rng(0).uniform(-1, 1, (2, 80, 2))
    x_next = 0.7 * np.sin(x[:, ::-1]) + u @ [[0.5, 0.2], [-0.1, 0.4]] * (1 + 0.2 * x)
    bases = {"critic_basis": 3, "actor_basis": 2}
    settings = Settings([[3, 1], [1, 2]], [1, 2], [4, 1], 5, "direct", actor_loss="q_squared", **bases)
    return Controller(settings, Transitions(x, u, x_next))


@pytest.mark.parametrize(
    "make",
    [
        lambda: direct_controller(LINEAR),
        nonlinear_example,
        two_inputs,
    ],
    ids=["linear", "nonlinear", "two inputs"],
)
def test_the_kernel_without_its_departures_is_the_printed_algorithm(make):
    controller = make()
    anything = np.full(controller.m, -1e100), np.full(controller.m, 1e100)
    design = Direct(controller.settings, controller.pool).design
    design = replace(design, width=np.inf, ridge=0.0, floor=-np.inf, input_range=anything)
    method, lpc = Direct(controller.settings, controller.pool, design), printed(controller)
    origin = np.zeros((controller.settings.horizon + 1, 2))
    for x in np.array([[0.9, -0.7], [-0.3, 0.5]]):
        np.testing.assert_allclose(method.solve(pose(controller, x, origin)).command, lpc.act(x), atol=1e-5)
