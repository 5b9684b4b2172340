"""Plants of real size, each from the log of its own controller: one short run of each benchmark row."""

from functools import cache, partial

import pytest

from testbed.robots.inspected import inspect
from testbed.robots.loops import DeadTimeProcess, NoisyServo
from testbed.robots.upsets import Upsets
from testbed.robots.vehicles import Car, CartPole, Quadrotor

SECONDS = 6.0


def arm(kind="Arm", name="ur5", **options):
    pytest.importorskip("pinocchio")
    from testbed.robots import arms

    return getattr(arms, kind)(name, **options)


@cache
def ur5_log():
    return arm().log()


@pytest.mark.parametrize("case", ["plain", "compensated", "payload"])
def test_an_arm_by_torque_tracks_within_a_milliradian_and_smoothly(case):
    robot = arm(compensated=case == "compensated")
    controller = robot.controller(None if robot.compensated else ur5_log())
    events = {6.0: partial(robot.pick_up, 2.0)} if case == "payload" else {}
    run = robot.track(controller.step, events=events)
    assert run.error < 0.001 and run.roughness < 0.015


def test_an_arm_behind_position_servos_tracks_within_two_milliradians():
    robot = arm("PositionArm")
    assert robot.track(robot.controller().step, SECONDS).error < 0.002


@pytest.mark.parametrize("kind", ["Arm", "PositionArm"])
def test_with_positions_alone_an_arm_beats_its_own_controller(kind):
    robot = arm(kind, positions_only=True)
    assert robot.track(robot.controller().step, SECONDS).error < robot.track(None, SECONDS).error


@pytest.mark.parametrize(
    "make", [arm, partial(arm, "PositionArm"), CartPole], ids=["arm", "servos", "cart-pole"]
)
def test_the_written_config_untouched_has_a_third_of_the_error(make, tmp_path):
    robot = make()
    inspected = inspect(robot, robot.log(), tmp_path, "--dt", str(robot.dt))
    assert inspected.track(robot, seconds=SECONDS).error < robot.track(None, SECONDS).error / 3


@pytest.mark.parametrize(
    "make",
    [partial(arm, name="panda", delay=3), Quadrotor, CartPole, Car],
    ids=["panda", "quadrotor", "cart-pole", "car"],
)
def test_other_plants_have_a_third_of_the_error_of_their_own_controllers(make):
    robot = make()
    assert robot.track(robot.controller().step).error < robot.track().error / 3


def test_sixty_ticks_of_dead_time_are_controlled_better_than_by_the_pi():
    process = DeadTimeProcess()
    assert process.track(process.controller().step, 800).error < process.track(None, 800).error / 2


def test_a_poor_sensor_costs_less_than_twice_what_it_costs_lqg():
    servo = NoisyServo()
    assert servo.settled_cost(servo.controller().step) < 2 * servo.settled_cost(servo.lqg())


def test_two_seconds_after_an_upset_an_arm_tracks_as_before():
    robot = arm()
    upsets = Upsets(robot, robot.controller(ur5_log()).step)
    ratios = {
        "glitch": upsets.glitch(),
        "push": upsets.push(),
        "brake": upsets.brake(),
        "rest": upsets.rest(2000),
    }
    assert max(ratios.values()) < 1.5, ratios
