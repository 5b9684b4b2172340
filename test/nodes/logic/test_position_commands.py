"""Joints that take target positions: blocks, limits, and steps of the setpoint."""

import numpy as np
import pytest

from lpc_ros.control.cost import wrap
from lpc_ros.control.transitions import Transitions
from lpc_ros.nodes.logic.parameters import split
from testbed.joints import COMMON, DT, PARAMETERS, Arm, log, trajectory

WRITTEN = {"servo_states": [0, 1], "input_lead_max": 0.1, "setpoint_speed_max": [1, 1, np.inf, np.inf]}


@pytest.mark.parametrize("changes", [WRITTEN, {}], ids=["lead given", "only safe_hold"])
@pytest.mark.parametrize("blocked", [[True, False], [False, True], [True, True]])
def test_a_lasting_block_holds_all_joints_and_nothing_dashes_on_release(blocked, changes):
    arm = Arm("position", **changes).started()
    arm.tell("reference", trajectory((4, [1.0, -1.0])))
    arm.run(1)
    arm.blocked[:] = blocked
    states = arm.run(2)
    assert arm.supervisor.phase == "tripped" and "has had no effect" in arm.supervisor.reason
    recorded = np.abs(log("position").u - log("position").x[:, :2]).max()
    lead = changes.get("input_lead_max", 1.25 * recorded) + 0.25 * 15 * DT
    assert np.abs(arm.sent[-100:] - states[:, :2]).max() < lead + 1e-3
    arm.blocked[:] = False
    assert np.abs(arm.run(0.5)[:, 2:]).max() < 0.01
    arm.supervisor.deactivate()
    assert np.abs(arm.started().run(0.5)[:, :2] - states[-1, :2]).max() < 0.01


def test_a_target_does_not_follow_a_reading_that_wraps(monkeypatch):
    def wrapped(x):
        return wrap(x, [0, 1])

    data, shift = log("position"), np.array([3.0, 0, 0, 0])
    turned = Transitions(
        wrapped(data.x + shift), data.u + shift[:2], wrapped(data.x_next + shift), data.follows
    )
    monkeypatch.setattr("testbed.joints.log", lambda _: turned)
    arm = Arm("position", at=(3.0, 0.0), angles=[0], input_max=5, **WRITTEN)
    arm.measured = lambda measure=arm.measured: wrapped(measure())
    arm.started().tell("reference", [3.4, 0, 0, 0])
    assert arm.run(1.5)[-1, 0] == pytest.approx(3.4, abs=0.01)
    arm.supervisor.deactivate()
    assert np.abs(np.diff(arm.sent, axis=0)).max() < 0.1


def test_a_gripper_without_stall_timeout_keeps_squeezing_by_its_lead():
    arm = Arm("position", stall_timeout=[0.5, np.inf], **WRITTEN).started()
    arm.blocked[1] = True
    arm.tell("reference", [0.3, 0.5, 0, 0])
    arm.run(2)
    assert arm.supervisor.phase == "controlling" and arm.sent[-1] == pytest.approx([0.3, 0.1], abs=0.02)


def test_the_lead_taken_from_the_log_survives_a_change_of_parameters():
    arm = Arm("position").started()
    lead = arm.supervisor.safety.limits.lead_max
    arm.supervisor.retune(*split(COMMON | PARAMETERS["position"] | {"input_weight": 5}), False)
    assert np.isfinite(lead).all() and (arm.source.controller.limits.lead_max == lead).all()


def test_a_takeover_does_not_start_from_a_target_that_is_far_from_the_joint():
    arm = Arm("position", input_step_max=0.01, **WRITTEN)
    arm.run(0.1)
    arm.tell("command", [1.5, 0.0])
    assert np.abs(arm.started().sent).max() < 0.101


@pytest.mark.parametrize("at", [(2.5, 0.0), (0.0, -2.1)])
@pytest.mark.parametrize("seen", [True, False], ids=["refused", "tripped at the first state"])
def test_control_does_not_start_with_a_joint_beyond_the_input_limits(at, seen):
    arm = Arm("position", at)
    if seen:
        arm.run(0.1)
        with pytest.raises(ValueError, match="beyond the limits of its target"):
            arm.supervisor.activate()
    else:
        assert "beyond the limits of its target" in arm.started().supervisor.reason
    assert arm.supervisor.phase == ("inactive" if seen else "tripped")
    assert arm.supervisor.safe_command is None or seen
    assert arm.supervisor.deactivate() is None and not arm.sent


