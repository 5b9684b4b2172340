"""Position servos: the limit on a target's lead, and the dead band."""

import numpy as np
import pytest

from lpc_ros import Controller, Settings, Transitions
from testbed.toys import close_loop

COUNT = 2 * np.pi / 4096
SERVO = {"servo_states": [0], "offset_free": True, "noise_inflation": 100, "horizon": 20, "history": 1}


def sticky(x, u, stop=np.inf):
    """It breaks away at 10 counts of error, and then slides more easily."""
    angle, speed = x
    for _ in range(10):
        push = 300 * (u[0] - angle) - 30 * speed
        friction = 3 * np.sign(speed) if abs(speed) > 0.01 else 3 * np.sign(push) if abs(push) > 4.6 else None
        speed = 0.0 if friction is None else speed + 0.002 * (push - friction)
        angle, speed = (angle + 0.002 * speed, speed) if angle + 0.002 * speed < stop else (stop, 0.0)
    return np.array([angle, speed])


def counted(x):
    return np.round(x / [COUNT, 50 * COUNT]) * [COUNT, 50 * COUNT]


@pytest.fixture(scope="module")
def log():
    t = 0.02 * np.arange(1500)
    targets = iter(0.5 * np.sin(1.1 * t) + 0.3 * np.sin(2.9 * t))
    x, u = close_loop(lambda *_: np.array([next(targets)]), sticky, [0, 0], len(t))
    return Transitions.from_trajectory(counted(x), u)


def controlled(log, plant, goal, ticks, **changes):
    controller = Controller(Settings([1, 0], 1e-3, input_step_weight=1, **SERVO | changes), log)
    controller.reset([0])
    return close_loop(lambda x, r: controller.step(counted(x), r), plant, [0, 0], ticks, [goal, 0])


@pytest.mark.parametrize("goal", [0.3, -0.111, 0.5007])
def test_a_servo_with_static_friction_comes_to_rest(log, goal):
    x, u = controlled(log, sticky, goal, 1200)
    assert np.ptp(x[600:, 0]) == np.ptp(u[600:]) == 0 and abs(x[-1, 0] - goal) < 3 * COUNT
    assert np.ptp(controlled(log, sticky, goal, 1200, servo_states=())[1][600:]) > COUNT / 4


def test_a_target_never_leads_a_blocked_joint_by_more_than_its_limit(log):
    x, u = controlled(log, lambda x, u: sticky(x, u, stop=0.2), 0.3, 300, input_lead_max=0.05)
    assert np.abs(u[:, 0] - counted(x[:-1])[:, 0]).max() == pytest.approx(0.05) and x[-1, 0] == 0.2


def test_the_lead_overrules_the_step_limit(log):
    limits = {"input_lead_max": 0.1, "input_step_max": 0.02}
    controller = Controller(Settings([1, 0], 1e-3, **SERVO | limits), log)
    controller.reset([0])
    assert controller.step([0.5, 0], [0.5, 0]) == pytest.approx([0.4])
