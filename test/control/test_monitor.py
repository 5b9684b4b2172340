"""The controller says when control is going, for the right cause, and only then."""

import numpy as np
import pytest

from lpc_ros import Controller, Settings
from testbed.toys import cart, close_loop, samples


def warnings_under(plant, ticks, goal=lambda tick: (-1) ** (tick // 50), sensor=lambda x: x, **changes):
    noise, settings = 0.002, Settings([10, 1], 0.01, input_min=-2, input_max=2, offset_free=True, **changes)
    controller, said = Controller(settings, samples(cart, 200, noise=noise)), []

    def step(x, reference):
        command = controller.step(sensor(x), reference)
        assert controller.report.failure is None
        said.append(controller.report.warning)
        return command

    close_loop(step, plant, [0, 0], ticks, lambda tick: [goal(tick), 0], noise)
    return said


def test_steps_that_saturate_the_input_are_no_reason_to_warn():
    assert not any(warnings_under(cart, 400))


@pytest.mark.parametrize("gain", [-1, 0])
def test_a_reversed_or_dead_actuator_is_reported_within_ten_ticks_and_from_then_on(gain):
    assert all("off or stuck" in each for each in warnings_under(lambda x, u: cart(x, gain * u), 45)[9:])


def test_the_warning_ends_when_the_actuator_is_back():
    now = iter(range(150))
    said = warnings_under(lambda x, u: cart(x, u * (next(now) > 40)), 150)
    assert said[39] and not any(said[60:])


@pytest.mark.parametrize("trouble", [lambda u: u / 2, lambda u: u + 1], ids=["weak", "loaded"])
def test_a_weak_or_loaded_actuator_is_not_taken_for_a_dead_one(trouble):
    assert not any(warnings_under(lambda x, u: cart(x, trouble(u)), 200))


def test_a_loop_that_shakes_is_reported_as_such():
    queue = [np.zeros(1)] * 3
    said = warnings_under(lambda x, u: queue.append(u) or cart(x, 3 * queue.pop(0)), 60)
    assert any("bangs between its limits" in each for each in said if each)
    assert not any("stuck" in each for each in said if each)


def test_a_faulty_sensor_is_named():
    rng = np.random.default_rng(0)
    said = warnings_under(cart, 20, sensor=lambda x: x + [0, 1e3 * rng.normal()])
    assert all("x[1] stays far from its predictions" in each for each in said[5:])


@pytest.mark.parametrize(
    ("goal", "limits", "words"), [(9, {}, "at its limit"), (1, {"state_max": [0.5, 9]}, "state_max")]
)
def test_a_limit_that_binds_for_long_is_reported(goal, limits, words):
    said = warnings_under(cart, 200, lambda tick: goal, **limits)
    assert not any(said[:100]) and words in said[-1]
