"""Taking an arm from another controller, and stopping behind a mux."""

import numpy as np
import pytest

from testbed.joints import DT, Arm, follow

AT = np.array([0.3, -0.4])


@pytest.mark.parametrize("gap", [1, 5])
def test_an_effort_arm_stays_put_when_the_node_is_activated_before_the_controllers_are_switched(gap):
    arm = Arm("effort", AT, error_max=[0.1, 0.1, np.inf, np.inf])
    arm.driver = lambda u: follow("effort", arm.x, AT)  # the forward controller is inactive
    arm.started().run(gap)
    arm.driver = lambda u: np.zeros(2)  # the old controller's last word, until the next command
    arm.run(DT)
    arm.driver = lambda u: u
    assert np.abs(arm.run(1)[:, :2] - AT).max() < 0.02  # a second without effort drops it by 2 rad
    assert arm.supervisor.phase == "controlling" and arm.x[:2] == pytest.approx(AT, abs=2e-3)


def behind_a_mux():
    arm = Arm("velocity", applied=["applied:data"]).started()
    arm.tell("reference", [5, 0, 0, 0])
    arm.run(0.3, lambda t: arm.tell("applied", arm.sent[-1]))
    return arm


BLOCKED = "the safe command does not reach the plant"


@pytest.mark.parametrize("stop", ["none", "stale state", "deactivate"])
@pytest.mark.parametrize("mux", ["open", "locked", "zeros, then silent", "joystick"])
def test_it_warns_when_the_safe_command_does_not_get_through(mux, stop):
    arm = behind_a_mux()

    def forward(t):
        passed = {"open": arm.sent[-1], "joystick": [0.3, 0.3], "zeros, then silent": t < 0.1 and [0, 0]}
        if np.ndim(command := passed.get(mux)):
            arm.tell("applied", command)

    if stop == "deactivate":
        arm.supervisor.deactivate()
    arm.run(0.5, forward, (lambda t: None) if stop == "stale state" else None)
    assert arm.warns(BLOCKED) == (mux == "locked" or (mux, stop) == ("joystick", "stale state"))
