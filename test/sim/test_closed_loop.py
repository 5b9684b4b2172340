"""The plants, references, datasets and the loop, against figures worked out separately."""

from dataclasses import replace

import numpy as np
import pytest

from lpc_ros.sim.collect import collect
from lpc_ros.sim.loop import simulate
from lpc_ros.sim.options import PlantOptions
from lpc_ros.sim.pid import Pid
from lpc_ros.sim.plants import LINEAR, NONLINEAR, PLANTS, VDP
from lpc_ros.sim.references import preview


def idle(x, reference):
    return [0.0]


def papers_gain(x, reference):
    return [-x @ [3.264, 3.118]]


@pytest.mark.parametrize(
    ("plant", "policy", "cost"),
    [(LINEAR, papers_gain, 11.049), (NONLINEAR, idle, 82.82), (VDP, Pid().step, 447.5)],
)
def test_known_policies_have_their_known_costs(plant, policy, cost):
    assert simulate(plant, policy).cost(plant.state_weight, plant.input_weight) == pytest.approx(
        cost, rel=1e-4
    )


def test_the_steady_error_leaves_out_the_transient():
    np.testing.assert_allclose(simulate(VDP, Pid().step).steady_error(), [0.025, 0.072], atol=1e-3)


def test_a_lost_plant_ends_the_run_at_infinite_cost():
    run = simulate(LINEAR, idle)
    assert run.diverged and len(run.t) < 20
    assert run.cost([1, 1], [1]) == run.steady_error().min() == np.inf


def test_a_push_moves_the_state_at_its_tick():
    run = simulate(LINEAR, papers_gain, pushes={80: [0.5, 0]})
    np.testing.assert_allclose(run.x[79:81], [[0, 0], [0.5, 0]], atol=1e-9)


def test_noise_reaches_the_policy_and_not_the_record():
    seen = []
    run = simulate(NONLINEAR, lambda x, r: seen.append(x) or [0.0], 500, noise=0.1)
    np.testing.assert_array_equal(run.x, simulate(NONLINEAR, idle, 500).x)
    assert np.std(seen - run.x) == pytest.approx(0.1, rel=0.1)


def test_a_continued_run_equals_an_unbroken_one():
    pid = Pid()
    second = simulate(VDP, pid.step, 30, after=simulate(VDP, pid.step, 20))
    np.testing.assert_allclose(second.x, simulate(VDP, Pid().step, 50).x[20:])


def test_the_preview_shows_a_step_before_it_comes():
    plant = PlantOptions(reference_shape="steps", reference_levels=(1, 0, 2, 0), reference_hold=0.3).build()
    assert preview(plant.reference, 1, plant.dt, 6)[:, 0].tolist() == [1, 1, 2, 2, 2, 1, 1]


def test_the_second_state_of_a_sine_is_the_rate_of_the_first():
    plant = PlantOptions(reference_shape="sine", reference_amplitude=2, reference_frequency=3).build()
    rows = preview(plant.reference, 0, 1e-3, 1000)
    np.testing.assert_allclose(np.gradient(rows[:, 0], 1e-3), rows[:, 1], atol=0.01)


def test_levels_that_do_not_fill_their_rows_are_refused():
    with pytest.raises(ValueError, match="reference_levels has 3 values"):
        PlantOptions(reference_levels=(1, 2, 3)).build()


@pytest.mark.parametrize("plant", PLANTS.values(), ids=PLANTS)
def test_collected_transitions_are_the_plants_own_and_seeded(plant):
    data = collect(plant, 31, seed=3)
    np.testing.assert_allclose(data.x_next, [plant.step(x, u) for x, u in zip(data.x, data.u, strict=True)])
    assert data.follows.tolist() == [False, True] * 15 + [False]
    np.testing.assert_array_equal(data.u, collect(plant, 31, seed=3, noise=0.1).u)
    assert not np.array_equal(data.u, collect(plant, 31, seed=4).u)


def test_episodes_on_the_reference_start_near_the_orbit():
    data = collect(replace(VDP, regions=VDP.regions[1:]), episode_steps=1)
    assert np.abs(np.linalg.norm(data.x, axis=1) - 1).max() < 0.15 * np.sqrt(2)
