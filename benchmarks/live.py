"""An arm simulated in real time on topics, under the real node and its guard in other processes."""

import itertools
import os
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from rclpy.duration import Duration
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from lpc_ros.nodes.common.topics import Unserved, waiting
from testbed.rig import Rig
from testbed.robots.arms import Arm
from testbed.robots.robot import rms

SETTLE = 2.0  # s between sending the trajectory and its start
START_UP = 300.0  # s that the controller may take to fit the log
TIMEOUT = 0.1  # s, so that a hiccup counts as missed ticks and not as a stop


class LiveArm:
    """The arm on topics, stepped by a plain loop, which costs far less than an executor."""

    def __init__(self, rig: Rig, arm: Arm, command_topic: str) -> None:
        self.arm, self._clock = arm, rig.node.get_clock()
        self.command = None  # until the first, the arm's own PD holds it
        self.commands_sent: list[float] = []
        self._message = JointState(name=arm.joints)
        self._states = rig.node.create_publisher(JointState, "joint_states", qos_profile_sensor_data)
        self._commands = rig.node.create_subscription(
            Float64MultiArray, command_topic, lambda _: None, 100, callback_group=Unserved()
        )
        self._due = time.monotonic()

    def step(self) -> float:
        """Wait for the period to end, move the arm, and return the time at which its state was sent."""
        arm, message = self.arm, self._message
        self._due = max(self._due + arm.dt, time.monotonic() - arm.dt / 2)
        time.sleep(max(self._due - time.monotonic(), 0))
        for command, info in waiting(self._commands):
            self.command = np.array(command.data)
            self.commands_sent.append(1e-9 * info["source_timestamp"])
        arm.apply(arm.own(arm.x, arm.home) if self.command is None else self.command)
        y = arm.measure().tolist()
        message.position, message.velocity = y[: arm.n], y[arm.n :]
        message.header.stamp = self._clock.now().to_msg()
        sent = time.time()
        self._states.publish(message)
        return sent


def _trajectory(arm: Arm, seconds: float) -> JointTrajectory:
    times = np.arange(0, seconds + 1, 0.2)
    points = [
        JointTrajectoryPoint(
            positions=row[: arm.n],
            velocities=row[arm.n :],
            time_from_start=Duration(seconds=SETTLE + t).to_msg(),
        )
        for t, row in zip(times.tolist(), arm.task(times).tolist(), strict=True)
    ]
    return JointTrajectory(joint_names=arm.joints, points=points)


def _processor_time(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().split()[13:15]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _stolen_and_total() -> np.ndarray:
    """Processor time since boot: what a hypervisor has given to other machines, and all of it."""
    counters = list(map(int, Path("/proc/stat").read_text().split()[1:9]))
    return np.array([counters[7], sum(counters)])


@dataclass(frozen=True)
class LiveRun:
    latency: np.ndarray  # s from each state to the next command, by the middleware's send times
    processor_time: float  # s per tick, of all the node's threads
    stolen: float  # the share of processor time that the hypervisor withheld
    error: float  # rad RMS
    status: dict  # the node's last diagnostics


def run_live(rig: Rig, arm: Arm, parameters: dict, seconds: float) -> LiveRun:
    """The node, with `parameters`, takes over from the arm's own controller and follows the arm's task."""
    rate, topic = round(1 / arm.dt), parameters["command"][0].partition(":")[0]
    rig.start("command_guard")
    wiring = {"reference": ["trajectory:points"], "autostart": True, "state_timeout": TIMEOUT}
    controller = rig.start("lpc_controller", parameters | wiring)
    trajectories = rig.node.create_publisher(JointTrajectory, "trajectory", 1)
    message = _trajectory(arm, seconds)
    arm.restart()
    plant = LiveArm(rig, arm, topic)
    rig.until(lambda: trajectories.get_subscription_count() > 1, START_UP)
    for k in itertools.count():
        plant.step()
        if len(plant.commands_sent) > rate:
            break
        if k > 30 * rate:
            raise SystemExit(f"the controller did not take over\n{controller.log}")

    message.header.stamp = rig.node.get_clock().now().to_msg()
    start = time.time() + SETTLE
    trajectories.publish(message)
    while plant.step() < start:
        pass
    before, spent = _stolen_and_total(), _processor_time(controller.pid)
    states, angles = map(
        np.array,
        zip(*((plant.step(), arm.x[: arm.n]) for _ in range(round(seconds * rate))), strict=True),
    )
    (stolen, total), spent = _stolen_and_total() - before, _processor_time(controller.pid) - spent
    for _ in range(rate + rate // 4):  # for the last answer, and the newest diagnostics
        plant.step()
    rig.spin(0.02)

    commands = np.array(plant.commands_sent)
    latency = commands[np.searchsorted(commands, states)] - states
    answered = np.count_nonzero((commands > states[0]) & (commands < states[-1]))
    error = rms(angles - arm.task(states - start)[:, : arm.n])
    return LiveRun(latency, spent / answered, stolen / total, error, rig.status())
