"""When a probe starts and stops, and how its targets are written."""

from types import SimpleNamespace

import numpy as np
import pytest

from lpc_ros.data.probe.plan import plan_probe
from lpc_ros.data.signals import Signal
from lpc_ros.nodes.probe.pilot import DONE, Pilot, Readings
from lpc_ros.nodes.probe.wiring import logged_target, target_signals

DT = 0.02


@pytest.fixture
def plan(arm_log):
    return plan_probe(arm_log(), DT, duration=3)


def started(plan, state=lambda t: np.zeros(2), period=DT):
    """A pilot that has watched until time 0."""
    pilot = Pilot(plan)
    for t in period * np.arange(-round(1.1 / period), 1):
        pilot.watch(t, state(t))
    assert pilot.ready and pilot.last_target is None
    pilot.start()
    return pilot


def fly(pilot, times, sense=lambda k, q: q):
    """The times and targets sent to a robot that follows at once."""
    q, sent = np.zeros(2), []
    for k, t in enumerate(times):
        if (target := pilot.step(t, sense(k, q))) is not None:
            sent.append((t, q := target))
    return map(np.array, zip(*sent, strict=True))


@pytest.mark.parametrize("period", [DT, DT / 10, DT / 1.5])
def test_every_target_is_sent_at_the_planned_rate_however_often_the_state_comes(period, plan):
    pilot = started(plan, period=period)
    times, targets = fly(pilot, period * np.arange(1, 15 / period))
    assert pilot.stop == DONE and not targets[0].any()
    np.testing.assert_array_equal(targets[-len(plan.targets) :], plan.targets)
    assert np.diff(times).mean() == pytest.approx(DT, rel=0.01)


def test_a_stall_is_followed_by_neither_a_jump_nor_a_rush(plan):
    pilot = started(plan, period=DT / 4)
    times, targets = fly(pilot, DT / 4 * np.r_[1:100, 140:300])
    np.testing.assert_array_equal(targets, pilot.targets[: len(targets)])
    assert np.diff(times)[1:].min() > 0.7 * DT


def test_a_blocked_joint_stops_the_probe_and_is_no_longer_pushed(plan):
    pilot = started(plan, lambda t: np.array([plan.low[0], 0]))
    fly(pilot, DT * np.arange(1, 900), lambda k, q: np.array([plan.low[0], q[1]]))
    assert "position[a] is" in pilot.stop and pilot.last_target[0] == plan.low[0]


def test_one_wild_reading_is_ignored_and_a_failed_sensor_does_not_send_the_arm_away(plan):
    pilot = started(plan)
    _, targets = fly(pilot, DT * np.arange(1, 200), lambda k, q: q + 50 * (k == 20 or k >= 100))
    assert len(targets) == 101 and "from its target" in pilot.stop
    assert (np.abs(pilot.last_target - targets[-1]) <= 1.501 * plan.error_max).all()


def test_whatever_ends_a_probe_of_speeds_leaves_zero(base_log):
    pilot = started(plan_probe(base_log, DT))
    _, targets = fly(pilot, DT * np.arange(1, 200))
    assert targets[-1].any() and not pilot.last_target.any()


@pytest.mark.parametrize(
    ("state", "period", "complaint"),
    [
        (lambda t: np.array([0.3 * t, 0]), DT, "not at rest"),
        (lambda t: np.array([0, 30.0]), DT, r"position\[b\] is 30, and the log only ran"),
        (lambda t: np.zeros(2), 5 * DT, "comes every 0.1 s"),
    ],
)
def test_it_does_not_start_on_a_robot_unlike_the_logs(state, period, complaint, plan):
    with pytest.raises(ValueError, match=complaint):
        started(plan, state, period)


@pytest.mark.parametrize(("stamp", "value"), [(5, 0.2), (4, 0.2), (6, np.nan)])
def test_a_state_goes_stale_if_its_stamp_does_not_advance_or_it_is_not_finite(stamp, value):
    def message(stamp, value):
        return SimpleNamespace(header=SimpleNamespace(stamp=SimpleNamespace(sec=stamp, nanosec=0)), x=value)

    readings = Readings([Signal.parse("state:x")])
    readings.add("state", message(5, 0.1), 100.0)
    assert readings.stale(99.0) is None
    readings.add("state", message(stamp, value), 101.0)
    assert readings.stale(100.5) and readings.values.tolist() == [0.1]


def signals(*texts):
    return [Signal.parse(text) for text in texts]


JOINTS, SPEED = signals("s:position[b]", "s:position[a]"), signals("odom:twist.twist.linear.x")


@pytest.mark.parametrize(
    ("type_name", "tracked", "kind", "expected"),
    [
        ("JointTrajectory", JOINTS, "position", ["t:positions[b]", "t:positions[a]"]),
        ("Float64MultiArray", JOINTS, "position", ["t:data"]),
        ("TwistStamped", SPEED, "speed", ["t:twist.linear.x"]),
        ("Twist", SPEED, "speed", ["t:linear.x"]),
    ],
)
def test_the_fields_of_a_bare_topic_follow_from_its_type(type_name, tracked, kind, expected):
    assert target_signals(["t"], f"any/msg/{type_name}", tracked, kind) == signals(*expected)


@pytest.mark.parametrize(
    ("target", "type_name", "complaint"),
    [
        (["t:effort"], "JointTrajectory", "cannot carry a position"),
        (["t:positions[a]", "t:positions[b]"], "JointTrajectory", "same order"),
        (["t:linear.x", "t:angular.z"], "Twist", "takes speeds"),
        (["t"], "PoseStamped", "TOPIC:FIELD"),
    ],
)
def test_positions_are_not_written_where_they_would_mean_something_else(target, type_name, complaint):
    with pytest.raises(ValueError, match=complaint):
        target_signals(target, f"any/msg/{type_name}", JOINTS, "position")


def test_a_trajectory_controllers_topic_follows_from_its_reported_state():
    assert logged_target(signals("/arm/controller_state:output.effort[a]"), False) == [
        "/arm/joint_trajectory"
    ]
    assert logged_target(signals("/commands:data[0]"), False) == []
