"""The tuner's linear analysis against the real controller, and what it reads from a log."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from lpc_ros import Controller, Settings, Transitions
from lpc_ros.control.learning.fit import fit
from lpc_ros.data.assessment.invariance import find_invariant_states
from lpc_ros.data.assessment.tuning import LEVEL_WEIGHT, Tuner, linearise
from testbed.toys import cart, close_loop


def mass(x, u):
    return np.array([x[0] + 0.1 * x[1], 0.9 * x[1] + 0.2 * u[0]])


def random_steps(plant):
    rng = np.random.default_rng(0)
    steps = iter(np.repeat(rng.uniform(-1, 1, (200, 1)), 5, axis=0))
    x, u = close_loop(lambda *_: next(steps), lambda x, u: plant(x, u + 0.02 * rng.normal()), [0, 0], 1000)
    return Transitions.from_trajectory(x + 0.002 * rng.normal(size=x.shape), u)


def tuner_of(log):
    return Tuner(fit(log, 0, [])[0], log, np.zeros(2, dtype=bool), None)


@pytest.fixture(scope="module")
def growth_and_margins():
    """How a tiny error of the tuned loop grows on a plant with another gain, or with more delay."""
    log = random_steps(mass)
    tuning = next(each for each in tuner_of(log).tunings() if (each.response, each.noise_inflation) == (4, 3))
    names = "input_step_weight", "noise_inflation", "horizon"
    settings = Settings(
        tuning.state_weight,
        LEVEL_WEIGHT * tuning.input_step_weight,
        offset_free=True,
        learn_online=False,
        **{name: getattr(tuning, name) for name in names},
    )

    def growth(gain=1.0, delay=0):
        queue = [np.zeros(1)] * delay
        late = lambda x, u: queue.append(u) or mass(x, gain * queue.pop(0))  # noqa: E731
        speeds = np.abs(close_loop(Controller(settings, log).step, late, [1e-4, 0], 400)[0][:, 1])
        return speeds[100:].max() / speeds[:50].max()

    return growth, tuning.margins


def test_the_real_loop_stands_the_reported_gain_and_no_more(growth_and_margins):
    growth, margins = growth_and_margins
    assert growth(gain=0.85 * margins.gain_up) < 1 < growth(gain=1.15 * margins.gain_up)


def test_the_real_loop_stands_the_reported_delay_and_no_more(growth_and_margins):
    growth, margins = growth_and_margins
    assert growth(delay=int(margins.delay)) < 1 < growth(delay=int(margins.delay) + 1)


def test_the_best_tuning_keeps_the_required_margins_and_tracks_the_position():
    tuner = tuner_of(random_steps(mass))
    best = tuner.tunings()[0]
    assert best.margins.delay >= 1 and best.margins.gain_up >= 1.7 and tuner.tracked.tolist() == [True, False]


@pytest.mark.parametrize(("plant", "invariant"), [(mass, [0]), (cart, [])])
def test_a_position_is_invariant_unless_a_spring_pulls_on_it(plant, invariant):
    log = random_steps(plant)
    assert find_invariant_states(log, fit(log, 0, [])[0]) == invariant


@pytest.mark.parametrize("load", [0, 2])
def test_a_gain_that_feedback_hides_from_the_fit_is_doubted(load):
    rng = np.random.default_rng(0)
    wanted, loads = (iter(4 * gaussian_filter1d(each, 6)) for each in rng.normal(size=(2, 3000)))
    x, u = close_loop(
        lambda x, _: np.array([10 * (0.1 * next(wanted) - x[0]) - 4 * x[1]]),
        lambda x, u: mass(x, u + 0.1 * load * next(loads)),
        [0, 0],
        3000,
    )
    log = Transitions.from_trajectory(x + 1e-4 * rng.normal(size=x.shape), u)
    underrated = 0.2 / linearise(fit(log, 0, [])[0], log)[:, 1, 0].mean()
    assert (underrated > 1.5) == bool(load) and 0.9 < tuner_of(log).possible_gain / underrated < 1.5
