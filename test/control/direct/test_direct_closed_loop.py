"""`method: direct` in closed loop. benchmarks/direct.py runs the long versions."""

from dataclasses import replace

import numpy as np
import pytest

from lpc_ros import Controller, Settings, Transitions
from lpc_ros.cli.paper.examples import cost, direct_controller
from lpc_ros.sim.collect import collect
from lpc_ros.sim.loop import simulate
from lpc_ros.sim.plants import LINEAR, NONLINEAR, VDP, Region
from testbed.endurance import endure


def unconfigured(plant, box, samples, seed=0):
    """A controller that is given only weights, and independent samples from a box."""
    data = collect(replace(plant, regions=(box,)), samples, seed, episode_steps=1)
    return Controller(Settings(plant.state_weight, plant.input_weight, method="direct"), data)


@pytest.mark.parametrize("plant", [LINEAR, NONLINEAR, VDP], ids=lambda plant: plant.name)
def test_online_learning_holds_a_noisy_plant_and_recovers_from_a_push(plant):
    outcome = endure(plant, seed=0, noise=1e-3, push_at=270, steps=500)
    assert outcome.held and outcome.recovered


@pytest.mark.parametrize("noise", [0.0, 1e-3])
def test_the_papers_first_in_first_out_pool_loses_the_linear_plant(noise):
    outcome = endure(LINEAR, seed=0, noise=noise, push_at=210, steps=420, pool_policy="fifo")
    assert outcome.largest_error > 1


def test_van_der_pol_is_tracked_within_the_papers_bound():
    run = simulate(VDP, direct_controller(VDP).step)
    assert run.steady_error().max() < 0.04
    assert cost(VDP, run) == pytest.approx(458.97, rel=0.01)


def test_the_nonlinear_example_costs_little_more_than_true_model_mpc():
    costs = [
        cost(NONLINEAR, simulate(NONLINEAR, direct_controller(NONLINEAR, seed).step)) for seed in range(5)
    ]
    assert np.median(costs) <= 1.15 * 45.73


def test_uniform_samples_and_weights_are_enough_for_van_der_pol():
    run = simulate(VDP, unconfigured(VDP, Region((2, 2), (2,)), 200).step, 170)
    assert run.steady_error(last=63).max() < 0.04


def test_uniform_samples_and_weights_are_enough_for_the_nonlinear_example():
    run = simulate(NONLINEAR, unconfigured(NONLINEAR, Region((2, 2), (2,)), 200).step)
    assert cost(NONLINEAR, run) <= 1.05 * 45.73


@pytest.mark.parametrize("seed", range(3))
def test_noisy_data_and_a_noisy_sensor_do_not_lose_van_der_pol(seed):
    run = simulate(VDP, direct_controller(VDP, seed, noise=0.01).step, 120, noise=0.01, seed=seed)
    assert cost(VDP, run) < 1.15 * 458.97
    assert run.steady_error(last=50).max() < 0.1


def test_an_unstable_nonlinear_plant_is_held():
    plant = replace(LINEAR, dynamics=lambda x, u: LINEAR.dynamics([np.sin(x[0]), x[1]], u))
    run = simulate(plant, unconfigured(plant, Region((1, 1), (1,)), 200).step, 30)
    assert np.abs(run.final).max() < 1e-4


def test_units_of_states_inputs_and_cost_do_not_change_the_closed_loop():
    x_unit, u_unit, cost_unit = np.array([1e4, 1e-3]), 1e-2, 1e-9
    data = collect(VDP, 200)
    plain = Controller(Settings(10, 1, method="direct"), data)
    scaled = Controller(
        Settings(cost_unit * 10 / x_unit**2, cost_unit / u_unit**2, method="direct"),
        Transitions(data.x * x_unit, data.u * u_unit, data.x_next * x_unit),
    )
    run = simulate(VDP, lambda x, r: scaled.step(x * x_unit, r * x_unit) / u_unit, 30)
    np.testing.assert_allclose(run.u, simulate(VDP, plain.step, 30).u, atol=1e-6)


@pytest.mark.parametrize("plant, samples", [(NONLINEAR, 30), (NONLINEAR, 15), (VDP, 200)])
def test_the_command_changes_smoothly_as_the_reference_leaves_the_origin(plant, samples):
    settings = replace(direct_controller(plant).settings, learn_online=False)
    controller, x = Controller(settings, collect(plant, samples)), 0.3 * np.array(plant.start)
    at_origin = controller.step(x)
    for size in (1e-12, 1e-8, 1e-6, 1e-4):
        assert controller.step(x, [size, 0]) == pytest.approx(at_origin, abs=1e-6 + 100 * size)
        assert controller.report.failure is None


def weakened(refresh):
    """The controller after 300 ticks of Van der Pol with half the input's effect, its data, and its error."""
    controller = direct_controller(VDP, pool_refresh=refresh)
    plant = replace(VDP, dynamics=lambda x, u: VDP.dynamics(x, 0.5 * u))
    run = simulate(plant, controller.step, 300)
    assert np.abs(run.x[-50:] - run.r[-50:]).max() < 0.5
    return controller.transitions(), collect(VDP)


def test_the_model_moves_the_pool_to_a_changed_plant():
    pool, data = weakened(refresh=True)
    changed = VDP.step(data.x.T, 0.5 * data.u.T).T
    assert np.std(pool.x_next[: len(data)] - changed) < 0.3 * np.std(data.x_next - changed)


def test_without_refresh_the_pool_holds_only_what_was_measured():
    pool, data = weakened(refresh=False)
    assert len(pool) > len(data)
    before, after = (VDP.step(pool.x.T, share * pool.u.T).T for share in (1, 0.5))
    assert np.minimum(abs(pool.x_next - before), abs(pool.x_next - after)).max() < 1e-12


def test_without_refresh_the_models_weights_do_not_reach_the_command():
    plain, spoilt = (direct_controller(NONLINEAR, pool_refresh=False, pool_policy="fifo") for _ in range(2))
    spoilt.model.weights[:] *= 1.5
    np.testing.assert_array_equal(*(simulate(NONLINEAR, each.step, 20).u for each in (plain, spoilt)))
