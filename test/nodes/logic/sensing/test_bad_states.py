"""States that are old, on another clock, or impossible."""

import numpy as np
import pytest

from lpc_ros.nodes.logic.sensing.clock import Instant
from testbed.joints import DT, Arm, joint_state, trajectory

AT = (0.8, -0.3)


def started(behind=0.0, **changes):
    """A resting arm whose stamps are `behind` the node's clock."""
    arm = Arm("velocity", AT, **changes)
    arm.supervisor.activate()
    arm.run(0.2, report=lambda t: arm.report(age=behind))
    return arm


@pytest.mark.parametrize("behind", [0.0, 900.0], ids=["node's clock", "own clock"])
@pytest.mark.parametrize("age", [2.5, 0.05, 90.0, -2.5])
def test_a_few_messages_from_another_time_are_ignored(behind, age):
    arm = started(behind)
    count = len(arm.sent)
    arm.run(4 * DT * (abs(age) > 1) or DT, report=lambda t: arm.report([0.78, -0.3, 0, 0], behind + age))
    assert len(arm.sent) == count and arm.supervisor.sample.x[0] > 0.79


def test_old_messages_do_not_restart_a_stopped_controller():
    arm = started()
    arm.run(0.5, report=lambda t: None)
    arm.run(2.2, report=lambda t: arm.report(age=2.5))
    assert arm.supervisor.phase == "stopped" and "2.5 s after its stamp" in arm.supervisor.reason
    assert not np.any(arm.sent[-100:])


@pytest.mark.parametrize("growth", [0.015, 0.2])
@pytest.mark.parametrize("stamp_clock", ["auto", "node"])
def test_a_growing_delay_stops_control_once_it_passes_the_timeout(growth, stamp_clock):
    arm = started(stamp_clock=stamp_clock)
    arm.run(0.09 / growth, report=lambda t: arm.report(age=growth * t))
    assert arm.supervisor.phase == "controlling"
    arm.run(0.01 / growth + 0.2, report=lambda t: arm.report(age=0.09 + growth * t))
    assert arm.supervisor.phase == "stopped" and "after its stamp" in arm.supervisor.reason


@pytest.mark.parametrize(
    ("stamp_clock", "phase", "warned"),
    [("auto", "controlling", True), ("node", "stopped", False)]
    + [(other, "controlling", False) for other in ("sensor", "none")],
)
def test_stamp_clock_says_what_stamps_that_trail_from_the_start_mean(stamp_clock, phase, warned):
    arm = started(2.0, stamp_clock=stamp_clock)
    assert arm.supervisor.phase == phase and arm.warns("2 s behind") == warned


@pytest.mark.parametrize(
    ("stamp", "warned"),
    [
        (lambda now: 0.0, False),
        (lambda now: 7.0, False),
        (lambda now: now + 5, False),
        (lambda now: (now - 990) * 1.0001, False),
        (lambda now: (now - 990) * 0.9, True),
    ],
    ids=["zero", "stuck", "ahead", "since boot", "slow simulator"],
)
def test_stamps_that_show_no_age_never_stop_control(stamp, warned):
    arm = Arm("velocity", AT, state_timeout=None)
    arm.supervisor.activate()
    arm.run(2, report=lambda t: arm.tell("js", joint_state(arm.measured(), stamp(arm.now))))
    assert arm.supervisor.phase == "controlling" and not arm.supervisor.statistics.stops
    assert arm.warns("further behind") == warned


@pytest.mark.parametrize(("before", "after"), [(0.0, 999.0), (0.0, -30.0), (900.0, 999.0), (900.0, 0.0)])
def test_a_new_clock_is_believed_once_its_stamps_have_agreed_for_a_while(before, after):
    arm = started(before)
    arm.run(0.4, report=lambda t: arm.report(age=after))
    assert arm.supervisor.phase == ("stopped" if after else "controlling")
    arm.run(0.2, report=lambda t: arm.report(age=after))
    assert arm.supervisor.phase == "controlling"


@pytest.mark.parametrize("kind", ["velocity", "position"])
@pytest.mark.parametrize("bad", [[0, 0, 0, 0], [0.8, 0, 0, 0], [-127, 5, 0, 0]])
def test_impossible_readings_between_good_ones_are_ignored(kind, bad):
    arm = Arm(kind, AT).started()
    states = arm.run(1, report=lambda t: arm.report(bad if round(t / DT) % 5 == 0 else None))
    assert np.abs(states[:, :2] - AT).max() < 2e-3 and arm.warns("jumps by")
    assert not arm.supervisor.statistics.stops


def test_zeros_that_last_stop_control_where_the_joints_were():
    arm = Arm("position", AT).started()
    arm.run(3, report=lambda t: arm.report(np.zeros(4)))
    assert arm.supervisor.phase == "stopped" and "state 0 jumps by -0.8 to 0" in arm.supervisor.reason
    assert arm.x[:2] == pytest.approx(AT, abs=1e-3)
    arm.run(0.1)
    assert arm.supervisor.phase == "controlling"


def test_a_message_with_one_joint_does_not_bring_back_the_rest_of_an_impossible_reading():
    arm = Arm("position", AT).started()

    def report(t):
        message = joint_state(arm.measured() * (round(t / DT) % 2), arm.now)
        message.name = message.name[: 2 - round(t / DT) % 2]  # all zeros, and then only the first joint
        arm.tell("js", message)

    assert np.abs(arm.run(1, report=report)[:, :2] - AT).max() < 2e-3 and arm.supervisor.phase == "stopped"


def test_an_activation_does_not_start_from_an_impossible_reading():
    arm = Arm("position", AT)
    arm.run(0.1)
    arm.supervisor.activate()
    arm.report(np.zeros(4), age=-1e-3)
    assert np.abs(arm.run(0.5)[:, :2] - AT).max() < 2e-3


@pytest.mark.parametrize("place", [0.1, 0.0])
def test_a_jump_of_one_joint_that_lasts_is_believed(place):
    arm = started()
    arm.run(3 * DT, report=lambda t: arm.report([place, -0.3, 0, 0]))
    assert arm.supervisor.sample.x[0] == place and arm.warns("jumps by")


def test_an_impact_and_a_motion_far_faster_than_the_log_are_possible():
    arm = Arm("velocity", AT)
    arm.driver = lambda u: np.array([40.0 * min(arm.now - 1000, 1), 0])
    arm.run(1)
    arm.blocked[0] = True
    arm.run(0.1, report=lambda t: arm.report(arm.x))
    assert arm.x[0] > 15 and not arm.warns("jumps by")


@pytest.mark.parametrize("every", [5, 20])
def test_a_coarse_clock_is_named_and_the_motion_stays_smooth(every):
    arm = Arm("velocity")
    arm.clock = lambda: Instant(round(arm.now / DT) // every * every * DT, arm.now, simulated=True)
    arm.started().tell("reference", trajectory((4, [0.8, 0])))
    assert np.ptp(arm.run(2.4)[50:, 2]) < 0.01 and arm.warns("/clock advances in steps of")
    assert not arm.supervisor.statistics.stops


@pytest.mark.parametrize("age", [0.0, -50.0])
def test_stamped_states_under_a_dead_clock_stop_control(age):
    arm = started()
    arm.clock = lambda dead=arm.now: Instant(dead, arm.now, simulated=True)
    arm.run(0.6, report=lambda t: arm.report(age=age))
    assert arm.supervisor.phase == "stopped" and "/clock stands still" in arm.supervisor.reason
