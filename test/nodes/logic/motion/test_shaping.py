"""Streams, the approach to a setpoint, speed scaling and partial goals."""

import numpy as np
import pytest

from lpc_ros.nodes.logic.motion.goal import SUCCESSFUL
from lpc_ros.nodes.logic.motion.shaping import RISE, Approach
from testbed.joints import DT, Arm, trajectory

LIMITED = {"setpoint_speed_max": [1, 1, np.inf, np.inf]}


def test_an_approach_is_continuous_keeps_to_its_limits_and_ends_at_zero():
    rng = np.random.default_rng(0)
    offset, speed = rng.choice([0, 0.01, 1], 200) * rng.normal(size=200), rng.uniform(0.5, 2, 200)
    rate = speed * rng.choice([-1, -0.4, 0, 0.7, 1], 200)
    approach = Approach(offset, rate, speed)
    t, step = np.linspace(0, approach.duration, 2000, retstep=True)
    offsets, rates = approach(t)
    np.testing.assert_allclose([offsets[0], rates[0]], [offset, rate], atol=1e-12)
    np.testing.assert_allclose([offsets[-1], rates[-1]], 0, atol=1e-7)
    np.testing.assert_allclose(np.diff(offsets, axis=0) / step, (rates[1:] + rates[:-1]) / 2, atol=0.01)
    assert (np.abs(rates) <= speed + 1e-9).all()
    assert (np.abs(np.diff(rates, axis=0)) <= step * speed / RISE + 1e-9).all()


@pytest.mark.parametrize("kind", ["velocity", "effort"])
def test_jogging_from_the_measured_position_has_its_speed_and_ends_at_the_last_point(kind):
    arm = Arm(kind).started()
    states = arm.run(
        1, lambda t: arm.tell("reference", trajectory((DT, arm.x[:2] + [0, 0.2 * DT], [0, 0.2])))
    )
    assert states[25:, 3].mean() == pytest.approx(0.2, rel=0.15)
    assert arm.run(1)[:, 1].max() < states[-1, 1] + 0.04
    assert arm.x == pytest.approx([0, states[-1, 1] + 0.2 * DT, 0, 0], abs=2e-3)


@pytest.mark.parametrize("kind", ["velocity", "effort"])
def test_the_way_to_a_setpoint_waits_for_a_blocked_joint_so_that_it_does_not_dash_on_release(kind):
    arm = Arm(kind, error_max=[0.05, 0.05, np.inf, np.inf], setpoint_speed_max=[0.5, 0.5, np.inf, np.inf])
    arm.started().tell("reference", [0.5, -0.8, 0, 0])
    arm.run(0.3)
    arm.blocked[1] = True
    assert arm.run(1.6)[-1, 0] == pytest.approx(0.5, abs=0.01)
    arm.blocked[1] = False
    assert np.abs(arm.run(2)[:, 3]).max() < 1 and arm.x[1] == pytest.approx(-0.8, abs=0.01)


def wave(t):
    return 0.3 * (1 - np.cos(1.5 * t)), 0.45 * np.sin(1.5 * t)


STREAMS = {
    "setpoints": lambda t: [wave(t)[0], 0, wave(t)[1], 0],
    "points": lambda t: trajectory((DT, [wave(t + DT)[0], 0], [wave(t + DT)[1], 0])),
    "window": lambda t: trajectory(
        *((s, [wave(t + s)[0], 0], [wave(t + s)[1], 0]) for s in (0.02, 0.04, 0.06))
    ),
    "positions alone": lambda t: [wave(t)[0], 0, 0, 0],
}


@pytest.mark.parametrize("stream", STREAMS)
@pytest.mark.parametrize("every", [1, 2])
def test_a_stream_is_tracked_without_the_lag_of_a_setpoint(stream, every):
    arm = Arm("velocity", **LIMITED).started()
    states = arm.run(2, lambda t: round(t / DT) % every or arm.tell("reference", STREAMS[stream](t)))
    assert np.abs(states[:, 0] - wave(DT * np.arange(1, 101))[0]).max() < 0.01  # setpoints lag by 0.03


def test_a_single_trajectory_that_ends_with_a_velocity_is_not_carried_on():
    arm = Arm("velocity").started()
    arm.tell("reference", trajectory((DT, [0.01, 0], [0.5, 0])))
    assert arm.run(0.5)[:, 0].max() < 0.015


def slowed(share, **changes):
    """An arm whose driver scales velocity commands by `arm.share`, and says so."""
    arm = Arm("velocity", speed_scaling="slider:data", speed_scaling_full=100, **changes)
    arm.share, arm.driver = share, lambda u: np.zeros(2) if u is None else arm.share * u
    return arm.started(), lambda t: arm.tell("slider", [100 * arm.share])


@pytest.mark.parametrize("share", [0.5, 0.2, 0.0])
def test_a_trajectory_slows_with_the_slider_and_nothing_false_is_learned(share):
    arm, slider = slowed(share, error_max=[0.1, 0.1, np.inf, np.inf])
    arm.run(0.1, slider)
    arm.tell("reference", trajectory((2, [0.4, 0])))
    assert arm.run(2, slider)[50:, 2].mean() == pytest.approx(0.2 * share, abs=0.005)
    assert arm.source.controller.report.prediction_error is None and arm.warns("paused") == (not share)
    arm.share = 1.0
    assert arm.run(2.6, slider)[:, 2].max() < 0.25 and arm.x[0] == pytest.approx(0.4, abs=2e-3)


def test_a_goal_waits_out_a_pause_and_then_succeeds():
    arm, slider = slowed(1.0, goal_tolerance=[0.01, 0.01, 0.05, 0.05], goal_time=0.4)
    arm.run(0.1, slider)
    goal = arm.goal((1, [0.3, 0], [0, 0]))
    for arm.share, seconds in [(1.0, 0.4), (0.0, 2), (1.0, 0.5)]:
        arm.run(seconds, slider)
        assert goal.check() is None
    arm.run(0.6, slider)
    assert goal.check().code == SUCCESSFUL


@pytest.mark.parametrize(
    ("value", "said"), [(None, "paused until"), ([np.nan], "ignored"), ([-1], "ignored"), ([1, 2], "ignored")]
)
def test_references_wait_for_a_usable_speed_scaling(value, said):
    arm, _ = slowed(1.0)
    arm.tell("reference", trajectory((1, [0.4, 0])))
    assert np.abs(arm.run(0.5, value and (lambda t: arm.tell("slider", value)))[:, 0]).max() < 1e-3
    assert arm.warns(said)


def test_a_goal_may_leave_out_joints_only_if_that_is_allowed_and_those_hold_their_reference():
    with pytest.raises(ValueError, match="allow_partial_joints_goal"):
        Arm("position").started().goal((1, [0.3]), names=["a"])
    arm = Arm("position", allow_partial_joints_goal=True, goal_tolerance=0.02).started()
    arm.blocked[1] = True  # a gripper on its object
    arm.tell("reference", [0, 0.05, 0, 0])
    arm.run(DT)
    goal = arm.goal((0.3, [0.1], [0]), names=["a"])
    arm.run(0.6)
    assert goal.check().code == SUCCESSFUL and goal.feedback.desired[:2] == pytest.approx([0.1, 0.05])
    with pytest.raises(ValueError, match="once at most"):
        arm.goal((1, [0.3, 0.3]), names=["a", "a"])
