"""Online learning helps when the plant changes, and does no harm when it does not."""

import copy
import pickle

import numpy as np
import pytest

from lpc_ros import Controller, Settings, Transitions, load_dataset
from lpc_ros.data.dataset import join
from lpc_ros.data.pool_file import save_pool
from testbed.toys import cart, close_loop, oscillator, samples

NOISE = 0.01


def orbit(tick):
    t = 0.1 * (tick + np.arange(11))
    return np.column_stack([np.sin(t), np.cos(t)])


def weakened(x, u):
    return oscillator(x, u / 2)


def make(plant=oscillator, noise=0.0, **changes):
    return Controller(Settings(10, 1, **changes), samples(plant, 200, noise=noise))


def last_turn(controller, *stages, noise=0.0):
    """The RMS error in the last turn, after each (plant, ticks) in turn has followed the orbit."""
    x, done = [0, 1], 0
    for plant, ticks in stages:
        ahead = lambda tick, done=done: orbit(done + tick)  # noqa: E731
        states, _ = close_loop(controller.step, plant, x, ticks, ahead, noise, seed=done)
        x, done = states[-1], done + ticks
    return np.sqrt(np.mean((states[-63:] - [orbit(k)[0] for k in range(done - 62, done + 1)]) ** 2))


@pytest.mark.parametrize("noise", [0.0, NOISE])
def test_it_follows_a_halved_gain_where_offline_lpc_does_not(noise):
    stages = (oscillator, 50), (weakened, 163)
    informed = last_turn(make(weakened, noise), (weakened, 213), noise=noise)
    assert last_turn(make(noise=noise), *stages, noise=noise) < 1.2 * informed
    assert last_turn(make(noise=noise, learn_online=False), *stages, noise=noise) > 2 * informed


def test_it_follows_a_change_back_again():
    there_and_back = last_turn(make(), (oscillator, 30), (weakened, 100), (oscillator, 100))
    assert there_and_back < 1.1 * last_turn(make(), (oscillator, 230))


def test_the_pool_of_a_changed_plant_starts_a_controller_for_that_plant():
    controller = make()
    last_turn(controller, (oscillator, 30), (weakened, 150))
    heir = Controller(Settings(10, 1, learn_online=False), controller.transitions())
    assert last_turn(heir, (weakened, 150)) < 1.2 * last_turn(make(weakened), (weakened, 150))


@pytest.mark.parametrize("offset_free", [False, True])
@pytest.mark.parametrize(
    "trouble",
    [
        lambda u, tick: u - np.clip(u, -0.1, 0.1),
        lambda u, tick: u + 0.2 * np.sin(0.15 * tick),
        lambda u, tick: u + 0.4 * (tick % 100 > 85),
    ],
    ids=["dead zone", "swaying load", "gusts"],
)
def test_trouble_that_no_model_can_fit_does_not_turn_learning_against_it(trouble, offset_free):
    def error(learn_online):
        controller, now = make(offset_free=offset_free, learn_online=learn_online), iter(range(300))
        states, _ = close_loop(
            controller.step, lambda x, u: oscillator(x, trouble(u, next(now))), [0, 1], 300, orbit
        )
        return np.sum((states - [orbit(k)[0] for k in range(301)]) ** 2)

    assert error(learn_online=True) < 1.2 * error(learn_online=False)


def after_the_motor_was_off(seed, noise=0.0):
    settings = Settings(10, 1, input_min=-2, input_max=2)
    controller = Controller(settings, samples(cart, 200, noise=noise, seed=seed))
    close_loop(controller.step, lambda x, u: cart(x, 0 * u), [0, 0], 200, orbit, noise)
    return controller


@pytest.mark.parametrize("noise", [0.0, NOISE])
def test_a_spell_with_the_motor_off_does_not_teach_it_that_the_input_is_useless(noise):
    for seed in range(12):
        pool = after_the_motor_was_off(seed, noise).transitions()[:200]
        regressors = np.hstack([pool.u, pool.x, np.ones((200, 1))])
        assert np.linalg.lstsq(regressors, pool.x_next[:, 1], rcond=None)[0][0] == pytest.approx(
            0.2, rel=0.02
        )


@pytest.mark.parametrize("seed", range(8))
def test_when_the_motor_is_back_so_is_the_model(seed):
    controller = after_the_motor_was_off(seed)
    close_loop(controller.step, cart, [1, 0], 15)
    np.testing.assert_allclose(command_at(controller, [1, 0]), make(cart).step([1, 0]), atol=0.01)


def command_at(controller, x):
    controller.reset([0])
    return controller.step(x)


@pytest.mark.parametrize("offset_free", [False, True])
@pytest.mark.parametrize(("size", "ticks"), [(0.5, 1), (50, 1), (1e200, 1), (1e200, 30)])
def test_a_glitch_teaches_it_nothing(size, ticks, offset_free):
    controller = make(cart, offset_free=offset_free, input_min=-2, input_max=2)
    before, now = command_at(controller, [0.3, 0.1]), iter(range(1000))

    def sensed(x, reference):
        return controller.step(x + size * (20 <= next(now) < 20 + ticks), reference)

    close_loop(sensed, cart, [1, 0], 120)
    np.testing.assert_allclose(command_at(controller, [0.3, 0.1]), before, atol=2e-3)
    pool = controller.transitions()
    np.testing.assert_allclose(pool.x_next, list(map(cart, pool.x, pool.u)), atol=1e-3)


