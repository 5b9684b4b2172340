"""`method: direct` against answers that are known independently."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import lsq_linear, minimize_scalar

from lpc_ros import Controller, Settings, Transitions

A, B = np.array([[0.6, 2.0], [1.5, 0.85]]), np.array([[0.0], [0.5]])
LINEAR = Settings([5, 5], [1], method="direct", learn_online=False)
PAPER_BASES = {
    "critic_basis": ["x1^2", "x2^2", "x1*x2", "x1*u1", "x2*u1", "u1^2"],
    "actor_basis": ["x1", "x2"],
}


def linear_data(a=A, b=B, samples=30, seed=0, drift=0.0, centre=0.0):
    rng = np.random.default_rng(seed)
    x, u = centre + rng.uniform(-1, 1, (samples, len(a))), rng.uniform(-1, 1, (samples, b.shape[1]))
    return Transitions(x, u, x @ a.T + u @ b.T + drift)


def riccati(a, b, q, r, s, horizon=10):
    p = s
    for _ in range(horizon):
        k = np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a)
        p = q + a.T @ p @ (a - b @ k)
    return k, p


def batch_optimum(a, b, drift, x, reference):
    """The first input that minimises the cost with Q = R = S = I, by one least-squares problem."""
    horizon, m = len(reference) - 1, b.shape[1]
    forced, rows, targets = np.zeros((len(a), horizon * m)), [np.eye(horizon * m)], [np.zeros(horizon * m)]
    for j in range(horizon):
        x, forced = a @ x + drift, a @ forced
        forced[:, j * m : (j + 1) * m] = b
        rows.append(forced)
        targets.append(reference[j + 1] - x)
    return np.linalg.lstsq(np.vstack(rows), np.concatenate(targets), rcond=None)[0][:m]


def gain(controller):
    return -np.column_stack([controller.step(x) for x in np.eye(controller.n)])


@pytest.mark.parametrize(
    "changes",
    [
        PAPER_BASES,
        {},
        {"critic_basis": 4, "actor_basis": 2},
        {"critic_basis": [[2, 0, 0], [0, 2, 0], [1, 1, 0], [1, 0, 1], [0, 1, 1], [0, 0, 2]]},
        {"critic_basis": [*PAPER_BASES["critic_basis"], "u1^3", "x1*u1^3", "x2*x1"], "actor_basis": 1},
        {"actor_loss": "q_squared", **PAPER_BASES},
        {"solver": "gradient", **PAPER_BASES},
    ],
)
def test_the_linear_example_gives_the_papers_gain(changes):
    learned = gain(Controller(replace(LINEAR, **changes), linear_data()))
    np.testing.assert_allclose(learned, [[3.264, 3.118]], atol=1e-3)
    np.testing.assert_allclose(learned, riccati(A, B, 5 * np.eye(2), np.eye(1), 5 * np.eye(2))[0], atol=1e-3)


@pytest.mark.parametrize("n, m", [(1, 1), (2, 2), (3, 1), (4, 2), (5, 3), (6, 1), (6, 3)])
@pytest.mark.parametrize("seed", range(3))
def test_random_systems_give_the_riccati_gain_and_cost(n, m, seed):
    rng = np.random.default_rng([seed, n, m])
    a, b, x = rng.normal(size=(n, n)), rng.normal(size=(n, m)), rng.normal(size=n)
    q, r, s = (np.cov(rng.normal(size=(size, 20))).reshape(size, size) for size in (n, m, n))
    settings = Settings(q, r, s, horizon=5 + 5 * seed, method="direct", learn_online=False)
    controller = Controller(settings, linear_data(a, b, 80, seed))
    k, p = riccati(a, b, q, r, s, settings.horizon)
    np.testing.assert_allclose(gain(controller), k, atol=1e-5)
    controller.step(x)
    assert controller.report.cost == pytest.approx(x @ p @ x)


@pytest.mark.parametrize("centre", [0.0, 1000.0])
def test_a_preview_is_tracked_optimally_under_a_drift_at_any_operating_point(centre):
    rng = np.random.default_rng(0)
    a, b = 0.6 * rng.normal(size=(3, 3)), rng.normal(size=(3, 2))
    drift = 0.3 + (np.eye(3) - a) @ np.full(3, centre)
    x, reference = centre + rng.normal(size=3), centre + rng.normal(size=(11, 3))
    controller = Controller(
        Settings(1, 1, method="direct"), linear_data(a, b, 60, drift=drift, centre=centre)
    )
    np.testing.assert_allclose(
        controller.step(x, reference), batch_optimum(a, b, drift, x, reference), atol=1e-5
    )


def test_an_origin_that_is_no_equilibrium_is_noticed():
    controller = Controller(Settings(1, 1, method="direct"), linear_data(drift=0.05))
    expected = batch_optimum(A, B, 0.05, np.zeros(2), np.zeros((11, 2)))
    np.testing.assert_allclose(controller.step([0, 0]), expected, atol=1e-5)


@pytest.mark.parametrize("centre", [0.0, 1000.0])
def test_the_papers_bases_track_a_setpoint_at_any_operating_point(centre):
    drift = (np.eye(2) - A) @ np.full(2, centre)
    data = linear_data(drift=drift, centre=centre)
    controller = Controller(Settings(1, 1, method="direct", **PAPER_BASES), data)
    x, setpoint = centre + np.ones(2), centre + np.array([1.0, 0.2])
    expected = batch_optimum(A, B, drift, x, np.tile(setpoint, (11, 1)))
    np.testing.assert_allclose(controller.step(x, setpoint), expected, atol=1e-5)


@pytest.mark.parametrize("basis", [None, 3])
@pytest.mark.parametrize("seed", range(3))
def test_noise_on_plentiful_data_barely_moves_the_command(basis, seed):
    a, b = np.array([[1.3]]), np.array([[0.5]])
    data, noise = linear_data(a, b, 400, seed), np.random.default_rng(seed).normal(0, 0.01, (2, 400, 1))
    noisy = Transitions(data.x + noise[0], data.u, data.x_next + noise[1])
    controller = Controller(Settings(1, 1, method="direct", critic_basis=basis), noisy)
    expected = batch_optimum(a, b, 0.0, np.array([-0.5]), np.full((11, 1), 0.5))
    np.testing.assert_allclose(controller.step([-0.5], [0.5]), expected, atol=0.05)


def test_free_inputs_make_up_for_one_at_its_limit():
    a, b, x = 0.9 * np.eye(2), np.array([[3.0, 2.0], [2.0, 2.5]]), np.array([3.0, 2.5])
    settings = Settings(1, 1, horizon=1, method="direct", input_min=[-0.1, -2], input_max=[0.1, 2])
    best = lsq_linear(np.vstack([b, np.eye(2)]), np.append(-a @ x, [0, 0]), ([-0.1, -2], [0.1, 2]), "bvls")
    assert best.active_mask.tolist() == [-1, 0]
    np.testing.assert_allclose(Controller(settings, linear_data(a, b)).step(x), best.x, atol=1e-5)


def test_an_input_whose_limits_are_equal_stays_there():
    a, b, x = 0.9 * np.eye(2), np.array([[3.0, 2.0], [2.0, 2.5]]), np.array([0.3, 0.25])
    settings = Settings(1, 1, horizon=1, method="direct", input_min=[0.1, -2], input_max=[0.1, 2])
    free = -b[:, 1] @ (a @ x + 0.1 * b[:, 0]) / (1 + b[:, 1] @ b[:, 1])
    np.testing.assert_allclose(Controller(settings, linear_data(a, b)).step(x), [0.1, free], atol=1e-5)


def test_a_critic_beyond_quadratic_in_the_input_is_minimised():
    x, u = np.random.default_rng(0).uniform(-1, 1, (2, 100, 1))
    basis = ["x1^2", "x1*u1", "u1^2", "x1*u1^2", "u1^3", "u1^4"]  # spans (x + u + 0.2 u²)²
    settings = Settings(1, 1, horizon=1, method="direct", critic_basis=basis, actor_basis=5)
    controller = Controller(settings, Transitions(x, u, x + u + 0.2 * u**2))
    expected = minimize_scalar(lambda v: v**2 + (0.8 + v + 0.2 * v**2) ** 2).x
    assert controller.step([0.8])[0] == pytest.approx(expected, abs=1e-4)


def test_states_tied_by_an_identity_are_accepted():
    data = linear_data(A, B, 60)
    twice = np.array([[1.0, 0.0, 2.0], [0.0, 1.0, 0.0]])  # a third state repeats the first
    controller = Controller(
        replace(LINEAR, state_weight=[5, 5, 0]), Transitions(data.x @ twice, data.u, data.x_next @ twice)
    )
    assert controller.step([1.0, 0.0, 2.0])[0] == pytest.approx(-3.264, abs=1e-3)


def test_a_solver_that_is_held_back_gives_another_policy():
    hobbled = replace(LINEAR, convergence_weight=1e6, max_iterations=1)
    assert np.abs(gain(Controller(hobbled, linear_data()))).max() < 0.1


def test_a_diverging_solver_is_reported_and_never_reaches_the_output():
    settings = replace(LINEAR, solver="gradient", learning_rate=1.0, max_iterations=20)
    controller = Controller(settings, linear_data())
    assert controller.step([1.0, -0.5]).tolist() == [0.0]
    assert "learning_rate" in controller.report.failure


@pytest.mark.parametrize("limit", [1.5, 2.0])
def test_input_limits_hold_and_the_unstable_plant_still_settles(limit):
    controller = Controller(replace(LINEAR, input_min=-limit, input_max=limit), linear_data())
    x, commands = np.array([1.0, -0.5]), []
    for _ in range(30):
        commands.append(controller.step(x))
        x = A @ x + B @ commands[-1]
    assert np.abs(commands).max() == pytest.approx(min(limit, 1.705), abs=1e-3)
    assert np.abs(x).max() < 1e-6


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"critic_basis": ["x1^2", "x3*u1"]}, "critic_basis: 'x3\\*u1' is not a product of x1, x2, u1"),
        ({"actor_basis": ["x1", "u1"]}, "actor_basis: 'u1' is not a product of x1, x2,"),
        ({"critic_basis": [[2, 0]]}, "expected 3 exponents"),
        ({"critic_basis": ["x1^2", "x2^2"]}, "no term in u1"),
        ({"critic_basis": ["x1^99*x2^99*u1"]}, "over the limit of 500"),
        ({"critic_basis": 20}, "over the limit of 500"),
        ({"critic_basis": 10**6}, "over 500 terms"),
    ],
)
def test_a_basis_that_cannot_work_is_refused_with_the_cause(changes, message):
    with pytest.raises(ValueError, match=message):
        Controller(replace(LINEAR, **changes), linear_data())


def test_an_input_with_two_levels_is_named():
    x = linear_data().x
    u = np.sign(linear_data().u)
    with pytest.raises(ValueError, match=r"cannot tell u1\^2 .* three or more levels"):
        Controller(LINEAR, Transitions(x, u, x @ A.T + u @ B.T + 0.1))


def test_too_few_samples_for_the_basis_are_refused():
    with pytest.raises(ValueError, match="too little data: 30 transitions for a critic_basis of 45 terms"):
        Controller(Settings(1, 1, method="direct"), linear_data(np.eye(6), np.ones((6, 3))))


@pytest.mark.parametrize("bases", [PAPER_BASES, {}])
@pytest.mark.parametrize("samples, levels", [(7, None), (9, None), (30, 2)])
@pytest.mark.parametrize("size", [1e-6, 1.0])
def test_data_that_is_only_enough_to_regulate_also_tracks_optimally(bases, samples, levels, size):
    data = linear_data(samples=samples)
    u = np.sign(data.u) if levels else data.u
    controller = Controller(
        Settings(1, 1, method="direct", **bases), Transitions(data.x, u, data.x @ A.T + u @ B.T)
    )
    x, setpoint = np.array([0.3, -0.5]), size * np.array([1.0, 0.2])
    expected = batch_optimum(A, B, 0.0, x, np.tile(setpoint, (11, 1)))
    np.testing.assert_allclose(controller.step(x, setpoint), expected, atol=1e-4)
