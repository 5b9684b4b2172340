"""The decisions of the FollowJointTrajectory action, as joint_trajectory_controller takes them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lpc_ros.control.cost import wrap
from lpc_ros.control.transitions import Array
from lpc_ros.data.trajectory import seconds
from lpc_ros.nodes.logic.motion.layout import Joints
from lpc_ros.nodes.logic.supervisor import Supervisor

SUCCESSFUL, INVALID_GOAL, PATH_TOLERANCE_VIOLATED, GOAL_TOLERANCE_VIOLATED = 0, -1, -4, -5  # of the action
STOPPED = 0.01  # rad/s or m/s: joint_trajectory_controller's default stopped_velocity_tolerance
ZERO = float(np.finfo(np.float32).eps)  # rad/s or m/s below which a last point counts as at rest
ERASE = -1.0  # a tolerance that lifts the default


class Result(NamedTuple):
    code: int
    text: str


class Feedback(NamedTuple):
    """Where a goal stands. The arrays are states (n,), and `error` is desired minus actual."""

    time_from_start: float
    index_ahead: int  # of the point that the joints are heading for
    desired: Array
    actual: Array
    error: Array


class Goal:
    """Making one starts the trajectory of `request`; a ValueError rejects it and changes nothing.

    Call `check` for each new state until it gives a result. Whatever ends a goal early holds the joints
    where they are.
    """

    def __init__(self, request: Any, supervisor: Supervisor, now: float) -> None:
        if supervisor.phase != "controlling" or supervisor.sample is None:
            raise ValueError(f"the controller is {supervisor.phase}, not controlling")
        self._supervisor, self._points = supervisor, len(request.trajectory.points)
        x, state = supervisor.sample.x, supervisor.states.signals
        self.joints = Joints.of(state, len(x))
        _validate(request, list(self.joints.positions), supervisor.node.allow_partial_joints_goal)
        self._named = set(request.trajectory.joint_names)
        self.feedback: Feedback | None = None
        self.warning = ""
        self._read_tolerances(request)
        self._motion = supervisor.reference.follow(request.trajectory, now, x, state, from_measured=True)

    def check(self) -> Result | None:
        """Compare the newest state with the trajectory. None means that the goal goes on."""
        supervisor, motion = self._supervisor, self._motion
        if supervisor.phase != "controlling" or supervisor.sample is None:
            return self._abort(INVALID_GOAL, f"control ended: {supervisor.reason or 'deactivated'}")
        if supervisor.overridden:
            return self._abort(INVALID_GOAL, f"overridden: {supervisor.overridden}")
        if supervisor.reference.course is not motion:
            return Result(INVALID_GOAL, "another reference replaced it, or reference_timeout ran out")
        x, t = supervisor.sample.x, supervisor.reference.age(supervisor.sample.arrival)
        if t < 0:
            return None  # measured before the goal came
        desired = supervisor.reference.slowed(motion(np.array([t]), x)[0], supervisor.states.signals)
        first = self.feedback is None
        error = wrap(desired - x, supervisor.source.settings.angles)
        ahead = self._points - np.count_nonzero(motion.times[1:] > t)
        self.feedback = Feedback(t - motion.delay, int(ahead), desired, x, error)

        late = t - motion.times[-1]
        if (late < 0 or first) and (beyond := self._beyond(error, self._path_tolerance)):
            return self._abort(PATH_TOLERANCE_VIOLATED, f"path tolerance violated: {beyond}")
        if late < 0:
            return None
        if not (beyond := self._beyond(error, self._goal_tolerance)):
            return Result(SUCCESSFUL, "goal reached")
        if late > self._goal_time:
            return self._abort(GOAL_TOLERANCE_VIOLATED, f"{late:.2g} s after the end, {beyond}")
        return None

    def cancel(self) -> Result:
        return self._abort(SUCCESSFUL, "cancelled")

    def preempted(self) -> Result:
        return Result(INVALID_GOAL, "pre-empted by a new goal")

    def _abort(self, code: int, text: str) -> Result:
        supervisor = self._supervisor
        if code in (PATH_TOLERANCE_VIOLATED, GOAL_TOLERANCE_VIOLATED):
            supervisor.source.roll_back()  # or the hold would push against a load that wound up
        if supervisor.reference.course is self._motion:
            supervisor.reference.hold()
        return Result(code, text)

    def _beyond(self, error: Array, tolerance: Array) -> str:
        for field, indices in (("position", self.joints.positions), ("velocity", self.joints.velocities)):
            for joint, i in indices.items():
                if joint in self._named and abs(error[i]) > tolerance[i]:
                    return f"the {field} of {joint} is {abs(error[i]):.3g} off, and may be {tolerance[i]:g}"
        return ""

    def _read_tolerances(self, request: Any) -> None:
        """The node's tolerances, with the goal's laid over them unless one of those is illegal."""
        node, safety = self._supervisor.node, self._supervisor.safety
        self._path_tolerance, self._goal_tolerance = safety.trajectory_tolerance, safety.goal_tolerance.copy()
        if not node.goal_tolerance:
            self._goal_tolerance[list(self.joints.velocities.values())] = STOPPED
        self._goal_time = node.goal_time or math.inf
        try:
            self._path_tolerance, self._goal_tolerance, self._goal_time = (
                self._laid_over(self._path_tolerance, request.path_tolerance),
                self._laid_over(self._goal_tolerance, request.goal_tolerance),
                _resolved(self._goal_time, seconds(request.goal_time_tolerance)),
            )
        except ValueError as error:
            self.warning = f"the goal's tolerances were ignored for the node's own: {error}"

    def _laid_over(self, defaults: Array, given: Sequence[Any]) -> Array:
        tolerances = defaults.copy()
        for joint in given:
            if joint.name not in self.joints.positions:
                raise ValueError(f"there is no joint {joint.name!r}")
            for indices, value in (
                (self.joints.positions, joint.position),
                (self.joints.velocities, joint.velocity),
            ):
                if joint.name in indices:
                    tolerances[indices[joint.name]] = _resolved(defaults[indices[joint.name]], value)
        return tolerances


def _resolved(default: float, given: float) -> float:
    if not (given >= 0 or given == ERASE):
        raise ValueError(f"{given:g} is neither positive, 0 for the default, nor -1 for none")
    return math.inf if given == ERASE else given or default


def _validate(request: Any, joints: list[str], partial: bool) -> None:
    """What a goal must meet beyond a trajectory on the topic."""
    trajectory, names = request.trajectory, list(request.trajectory.joint_names)
    if not names or len(set(names) & set(joints)) < len(names):
        raise ValueError(f"it names the joints {names}; expected each of {joints} once at most, and no other")
    if len(names) < len(joints) and not partial:
        raise ValueError(f"it names only {names} of {joints}; set allow_partial_joints_goal to hold the rest")
    if not trajectory.points:
        raise ValueError("it has no points")
    if any(abs(velocity) > ZERO for velocity in trajectory.points[-1].velocities):
        raise ValueError("the velocities of its last point are not zero")
