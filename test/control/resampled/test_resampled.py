"""The default method, against the Riccati recursion and SLSQP on the true plant."""

from collections import deque

import numpy as np
import pytest
from scipy.linalg import block_diag

from lpc_ros import Controller, Settings, Transitions
from testbed.toys import (
    best_inputs,
    cart,
    close_loop,
    coupled,
    linear,
    oscillator,
    random_system,
    riccati,
    samples,
)


@pytest.mark.parametrize(("n", "m"), [(1, 1), (2, 1), (3, 2), (4, 1), (6, 3), (12, 6)])
def test_on_a_linear_plant_it_is_the_riccati_controller(n, m):
    rng = np.random.default_rng(n)
    A, B = random_system(rng, n, m)
    Q, R, S = (root @ root.T + np.eye(len(root)) for root in (rng.normal(size=(k, k)) for k in (n, m, n)))
    controller = Controller(Settings(Q, R, S, horizon=7), samples(linear(A, B), 15 * (n + m), n, m))
    K, P = riccati(A, B, Q, R, S, 7)
    states, commands = close_loop(controller.step, linear(A, B), rng.uniform(-1, 1, n), 2)
    np.testing.assert_allclose(commands, -states[:-1] @ K.T, atol=1e-3)
    assert controller.report.cost == pytest.approx(states[1] @ P @ states[1], rel=1e-3)


@pytest.mark.parametrize("offset_free", [False, True])
def test_move_suppression_is_the_riccati_controller_of_the_state_and_the_input_before(offset_free):
    """With the move as the input, s = [x, u before] follows s⁺ = [A, B; 0, I] s + [B; I] Δu."""
    rng, n, m, horizon = np.random.default_rng(0), 3, 2, 6
    A, B = random_system(rng, n, m)
    Q, R, W = (root @ root.T + np.eye(len(root)) for root in (rng.normal(size=(k, k)) for k in (n, m, m)))
    # R is charged for each input a stage later, when that has become a part of the state.
    weight, F, G = (
        block_diag(Q, R),
        np.block([[A, B], [np.zeros((m, n)), np.eye(m)]]),
        np.vstack([B, np.eye(m)]),
    )
    K, _ = riccati(F, G, weight, W, weight, horizon)
    settings = Settings(Q, R, horizon=horizon, input_step_weight=W, offset_free=offset_free)
    controller, before = Controller(settings, samples(linear(A, B), 75, n, m)), np.array([0.4, -0.3])
    holding = offset_free * np.array([0.1, 0.2])
    rest = np.linalg.solve(np.eye(n) - A, B @ holding)
    controller.reset(before)
    states, commands = close_loop(controller.step, linear(A, B), rng.uniform(-1, 1, n), 4, reference=rest)
    inputs = np.vstack([before, commands])
    expected = -np.hstack([states[:-1] - rest, inputs[:-1] - holding]) @ K.T
    np.testing.assert_allclose(np.diff(inputs, axis=0), expected, atol=1e-3)


@pytest.mark.parametrize(("offset_free", "lag"), [(True, (0, 1e-3)), (False, (0.01, 1))])
def test_the_moves_that_holding_a_reference_needs_are_free(offset_free, lag):
    """A plant that goes straight to its input follows a ramp a tick ahead, however dear other moves are."""
    settings = Settings(1, 1e-6, horizon=5, input_step_weight=100, offset_free=offset_free)
    controller, ramp = Controller(settings, samples(lambda x, u: u, n=1)), 0.02 * np.arange(70)[:, None]
    controller.reset(ramp[1])
    commands = [np.zeros(1)]
    for tick in range(60):
        commands.append(controller.step(commands[-1], ramp[tick : tick + 6]))
    assert lag[0] <= abs(commands[-1] - ramp[60]) < lag[1]


PREVIEW = np.column_stack([np.sin(0.1 * np.arange(11)), np.cos(0.1 * np.arange(11))])
BOX = {"input_min": -0.5, "input_max": 0.5}