@pytest.mark.parametrize("size", [3, 1e4])
def test_a_glitch_in_the_dataset_is_left_out(size):
    rng = np.random.default_rng(0)
    states, commands = close_loop(lambda *_: rng.uniform(-2, 2, 1), cart, [0, 0], 100)
    states[[30, 70], [0, 1]] += size
    controller = Controller(Settings(10, 1), Transitions.from_trajectory(states, commands))
    np.testing.assert_allclose(controller.step([1, 0]), make(cart).step([1, 0]), atol=1e-3)


def test_a_stay_at_a_noisy_setpoint_costs_nothing():
    controller = make(noise=NOISE, pool_size=200)

    def cost_of_a_step():
        controller.reset([0])
        states, commands = close_loop(controller.step, oscillator, [2, -1], 80, noise=NOISE)
        return 10 * np.sum(states**2) + np.sum(commands**2)

    before = cost_of_a_step()
    close_loop(controller.step, oscillator, [0, 0], 20000, noise=NOISE)
    assert cost_of_a_step() < 1.01 * before


def test_it_learns_territory_beyond_the_data():
    data = samples(oscillator, spread=0.3, noise=0.003)
    online, offline = (Controller(Settings(10, 1, learn_online=on), data) for on in (True, False))
    errors = [last_turn(each, (oscillator, 300), noise=0.003) for each in (online, offline)]
    assert errors[0] < min(errors[1], 1.1 * last_turn(make(), (oscillator, 300)))


def test_offline_lpc_keeps_its_pool():
    controller = make(learn_online=False)
    last_turn(controller, (weakened, 70))
    np.testing.assert_array_equal(controller.transitions().x_next, samples(oscillator, 200).x_next)


def test_a_saved_pool_carries_on_with_what_was_learned(tmp_path):
    controller, log = make(noise=NOISE), samples(oscillator, 200, noise=NOISE)
    last_turn(controller, (oscillator, 30), (weakened, 150), noise=NOISE)
    save_pool(tmp_path / "pool.npz", controller.transitions(), 0.1, [], [])
    pool = load_dataset(tmp_path / "pool.npz")
    for data in pool, join([log, pool]):
        heir = Controller(controller.settings, data)
        np.testing.assert_allclose(command_at(heir, [1, 0]), command_at(controller, [1, 0]), rtol=1e-6)
    assert join([samples(oscillator, seed=1), pool]).learned is None


@pytest.mark.parametrize("history", [0, 2])
def test_a_copy_carries_on_like_the_original(history):
    rng = np.random.default_rng(0)
    log = Transitions.from_trajectory(*close_loop(lambda *_: rng.uniform(-2, 2, 1), cart, [0, 0], 100))
    controller = Controller(Settings(10, 1, history=history), log)
    x = close_loop(controller.step, cart, [1, 0], 5)[0][-1]
    copies = copy.deepcopy(controller), pickle.loads(pickle.dumps(controller))
    ours, *theirs = (close_loop(each.step, cart, x, 20)[1] for each in (controller, *copies))
    np.testing.assert_allclose(theirs, [ours, ours], atol=1e-3)


def test_a_fault_that_has_passed_is_unlearned():
    controller = make(cart)
    x = close_loop(controller.step, lambda x, u: cart(x, u / 3 + 0.3), [0, 1], 100, orbit)[0][-1]
    close_loop(controller.step, cart, x, 100, lambda tick: orbit(100 + tick))
    assert np.abs(controller.report.prediction_error).max() < 1e-3


def test_thirty_readings_of_garbage_leave_no_runaway():
    for seed in range(20):
        settings = Settings(10, 1, input_min=-2, input_max=2, offset_free=True)
        controller = Controller(settings, samples(cart, 200, noise=NOISE, seed=seed))
        x = [0, 0]
        for ticks, noise in (20, NOISE), (30, 1e4), (150, NOISE):
            x = close_loop(controller.step, cart, x, ticks, [1, 0], noise, seed)[0][-1]
        assert x[0] == pytest.approx(1, abs=0.05)


def test_a_state_that_reads_exactly_zero_but_for_one_nudge_does_no_harm():
    rng = np.random.default_rng(0)
    x, u = close_loop(lambda *_: rng.uniform(-2, 2, 1), cart, [0, 0], 600)
    idle = np.pad(np.round(0.7 * np.sin(np.linspace(0, np.pi, 20)), 2), (400, 181))
    log = Transitions.from_trajectory(np.column_stack([x + NOISE * rng.normal(size=x.shape), idle]), u)
    controller = Controller(Settings([10, 1, 0], 0.1, history=1, offset_free=True), log)

    def step(x, _):
        command = controller.step([*x, 0], [1, 0, 0])
        assert not (controller.report.failure or controller.report.warning)
        return command

    states, _ = close_loop(step, cart, [0, 0], 500, noise=NOISE)
    assert np.abs(states[100:, 0] - 1).max() < 0.03
