import numpy as np
import pytest
from scipy.optimize import rosen_der, rosen_hess

from lpc_ros.control.settings import Settings
from lpc_ros.control.solver import OCP, GradientDescent, make_solver


def positive_definite(seed, size=4):
    factor = np.random.default_rng(seed).normal(size=(size, size))
    return factor @ factor.T + 0.1 * np.eye(size)


HESSIAN = positive_definite(0)
MINIMUM = np.array([1.0, -2.0, 3.0, 0.5])
START = np.zeros(4)


def gradient(z):
    return HESSIAN @ (z - MINIMUM)


@pytest.mark.parametrize(
    "solver", [OCP(0.1), OCP(positive_definite(1)), GradientDescent(max_iterations=10000)]
)
def test_solver_finds_the_minimum_of_a_quadratic(solver):
    solution = solver.minimise(gradient, HESSIAN, START)
    assert solution.converged
    np.testing.assert_allclose(solution.z, MINIMUM, atol=2e-3)


@pytest.mark.parametrize("r_d", [2.0 * np.eye(4), positive_definite(1)])
def test_each_error_is_the_last_times_a_rising_power_of_beta(r_d):
    errors = OCP(r_d).minimise(gradient, HESSIAN, START, trace=True).trace - MINIMUM
    beta = np.linalg.solve(r_d + HESSIAN, r_d)
    assert len(errors) > 5
    for i in range(len(errors) - 1):
        np.testing.assert_allclose(errors[i + 1], np.linalg.matrix_power(beta, i + 1) @ errors[i], atol=1e-12)


def test_error_ratios_follow_theorem_1():
    curvature, axes = np.linalg.eigh(HESSIAN)
    errors = OCP(2.0).minimise(gradient, HESSIAN, MINIMUM + axes[:, 0], trace=True).trace - MINIMUM
    sizes = np.linalg.norm(errors, axis=1)
    rate = 2.0 / (2.0 + curvature[0])
    np.testing.assert_allclose(sizes[1:] / sizes[:-1], rate ** np.arange(1, len(sizes)), rtol=1e-6)


def test_a_number_for_r_d_means_that_multiple_of_the_identity():
    number, matrix = (OCP(r_d).minimise(gradient, HESSIAN, START, trace=True) for r_d in (3, 3 * np.eye(4)))
    np.testing.assert_allclose(number.trace, matrix.trace)


def test_a_larger_r_d_takes_more_iterations():
    counts = [OCP(r_d).minimise(gradient, HESSIAN, START).iterations for r_d in (0.01, 1.0, 100.0)]
    assert counts[0] < counts[1] < counts[2]


def test_singular_hessian_converges_and_leaves_its_null_space_alone():
    hessian = np.array([[1.0, 1.0], [1.0, 1.0]])  # of (z0 + z1 - 4)² / 2
    with pytest.raises(np.linalg.LinAlgError):
        np.linalg.inv(hessian)
    solution = OCP().minimise(lambda z: hessian @ z - 4, hessian, [3.0, -3.0])
    assert solution.converged
    np.testing.assert_allclose(solution.z, [5.0, -1.0], atol=1e-8)


def test_a_changing_hessian_is_taken_at_each_iterate():
    solution = OCP(1.0, tolerance=1e-10).minimise(rosen_der, rosen_hess, [-1.2, 1.0], trace=True)
    np.testing.assert_allclose(solution.z, [1.0, 1.0])
    z = solution.trace[1]
    alpha = np.linalg.inv(np.eye(2) + rosen_hess(z))
    np.testing.assert_allclose(solution.trace[2], z - alpha @ (rosen_der(z) + alpha @ rosen_der(z)))


def test_the_first_step_within_the_tolerance_is_the_last():
    solution = OCP(1.0, tolerance=1e-3).minimise(gradient, HESSIAN, START, trace=True)
    steps = np.linalg.norm(np.diff(solution.trace, axis=0), axis=1)
    assert len(steps) == solution.iterations
    assert steps[-1] <= 1e-3 < steps[:-1].min()
    np.testing.assert_array_equal(solution.trace[[0, -1]], [START, solution.z])


def test_running_out_of_iterations_is_reported():
    solution = GradientDescent(0.01, max_iterations=1).minimise(gradient, HESSIAN, START)
    assert (solution.iterations, solution.converged, solution.trace) == (1, False, None)
    np.testing.assert_allclose(solution.z, -0.01 * gradient(START))


def test_divergence_stops_early_and_is_reported():
    with np.errstate(over="ignore"):
        solution = GradientDescent(10.0, max_iterations=10000).minimise(gradient, HESSIAN, START)
    assert not solution.converged
    assert solution.iterations < 200


@pytest.mark.parametrize(
    "r_d", [0.0, -1.0, np.nan, [1.0, 2.0], [[1.0, 2.0], [2.0, 1.0]], [[1.0, 0.5], [0, 1.0]]]
)
def test_r_d_must_be_positive_definite(r_d):
    with pytest.raises(ValueError, match="convergence_weight"):
        OCP(r_d)


def test_settings_reach_the_solver():
    ocp = make_solver(Settings(1, 1, convergence_weight=2, max_iterations=7, tolerance=0.5))
    assert (type(ocp), ocp.convergence_weight, ocp.max_iterations, ocp.tolerance) == (OCP, 2, 7, 0.5)
    descent = make_solver(Settings(1, 1, solver="gradient", learning_rate=0.01))
    assert (type(descent), descent.learning_rate) == (GradientDescent, 0.01)