@pytest.mark.parametrize(
    ("plant", "m", "start", "reference", "limits"),
    [
        (oscillator, 1, [2, -1], PREVIEW, {}),
        (oscillator, 1, [2, -1], PREVIEW, BOX),
        (oscillator, 1, [1, 0], PREVIEW, {"input_step_max": 0.05}),
        (coupled, 2, [-2, 1], [1.5, 0.5], BOX),
        (coupled, 2, [0, 0], [1.0, 0.2], BOX),
        (coupled, 2, [0, 0], [1.0, 0.2], BOX | {"input_step_max": 0.1}),
        (cart, 1, [-1.5, 0], [1, 0], {"state_max": [1e3, 0.5]}),
    ],
)
def test_its_plan_is_the_optimum_under_the_limits(plant, m, start, reference, limits):
    settings = Settings([10, 3], 0.1, **limits)
    controller = Controller(settings, samples(plant, m=m))
    inputs, cost = best_inputs(plant, start, settings, reference, m)
    np.testing.assert_allclose(controller.step(start, reference), inputs[0], atol=0.02)
    assert controller.report.cost == pytest.approx(cost, rel=5e-3)


def test_tight_state_limits_hold_on_an_unstable_plant_with_saturating_inputs():
    def drone(x, u):
        """Sideways and upward position, tilt, and their rates, under two thrusts counted from hovering."""
        thrust = 9.81 + u.sum()
        rates = x[3:] + 0.05 * np.array(
            [-thrust * np.sin(x[2]), thrust * np.cos(x[2]) - 9.81, 8 * (u[1] - u[0])]
        )
        return np.concatenate([x[:3] + 0.05 * rates, rates])

    most = np.array([9, 9, 0.15, 9, 0.3, 9])
    limits = {"input_min": -3, "input_max": 3, "state_min": -most, "state_max": most}
    settings = Settings([10, 10, 1, 1, 1, 0.1], 0.001, horizon=20, **limits)
    controller = Controller(settings, samples(drone, 300, n=6, m=2, spread=1))
    states, _ = close_loop(controller.step, drone, [1, -0.5, 0, 0, 0, 0], 80)
    assert np.all(np.abs(states) < 1.05 * most) and np.abs(states[-1, :2]).max() < 0.02


def test_a_soft_limit_that_is_already_crossed_is_left_and_then_kept():
    controller = Controller(Settings([10, 0.1], 0.1, state_max=[0.5, np.inf], **BOX), samples(cart))
    states, _ = close_loop(controller.step, cart, [1.5, 0], 120, reference=[1, 0])
    np.testing.assert_allclose(states[-30:, 0], 0.5, atol=0.01)


@pytest.mark.parametrize("offset_free", [False, True])
def test_it_finds_its_way_out_of_a_dead_zone(offset_free):
    def motor(x, u):
        return 0.8 * x + 0.2 * (u - np.clip(u, -0.5, 0.5))

    settings = Settings(10, 0.01, input_min=-1, input_max=1, offset_free=offset_free)
    for seed in range(4):  # some fits slope the wrong way inside the zone
        controller = Controller(settings, samples(motor, 300, n=1, spread=1, seed=seed))
        states, _ = close_loop(controller.step, motor, [0], 60, reference=[0.3])
        np.testing.assert_allclose(states[-10:], 0.3, atol=0.01)


@pytest.mark.parametrize(
    ("changes", "share_left"),
    [
        ({"max_iterations": 1}, 0.1 / 2.1),
        ({"max_iterations": 2, "convergence_weight": 6}, (6 / 8) ** 3),
        ({"solver": "gradient", "max_iterations": 7}, 0.95**7),
    ],
)
def test_the_solver_settings_decide_how_far_one_pass_gets(changes, share_left):
    """For x⁺ = x + u over one tick, the cost u² + (x + u)² is least at u = -x / 2."""
    controller = Controller(Settings(1, 1, horizon=1, **changes), samples(lambda x, u: x + u, n=1))
    controller.step([0])
    controller.interrupt()
    command = controller.step([0.1])
    passes = controller.report.actor_iterations / changes["max_iterations"]
    assert passes in (1, 2) and command == pytest.approx(-0.05 * (1 - share_left**passes), rel=1e-3)


@pytest.mark.parametrize("reading", [[12, 11], [-12, 11], [30, 5], [6, 6]])
def test_a_false_reading_does_not_spoil_the_next_plan(reading):
    settings = Settings(10, 1, input_min=-2, input_max=2)
    upset, fresh = (Controller(settings, samples(oscillator, 200)) for _ in range(2))
    upset.step([0, 0])
    upset.step(reading)
    upset.interrupt()
    np.testing.assert_allclose(upset.step([0, -1]), fresh.step([0, -1]), atol=0.1)


