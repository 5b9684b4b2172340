"""An arm's first day under the config that `lpc inspect` writes for its log, with nothing changed by hand."""

import numpy as np
import pytest

from lpc_ros.cli.main import main
from lpc_ros.nodes.simulators.parameters import CONTROLLER, read_parameters
from testbed.joints import COMMON, DT, PARAMETERS, Arm, follow, log, trajectory

AT = np.array([-0.3, -0.4])


@pytest.fixture(scope="module", params=PARAMETERS)
def config(request, tmp_path_factory):
    """The kind of command, and the parameters. The names of the columns do not give the kind away."""
    folder, data = tmp_path_factory.mktemp("written"), log(request.param)
    table, path = folder / "log.csv", folder / "arm.yaml"
    state, command = ["q_0", "q_1", "qd_0", "qd_1"], ["action_0", "action_1"]
    rows = np.column_stack([DT * np.arange(len(data)), data.x, data.u])
    np.savetxt(table, rows, delimiter=",", header=",".join(["time", *state, *command]), comments="")
    signals = ["--state", *state, "--command", *command]
    assert main(["inspect", str(table), *signals, "--write-config", str(path)]) == 0
    unset = dict.fromkeys(COMMON | PARAMETERS[request.param])
    return request.param, unset | read_parameters(path, CONTROLLER) | {"state": COMMON["state"]}


@pytest.fixture
def arm(config):
    return Arm(config[0], AT, **config[1])


def test_the_hand_over_and_a_stop_leave_the_joints_where_they_are(arm):
    arm.driver = lambda u: follow(arm.kind, arm.x, AT)
    arm.started().run(1)
    arm.driver = lambda u: u
    assert np.abs(arm.run(0.5)[:, :2] - AT).max() < 2e-3
    arm.supervisor.deactivate()
    assert np.abs(arm.run(0.3)[:, :2] - AT).max() < 0.02


def test_a_step_of_the_setpoint_keeps_to_the_speeds_of_the_log(arm):
    arm.started().tell("reference", [0.7, 0.6, 0, 0])
    states = arm.run(1.5)
    assert (np.abs(states[:, 2:]) < 1.1 * np.abs(log(arm.kind).x[:, 2:]).max(axis=0)).all()
    assert states[-1, :2] == pytest.approx([0.7, 0.6], abs=2e-3) and not arm.supervisor.warnings()


def test_a_blocked_joint_leaves_the_other_on_its_way_until_both_stop_for_good(arm):
    arm.started().tell("reference", trajectory((3, AT + 1.2)))
    arm.run(0.4)
    arm.blocked[1] = True
    way = arm.x[0] + 0.4 * DT * np.arange(1, 11)
    assert arm.run(0.2)[:, 0] == pytest.approx(way, abs=0.03 if arm.kind == "effort" else 0.005)
    arm.run(1.3)
    assert arm.supervisor.phase == "tripped"
    arm.blocked[1] = False
    assert np.abs(arm.run(0.2)[:, 3]).max() < 0.1


def test_a_goal_on_a_frozen_arm_aborts_before_moveit_would_cancel_it(arm):
    goal, results = arm.started().goal((1, AT + [0.25, 0], [0, 0])), []
    arm.blocked[:] = True
    arm.run(1.1 + 0.5 - 2 * DT, lambda t: any(results) or results.append(goal.check()))
    assert results[-1].code < 0