def test_the_limits_cannot_be_narrowed_past_a_joint_under_control():
    arm = Arm("position", (1.0, 0.0)).started()
    with pytest.raises(ValueError, match="beyond the limits of its target"):
        arm.supervisor.retune(*split(COMMON | PARAMETERS["position"] | {"input_max": 0.5}), False)
    assert arm.run(0.2)[-1, 0] == pytest.approx(1, abs=0.01)


def test_a_joint_that_rests_on_its_limit_can_start():
    assert Arm("position", (2.005, 0.0)).started().supervisor.phase == "controlling"


@pytest.mark.parametrize("declared", [{"safe_hold": [-1, 1]}, {"safe_hold": None, "servo_states": [-1, 1]}])
def test_a_stop_holds_the_position_inputs_and_sends_the_others_their_safe_command(declared):
    arm = Arm("position", (0.3, 0.6), safe_command=[0.25, 0], **declared).started()
    assert arm.supervisor.deactivate() == pytest.approx([0.25, 0.6], abs=1e-3)


SENDERS = {
    "array": lambda arm: arm.tell("reference", [1.5, -0.2, 0, 0]),
    "point without a time": lambda arm: arm.tell("reference", trajectory((0, [1.5, -0.2]))),
    "parameter": lambda arm: arm.supervisor.retune(
        *split(COMMON | PARAMETERS["position"] | WRITTEN | {"setpoint": [1.5, -0.2, 0, 0]}), True
    ),
}


@pytest.mark.parametrize(
    ("sender", "repeated"), [*((name, False) for name in SENDERS), ("array", True)], ids=str
)
def test_a_step_of_the_setpoint_becomes_a_smooth_move(sender, repeated):
    arm = Arm("position", **WRITTEN).started()
    arm.run(0.2, repeated and (lambda t: arm.tell("reference", np.zeros(4))))
    SENDERS[sender](arm)
    states = arm.run(2.4, repeated and (lambda t: SENDERS[sender](arm)))
    assert 0.9 < states[:, 2].max() < 1.1 and np.abs(np.diff(arm.sent, axis=0)).max() < 0.035
    assert states[-1] == pytest.approx([1.5, -0.2, 0, 0], abs=0.01) and states[:, 0].max() < 1.52


def test_a_faster_trajectory_is_still_followed():
    arm = Arm("position", **WRITTEN | {"setpoint_speed_max": 0.2}).started()
    arm.tell("reference", trajectory((1, [1.0, 0], [0, 0])))
    assert arm.run(1)[-1, 0] == pytest.approx(1, abs=0.03)


def test_after_a_stop_the_way_to_the_setpoint_starts_from_the_joint():
    arm = Arm("position", **WRITTEN).started()
    arm.tell("reference", [1.5, 0, 0, 0])
    arm.run(0.3)
    arm.run(3, report=lambda t: None)
    assert arm.run(2.5)[:, 2].max() < 1.1 and arm.x[0] == pytest.approx(1.5, abs=0.01)


@pytest.mark.parametrize("distance", [0.05, 0.25, 1.0])
@pytest.mark.parametrize("seconds", [0.3, 3.0])
def test_a_goal_on_a_frozen_arm_aborts_before_moveit_would_cancel_it(distance, seconds):
    arm = Arm("position", goal_tolerance=[0.02, 0.02, 0.1, 0.1], goal_time=0.4, **WRITTEN).started()
    arm.blocked[:], goal, results = True, arm.goal((seconds, [distance, 0], [0, 0])), []
    arm.run(1.1 * seconds + 0.5 - 2 * DT, lambda t: any(results) or results.append(goal.check()))
    assert results[-1].code < 0
    arm.run(DT)
    arm.blocked[:] = False
    assert np.abs(arm.run(0.5)[:, 0]).max() < 0.02
