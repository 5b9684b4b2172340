"""The ready configs over DDS, among muxes, other controllers and drives that fail."""

import re
import time
from contextlib import suppress

import numpy as np
import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.duration import Duration
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from testbed.drives import Drives, ready_config
from testbed.rig import Servo

pytestmark = pytest.mark.dds

DRIVER = "/diff_drive_controller"


class Simulation:
    """Drives under simulated time, which waits for the controller: a busy machine changes no result."""

    def __init__(self, rig, drives, report, commands, dt):
        self.rig, self.drives, self.now, self._dt = rig, drives, 100.0, dt
        self._report, self._commands = report, commands
        self._clock = rig.node.create_publisher(Clock, "/clock", 1)

    def step(self, seconds, patience=1.0):
        """Move on, report the state, and return the command that answers it, if any."""
        self.drives.advance(seconds)
        self.now, before = self.now + seconds, len(self._commands)
        stamp = Time(seconds=self.now).to_msg()
        self._clock.publish(Clock(clock=stamp))
        self._report(stamp)
        with suppress(TimeoutError):
            self.rig.until(lambda: len(self._commands) > before, patience)
            return self._commands[-1]
        return None

    def run(self, seconds, take):
        """The states over `seconds`, while `take` gets each command."""
        states = []
        for _ in range(round(seconds / self._dt)):
            if command := self.step(self._dt):
                take(command)
            states.append(self.drives.x)
        return np.array(states)

    def wait_for_control(self):
        assert any(self.step(self._dt, 0.1) for _ in range(400)), self.rig.processes[0].log


def start(rig, config, drives, limits, **changes):
    parameters = ready_config(config) | {"autostart": True, "use_sim_time": True} | changes
    dataset = rig.save(drives.log(parameters["dt"], limits))
    return rig.start("lpc_controller", {"dataset": dataset} | parameters)


def odometry(rig, drives):
    publisher = rig.node.create_publisher(Odometry, f"{DRIVER}/odom", 1)

    def report(stamp):
        message = Odometry()
        message.header.stamp = stamp
        message.twist.twist.linear.x, message.twist.twist.angular.z = drives.speed
        publisher.publish(message)

    return report


def twist(speed):
    message = Twist()
    message.linear.x = speed
    return message


def test_a_drive_that_is_off_is_reported_and_trips_a_trajectory_but_no_step(rig):
    arm = Drives(0.04, positions=True)
    limits = {"input_min": [-3], "input_max": [3], "trip_min": [-9], "trip_max": [9]}
    start(rig, "forward_command.yaml", arm, [1, 1], **limits)
    states = rig.node.create_publisher(JointState, "/joint_states", 1)
    trajectories = rig.node.create_publisher(JointTrajectory, "joint_trajectory", 1)

    def report(stamp):
        message = JointState(name=["joint1", "joint2"], position=arm.position, velocity=arm.speed)
        message.header.stamp = stamp
        states.publish(message)

    def drive(command):
        arm.command = np.array(command.data)

    def move_to(position, seconds):
        point = JointTrajectoryPoint(positions=[position], time_from_start=Duration(seconds=seconds).to_msg())
        trajectories.publish(JointTrajectory(joint_names=["joint1"], points=[point]))

    commands = rig.listen(Float64MultiArray, "/forward_velocity_controller/commands")
    simulation = Simulation(rig, arm, report, commands, 0.02)
    simulation.wait_for_control()
    rig.until(lambda: trajectories.get_subscription_count() > 1)
    arm.gain[:] = 0  # a ros2_control controller that is loaded but inactive
    move_to(-0.8, 0)
    simulation.run(0.4, drive)
    rig.until(lambda: "far less effect" in rig.status().get("message", ""))
    assert rig.status()["level"] == 1
    simulation.run(2, drive)
    arm.gain[:] = 1
    for _ in range(4):
        move_to(-0.8, 0)
        simulation.run(0.5, drive)
    assert arm.position[0] == pytest.approx(-0.8, abs=0.02)

    move_to(0.7, 6)
    assert simulation.run(0.5, drive)[-1, 2] == pytest.approx(0.25, abs=0.03)
    arm.gain[0] = 0
    simulation.run(4, drive)
    arm.gain[0] = 1
    assert np.abs(simulation.run(0.5, drive)[:, 2]).max() < 0.01
    rig.until(lambda: rig.status().get("phase") == "tripped")
    assert "error_max" in rig.status()["message"]

    assert rig.transition("deactivate") and rig.transition("activate")
    assert np.abs(simulation.run(0.5, drive)[:, 2:]).max() < 0.05
    rig.until(lambda: rig.status()["phase"] == "controlling")