@pytest.mark.parametrize(("periods", "jitter"), [(0, 0), (0.5, 0.25), (9, 0.5)])
def test_after_an_overrun_moves_of_the_input_cost_extra_for_a_while(periods, jitter):
    """For x⁺ = x + u over one tick, the cost is u² + (x + u)² + 2 jitter (u - 0.4)²."""
    controller = Controller(Settings(1, 1, horizon=1), samples(lambda x, u: x + u, n=1))
    controller.reset([0.4])
    controller.overrun(periods)
    assert controller.step([1]) == pytest.approx((0.8 * jitter - 1) / (2 + 2 * jitter), abs=1e-3)
    close_loop(controller.step, lambda x, u: x + u, [1], 1000)
    controller.reset([0.4])
    assert controller.step([1]) == pytest.approx(-0.5, abs=1e-3)


@pytest.mark.parametrize("periods", [-1, np.nan, np.inf])
def test_an_impossible_overrun_is_refused(periods):
    with pytest.raises(ValueError, match="periods is"):
        Controller(Settings(1, 1), samples(cart)).overrun(periods)


@pytest.mark.parametrize(("offset_free", "error"), [(True, (0, 1e-3)), (False, (0.05, 1))])
def test_offset_free_removes_the_error_of_a_load(offset_free, error):
    controller = Controller(Settings(10, 1, offset_free=offset_free, learn_online=False), samples(cart))
    states, _ = close_loop(controller.step, lambda x, u: cart(x, u - 0.5), [0, 0], 200, reference=[1, 0])
    assert error[0] <= abs(states[-1, 0] - 1) < error[1]


def test_offset_free_does_not_wind_up_while_the_reference_is_out_of_reach():
    def back_from_the_limit(ticks_there):
        controller = Controller(Settings([10, 1], 1, offset_free=True, **BOX), samples(cart))
        states, commands = close_loop(controller.step, cart, [2, 0], ticks_there, reference=[5, 0])
        assert commands[-1] == 0.5 and controller.report.saturated
        return close_loop(controller.step, cart, states[-1], 80, reference=[1, 0])[0]

    soon, late = back_from_the_limit(5), back_from_the_limit(500)
    np.testing.assert_allclose(late, soon, atol=0.01)
    np.testing.assert_allclose(late[-1], [1, 0], atol=0.01)


def delayed(plant, ticks):
    queue = deque([np.zeros(1)] * ticks)
    return lambda x, u: queue.append(u) or plant(x, queue.popleft())


def recording(plant, start, ticks=150, seen=None):
    rng = np.random.default_rng(0)
    states, commands = close_loop(lambda *_: rng.uniform(-2, 2, 1), plant, start, ticks)
    return Transitions.from_trajectory(states[:, :seen], commands)


def test_history_makes_up_for_a_delay():
    settings = Settings([10, 1], 0.1, history=3, horizon=15, offset_free=True)
    controller = Controller(settings, recording(delayed(cart, 3), [0, 0]))
    states, _ = close_loop(controller.step, delayed(cart, 3), [0, 0], 80, reference=[1, 0])
    assert np.abs(states[-20:, 0] - 1).max() < 1e-3 and states[:, 0].max() < 1.1


def test_history_makes_up_for_an_unmeasured_state():
    hidden = Controller(Settings(10, 0.1, history=2), recording(cart, [0, 0], seen=1))
    full = Controller(Settings([10, 0], 0.1), samples(cart))
    found, _ = close_loop(lambda x, r: hidden.step(x[:1], r[:1]), cart, [0, 0], 60, reference=[1, 0])
    np.testing.assert_allclose(found, close_loop(full.step, cart, [0, 0], 60, reference=[1, 0])[0], atol=0.01)


def wheel(x, u):
    angle, rate = x[0] + 0.1 * x[1], 0.9 * x[1] + 0.2 * u[0]
    return np.array([(angle + np.pi) % (2 * np.pi) - np.pi, rate])


@pytest.mark.parametrize("history", [0, 1])
def test_an_angle_takes_the_short_way_across_the_wrap(history):
    controller = Controller(Settings([10, 1], 1, angles=[0], history=history), recording(wheel, [3, 0]))
    states, _ = close_loop(controller.step, wheel, [2.8, 0], 80, reference=[-2.8, 0])
    assert np.abs(states[:, 0]).min() > 2.6
    np.testing.assert_allclose(states[-1], [-2.8, 0], atol=1e-3)
    assert np.abs(controller.report.prediction_error).max() < 1e-3
