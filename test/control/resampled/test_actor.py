"""The compiled box solver against SciPy's, and its iterations against the solvers in NumPy."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from lpc_ros import Controller, Settings
from lpc_ros.control.resampled._kernel import DDP, Actor, Objective
from lpc_ros.control.solver import OCP, GradientDescent
from testbed.toys import cart, samples


@pytest.mark.parametrize("m", [1, 2, 4, 7])
def test_the_actor_is_the_minimum_in_the_box_and_follows_it(m):
    rng, actor = np.random.default_rng(m), Actor(np.eye(m), 2, True, 1e-4, 100, 1e-12)
    for _ in range(30):
        A, B, low, high = (
            rng.normal(size=(m + 2, m)),
            rng.normal(size=(m + 2, 3)),
            -rng.random(m),
            rng.random(m),
        )
        K, k = actor.minimise(A.T @ A, A.T @ B[:, :2], A.T @ B[:, 2], low, high)
        for s in np.array([[0, 0, 1], [1e-5, 0, 1], [0, -1e-5, 1]]):
            expected = lsq_linear(A, -B @ s, (low, high), method="bvls").x
            np.testing.assert_allclose(K @ s[:2] + k, expected, atol=1e-9)


@pytest.mark.parametrize("iterations", [1, 2, 3, 13])
@pytest.mark.parametrize("ocp", [True, False])
def test_a_few_iterations_get_as_far_as_the_papers(ocp, iterations):
    hessian, gradient = np.array([[1, 0.9, 0.1], [0.9, 1, 0.2], [0.1, 0.2, 1]]), np.array([1, -2, 0.5])
    R = np.diag([3.0, 1, 2])
    limits = {"max_iterations": iterations, "tolerance": 0.0}
    solver = OCP(5 * R, **limits) if ocp else GradientDescent(0.5 / hessian.sum(axis=1).max(), **limits)
    expected = solver.minimise(lambda u: hessian @ u + gradient, hessian, np.zeros(3)).z
    actor = Actor(R, 1, ocp, 5 if ocp else 0.5, iterations, 0.0)
    _, found = actor.minimise(hessian, np.zeros((3, 1)), gradient, -np.inf, np.inf)
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    assert actor.iterations == iterations


@pytest.mark.parametrize("wrong", range(5))
@pytest.mark.parametrize(
    "damage", [lambda a: a[:0], lambda a: a.repeat(4, -1)[..., ::2], lambda a: a.astype(int), lambda a: None]
)
def test_the_planner_refuses_arrays_of_the_wrong_shape_stride_or_type(wrong, damage):
    known = Controller(Settings(1, 1), samples(cart))
    objective = Objective(known.model, known.cost, known.limits, np.ones(2), 4, 3, False)
    ddp = DDP(known.model, known.limits, objective, Actor(np.eye(1), 2, True, 0.1, 9, 1e-5), 1.0)

    def forecast(x, past, reference, W, importance):
        ddp.start(x, past, reference, False)
        objective.weigh(W, importance)
        return ddp.backward()

    arrays = [np.ones(2), np.zeros(3), np.zeros((5, 2)), np.zeros((1, 1)), np.zeros(2)]
    assert forecast(*arrays) > 0
    arrays[wrong] = damage(arrays[wrong])
    with pytest.raises((TypeError, ValueError)):
        forecast(*arrays)