def test_a_base_behind_a_mux_reports_each_override_and_resumes_gently(rig):
    base, fields = Drives(0.2), ("twist.linear.x", "twist.angular.z")
    topics = {"command": "navigation", "applied": f"{DRIVER}/cmd_vel"}
    signals = {name: [f"{topic}:{field}" for field in fields] for name, topic in topics.items()}
    start(rig, "diff_drive.yaml", base, [0.3, 1], setpoint=[0.1, 0], error_max=[0.05], **signals)
    references = rig.node.create_publisher(Twist, "reference", 1)
    output = rig.node.create_publisher(TwistStamped, topics["applied"], 1)
    simulation = Simulation(rig, base, odometry(rig, base), rig.listen(TwistStamped, "navigation"), 0.1)

    def forward(command):
        base.command = np.array([command.twist.linear.x, command.twist.angular.z])
        output.publish(command)

    def stop(command):
        forward(TwistStamped())
        if rig.status()["overridden"]:  # a moving reference that is further off than error_max
            references.publish(twist(0.1 + 1e-4 * np.sin(simulation.now)))

    def lock(command):
        base.command = np.zeros(2)

    simulation.wait_for_control()
    rig.until(output.get_subscription_count)
    simulation.run(3, forward)
    for override, said in [
        (stop, "overridden: another command"),
        (lambda _: forward(TwistStamped(twist=twist(0.3))), "overridden: another command"),
        (lock, f"no new message has come on {DRIVER}/cmd_vel"),
    ]:
        rig.until(lambda: rig.status().get("overridden") == 0)
        simulation.run(1, override)
        rig.until(lambda said=said: said in rig.status()["message"] and rig.status()["level"] == 1)
        before = simulation.run(4, override)[-1, 0]
        speeds = simulation.run(3, forward)[:, 0]
        assert speeds.min() >= -1e-3 and speeds.max() <= max(0.13, before + 1e-3)
        assert speeds[-1] == pytest.approx(0.1, abs=0.002)


def test_the_diagnostics_warn_within_fifteen_ticks_of_a_plant_that_the_model_cannot_explain(rig):
    base, commands = Drives(0.2), rig.listen(TwistStamped, f"{DRIVER}/cmd_vel")
    start(rig, "diff_drive.yaml", base, [0.3, 1], dt=0.05, setpoint=[0.1, 0], trip_min=[-9], trip_max=[9])
    simulation, rng = Simulation(rig, base, odometry(rig, base), commands, 0.05), np.random.default_rng(0)

    def shake(command):
        base.command = np.array([command.twist.linear.x, command.twist.angular.z]) + rng.normal(0, size, 2)

    size = 0
    simulation.wait_for_control()
    simulation.run(2, shake)
    rig.until(lambda: rig.status().get("message") == "controlling")
    size = 1
    simulation.run(0.75, shake)
    rig.until(lambda: rig.status()["level"] == 1)
    assert re.search("far from its predictions|bangs between", rig.status()["message"])


def test_a_saved_pool_carries_a_weak_drive_into_the_next_start(rig):
    base, pool = Drives(0.2), str(rig.folder / "pool.npz")
    commands, logged = rig.listen(TwistStamped, f"{DRIVER}/cmd_vel"), rig.save(base.log(0.1, [0.3, 1]))
    simulation = Simulation(rig, base, odometry(rig, base), commands, 0.1)
    changes = {"dataset": [logged, pool], "pool_file": pool, "setpoint": [0.1, 0], "offset_free": False}
    changes["input_weight"] = [1e-3, 1e-3]  # so that only a wrong model leaves a standing error
    base.gain[:] = 0.5

    def drive(command):
        base.command = np.array([command.twist.linear.x, command.twist.angular.z])

    def speed_after(seconds, **more):
        controller = start(rig, "diff_drive.yaml", base, [0.3, 1], **changes, **more)
        base.speed, base.command = np.zeros((2, 2))
        simulation.wait_for_control()
        speed = simulation.run(seconds, drive)[-1, 0]
        controller.terminate()
        assert rig.wait(controller) == 0, controller.log
        rig.spin(0.1)  # for the safe commands to pass
        return speed

    speed_after(6)
    assert speed_after(2, learn_online=False) == pytest.approx(0.1, rel=0.02)


def test_uneven_odometry_leaves_no_standing_error_with_a_weak_drive(rig):
    base, commands = Drives(0.2), rig.listen(TwistStamped, f"{DRIVER}/cmd_vel")
    start(rig, "diff_drive.yaml", base, [0.3, 1], dt=0.05, history=3, setpoint=[0.2, 0])
    simulation, speeds = Simulation(rig, base, odometry(rig, base), commands, 0.05), []
    base.gain[:] = 0.8
    simulation.wait_for_control()
    for gap in np.random.default_rng(0).uniform(0.7, 1.3, 170) / 28:
        simulation.step(gap, patience=0.05)  # not every state gets a tick
        base.command = np.array([commands[-1].twist.linear.x, commands[-1].twist.angular.z])
        speeds.append(base.speed[0])
    assert np.mean(speeds[-28:]) == pytest.approx(0.2, rel=0.02)


def test_the_takeover_starts_from_the_standing_command_and_the_guard_honours_safe_rest(rig):
    guard = rig.start("command_guard")
    changes = {
        "hardware": True,
        "autostart": False,
        "setpoint": None,
        "safe_command": None,
        "state_timeout": 1,
    }
    controller = rig.start_servo_controller(
        safe_rest=True, offset_free=True, input_step_max=[0.02], **changes
    )
    plant, other = Servo(rig), rig.node.create_publisher(Float64MultiArray, "command", 1)
    plant.x, plant.u = np.array([2.4, 0.0]), np.array([0.8])
    holding = rig.node.create_timer(0.05, lambda: other.publish(Float64MultiArray(data=[0.8])))
    rig.until(lambda: rig.status().get("state_age_s", np.inf) < 1 and other.get_subscription_count() == 2)
    rig.spin(0.2)
    holding.cancel()
    assert rig.transition("activate")
    since = time.monotonic()
    rig.until(lambda: plant.commands[-10][0] > since and rig.node.count_publishers("/command") == 3)
    controller.kill()
    rig.until(lambda: "fallen silent" in guard.log and plant.commands[-1][0] > time.monotonic() - 0.1)
    assert np.abs([value - 0.8 for _, value in plant.commands]).max() < 0.03
