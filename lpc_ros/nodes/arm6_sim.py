"""arm6_sim: a six-joint arm at work under its own PD, which stands down when anything else commands it."""

import sys
from collections import deque
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from lifecycle_msgs.msg import Transition
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, Header
from trajectory_msgs.msg import JointTrajectory

from lpc_ros.data.signals import Signal
from lpc_ros.data.trajectory import seconds
from lpc_ros.nodes.common.runtime import run
from lpc_ros.nodes.common.topics import Unserved, waiting
from lpc_ros.nodes.logic.motion.joints import JointMotion
from lpc_ros.nodes.simulators.node import SimNode
from lpc_ros.sim import arm6
from lpc_ros.sim.options import Arm6Options
from lpc_ros.sim.references import constant, preview

PREVIEW = 50  # steps of the future in each reference message
STATE = [
    Signal("joint_states", ((field, joint),)) for field in ("position", "velocity") for joint in arm6.JOINTS
]


class Arm6Sim(SimNode):
    """The PD's commands go over the command topic like anyone's, so that a bag and lpc_controller see them.

    The arm stands still until something subscribes to its state, so that a recording misses no motion.
    As under a trajectory controller, a message on `joint_trajectory` replaces the motion under way.
    """

    noise_scale = arm6.NOISE_SCALE

    def __init__(self) -> None:
        super().__init__("arm6_sim")
        self._arm_options = options = self.read_options(Arm6Options)
        self._arm, self._motion = arm6.Arm6(options.dt), arm6.motion(options)
        self.x = self._arm.state
        self._tasked = options.motion != "still"  # until then the controller's references are left to others
        if not self._tasked:
            self._motion = constant(self.x)
        self._trajectories = self.create_subscription(
            JointTrajectory, "joint_trajectory", lambda _: None, 1, callback_group=Unserved()
        )
        self._states = self.create_publisher(JointState, "joint_states", 10)
        self._references = self.create_publisher(Float64MultiArray, "reference", 10)
        self._pd: Any = self.create_publisher(Float64MultiArray, arm6.COMMAND_TOPIC, 10)
        self._pd_sent: deque[list[float]] = deque(maxlen=10)  # all that may still be on their way
        self._activation: Any = None  # the future of the request
        self._activated_at = self._answered = -1  # ticks
        self.start(options, arm6.COMMAND_TOPIC, arm6.STATE_NAMES, arm6.INPUT_NAMES)
        # rclpy's first log line takes several periods, so it must come now and not at the takeover.
        self.get_logger().info("the arm is under its PD")

    def advance(self, u: np.ndarray) -> np.ndarray:
        self._arm.step(u)
        return self._arm.state

    def reference(self) -> np.ndarray:
        return self._motion(np.array([self.task_time]))[0]

    def trace_notes(self) -> dict[str, float]:
        return {"under the PD": float(self._pd is not None)}

    def publish(self, measured: np.ndarray, stamp: Time) -> None:
        for message, _ in waiting(self._trajectories):
            self._follow(message, seconds(stamp))
        if self._tasked and self._references.get_subscription_count():
            ahead = preview(self._motion, self.tick, self._arm_options.dt, PREVIEW)
            self._references.publish(Float64MultiArray(data=ahead.ravel().tolist()))
        q, v = measured.reshape(2, -1).tolist()
        effort, header = self._arm.torque.tolist(), Header(stamp=stamp)
        self._states.publish(
            JointState(header=header, name=arm6.JOINTS, position=q, velocity=v, effort=effort)
        )
        if self._pd is not None and self._pd_is_due():
            self._answered = self.tick
            self._pd_sent.append(self._arm.pd(measured, self.reference()).tolist())
            self._pd.publish(Float64MultiArray(data=self._pd_sent[-1]))

    def on_usable_command(self, command: np.ndarray) -> None:
        if self._pd is not None and command.tolist() not in self._pd_sent:
            self.get_logger().info(
                f"the PD stands down at {self.task_time:.2f} s: another node commands the arm"
            )
            self.destroy_publisher(self._pd)
            self._pd = None

    def _follow(self, trajectory: JointTrajectory, now: float) -> None:
        start, origin = self.task_time, self.reference()
        try:
            motion = JointMotion(trajectory, now, origin, STATE, ())
        except ValueError as error:
            self.get_logger().error(f"ignored a trajectory: {error}", throttle_duration_sec=1.0)
            return
        self._motion, self._tasked = lambda t: motion(t - start, origin), True

    def _pd_is_due(self) -> bool:
        """Whether the PD answers the state just sent. Also activates the controller at its time."""
        activate_at = self._arm_options.activate_at
        if not self.tick:
            ready = activate_at is None or self._lifecycle.service_is_ready()
            return ready and self._states.get_subscription_count() > 0
        if self._activation is None and activate_at is not None and self.task_time >= activate_at:
            self._activation = self.change_controller_state(Transition.TRANSITION_ACTIVATE)
            self._activated_at = self.tick
        if self._activation is not None and self._arm_options.lock_step:
            # Each command is a step here, so only one of the two may answer. The PD answers this state once
            # the controller is active and has let it pass, and leaves all later ones to the controller.
            return self._answered < self.tick == self._activated_at and self._activation.done()
        return self._answered < self.tick


def main() -> int:
    return run(Arm6Sim)


if __name__ == "__main__":
    sys.exit(main())
