"""The kind of each command, on plants whose signals have no telling names."""

import numpy as np
import pytest
from scipy.signal import lfilter

from lpc_ros import Transitions
from lpc_ros.data.assessment.kinds import find_kinds

DT, TICKS = 0.02, 1500


def lag(u, ticks=3.0):
    pole = np.exp(-1 / ticks)
    return u[0] + lfilter([0, 1 - pole], [1, -pole], u - u[0])


def moves(seed):
    """Smooth moves between random places in ±1."""
    return lag(lag(np.repeat(np.random.default_rng(seed).uniform(-1, 1, TICKS // 50), 50), 6), 6)


def integral(rate):
    return lfilter([0, DT], [1, -1], rate)


def kinds(states, inputs, names=(None, None), dt=DT, angles=(), stated=()):
    x, u = np.column_stack(states), np.column_stack(inputs)
    x = x + 1e-4 * np.ptp(x, axis=0) * np.random.default_rng(0).normal(size=x.shape)
    return find_kinds(Transitions(x[:-1], u[:-1], x[1:], None, *names), dt, angles, stated)


def under_pd(target, gravity):
    """A joint's angle, rate and torque."""
    rows, q, w = [], target[0], 0.0
    for wanted in target:
        rows.append((q, w, torque := gravity * np.cos(q) + 100 * (wanted - q) - 15 * w))
        w += DT * (torque - gravity * np.cos(q) - 0.2 * w)
        q += DT * w
    return np.transpose(rows)


A, B, C = map(moves, range(3))
GRIP = np.where(moves(3) > 0, 1.0, 0.0)
STOP_AND_GO = np.where(np.arange(TICKS) % 500 < 100, 0, A)


@pytest.mark.parametrize("state", [lag(A), lag(A, 40), 0.97 * lag(A) - 0.03, np.roll(lag(A), 6)])
def test_a_servo_is_held_however_it_lags_or_sags(state):
    found = kinds([lag(B), state], [A, B])
    assert (found.names, found.servo_states) == (("position", "position"), (1, 0))


@pytest.mark.parametrize("command", [np.degrees(A), 1000 * A, A + 3])
def test_a_target_in_other_units_is_a_position_whose_state_cannot_be_sent_back(command):
    found = kinds([lag(A)], [command])
    assert (found.names, found.servo_states) == (("position",), (-1,))


def test_encoder_counts_are_a_position_only_if_a_rate_confirms_it():
    q, counts = lag(A), 2048 + 652 * A
    assert kinds([q], [counts]).names == ("unknown",)
    assert kinds([q, np.gradient(q, DT)], [counts]).names == ("position",)


def test_a_joint_that_is_a_quarter_period_ahead_of_another_is_not_its_rate():
    turn = DT * np.arange(TICKS)
    first, second = under_pd(np.sin(turn), 0), under_pd(np.cos(turn), 0)
    assert kinds([*first[:2], *second[:2]], [first[2], second[2]]).positions == (0, 2)


def test_servos_that_draw_a_circle_are_not_taken_for_speeds():
    turn = DT * np.arange(TICKS)
    assert "velocity" not in kinds([lag(np.cos(turn)), lag(np.sin(turn))], [np.cos(turn), np.sin(turn)]).names


def test_a_gripper_that_closes_on_something_is_held_among_any_joints():
    finger, (q, w, torque), (p, v, other) = np.minimum(lag(GRIP), 0.8), under_pd(A, 30), under_pd(B, 0)
    assert kinds([lag(A), lag(B), finger], [A, B, GRIP]).servo_states == (0, 1, 2)
    found = kinds([integral(lag(A)), integral(lag(B)), finger], [A, B, GRIP + 0.1 * C])
    assert (found.names, found.servo_states) == (("velocity", "velocity", "position"), (-1, -1, 2))
    found = kinds([q, p, w, v, finger], [torque, other, GRIP + 0.1 * C])
    assert (found.names, found.servo_states) == (("effort", "effort", "position"), (-1, -1, 4))


def test_a_gripper_in_other_units_among_speeds_is_asked_about():
    finger = 0.04 * np.minimum(lag(GRIP), 0.8 + 0.6 * C)
    found = kinds([integral(lag(A)), integral(lag(B)), lag(A), lag(B), finger], [A, B, 255 * GRIP])
    assert found.names == ("velocity", "velocity", "unknown")


@pytest.mark.parametrize("with_rate", [True, False])
@pytest.mark.parametrize("scale", [1, 9.55])
def test_a_joint_under_a_speed_loop_is_never_held(with_rate, scale):
    found = kinds([integral(lag(A)), *[lag(A)] * with_rate], [scale * A])
    assert (found.names, found.servo_states, found.positions) == (("velocity",), (-1,), (0,))


@pytest.mark.parametrize("with_rate", [True, False])
@pytest.mark.parametrize("gravity", [0, 30])
def test_a_torque_is_an_effort(with_rate, gravity):
    q, w, torque = under_pd(A, gravity)
    assert kinds([q, *[w] * with_rate], [torque]).names == ("effort",)


def test_the_wheels_of_a_base_are_speeds_because_they_move_its_pose():
    left, right = 6 + 3 * A, 6 + 3 * B
    speed, yaw = 0.05 * (lag(left) + lag(right)), integral(0.4 * (lag(right) - lag(left)))
    pose = [integral(speed * np.cos(yaw)), integral(speed * np.sin(yaw)), yaw]
    assert kinds([*pose, lag(left), lag(right)], [left, right], angles=[2]).names == ("velocity", "velocity")


def test_a_rate_command_under_feedback_is_no_target_for_the_angle():
    """A P loop keeps the angle near zero, so a slow lag of the command fits it with a gain of about 1."""
    rows, angle, rate = [], 0.0, 0.0
    for wanted in 0.3 * np.sin(0.1 * np.arange(TICKS)) * A:
        rows.append((angle, command := 5 * (wanted - angle)))
        rate += 0.6 * (command - rate)
        angle += DT * rate
    angles, commands = np.transpose(rows)
    assert kinds([angles], [commands]).names == ("velocity",)


def test_a_slow_process_is_no_servo():
    assert kinds([20 + 0.6 * lag(50 + 40 * A, 30)], [50 + 40 * A], dt=1.0).names == ("other",)


@pytest.mark.parametrize(
    ("command", "state", "name", "kind"),
    [
        (A, "observation.state[0]", "action[0]", "position"),
        (A, "actual_q_0", "target_q_0", "position"),
        (A, "wheel_speed", "cmd", "unknown"),
        (A, "y", "torque", "unknown"),
        (STOP_AND_GO, "y", "u", "unknown"),
        (STOP_AND_GO, "wheel_speed", "cmd", "velocity"),
        (A, "/odom:twist.twist.linear.x", "/cmd_vel:linear.x", "velocity"),
        (A, "/joint_states:velocity[wheel]", "/commands:data[0]", "velocity"),
    ],
)
def test_a_name_can_raise_a_question_but_only_a_message_field_settles_it(command, state, name, kind):
    assert kinds([lag(command)], [command], ([state], [name])).names == (kind,)


def test_a_stated_kind_overrides_the_data():
    signals = [lag(A), lag(B)], [A, B]
    assert kinds(*signals, stated=["velocity"]).servo_states == (-1, -1)
    assert kinds(*signals, stated=["other", "position"]).servo_states == (-1, 1)
    with pytest.raises(ValueError, match="3 kinds; expected 1, or 2"):
        kinds(*signals, stated=["other"] * 3)
