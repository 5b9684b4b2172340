"""References as they arrive on topics: a setpoint, a preview, a joint trajectory or a path."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpc_ros.control.cost import wrap
from lpc_ros.control.limits import per_signal
from lpc_ros.control.options import SettingError
from lpc_ros.control.transitions import Array
from lpc_ros.data.signals import Signal
from lpc_ros.data.trajectory import INSTANT
from lpc_ros.nodes.logic.motion.joints import JointMotion
from lpc_ros.nodes.logic.motion.layout import Base, Joints, at_rest
from lpc_ros.nodes.logic.motion.path import PathFollower
from lpc_ros.nodes.logic.motion.scaling import ScaledTime
from lpc_ros.nodes.logic.motion.setpoints import SetpointReader
from lpc_ros.nodes.logic.motion.shaping import Approach, Stream
from lpc_ros.nodes.logic.parameters import PATH, NodeSettings

Course = Callable[[Array, Array], Array]  # seconds since it arrived (k,), the state (n,) -> states (k, n)
MOMENT = 1e-6  # s over which a rate is taken


@dataclass
class _Leg:
    """The reference of one message."""

    course: Course | None = None
    start: float = 0.0  # on the scaled time
    length: float = math.inf
    arrived: float = 0.0  # on the node's clock
    ends: float = math.inf  # likewise
    approach: tuple[Approach, float] | None = None  # and the age at which it began
    free: Sequence[int] = ()  # the states that it gives no value for


class Reference:
    """The newest reference. Until there is one, it is the state `at_rest` that `window` first sees.

    It is the sum of the `course` that was sent, the way on from the end of a streamed one, and an `Approach`
    that leads to a setpoint. All three run on `time`, which the driver's speed scaling slows.
    """

    def __init__(self, signals: Sequence[Signal], size: int, dt: float, angles: Sequence[int] = ()) -> None:
        self._signals, self._size, self._dt, self._angles = signals, size, dt, angles
        self._numbers, self._stream, self.time = SetpointReader(signals, size), Stream(dt), ScaledTime()
        self._speed_max, self._servos = np.full(size, np.inf), np.zeros(size, bool)
        self._layout: tuple[Sequence[Signal], Joints] = (), Joints({}, {})
        self.base: Base | None = None  # where the states are a pose
        self.frame = ""  # of that pose
        self.path: PathFollower | None = None  # where the reference is a path
        self._leg = _Leg()

    @property
    def course(self) -> Course | None:
        """The newest reference as it was sent."""
        return self._leg.course

    def tune(
        self, node: NodeSettings, weighted: NDArray[np.bool_], servos: NDArray[np.bool_] | None = None
    ) -> None:
        """Take the parameters, and which states (n,) have weight and have target positions.

        Raises SettingError if the states cannot follow a path.
        """
        self.base = Base.of(node.signals("state"), self._size)
        if node.path_speed and any(signal.steps == PATH for signal in self._signals):
            self.path = self.path or PathFollower(self._steerable_base(), self._dt)
            self.path.speed, self.path.timeout = node.path_speed, node.reference_timeout or math.inf
        if weighted.any():
            self._numbers.weighted = weighted
        self._speed_max = per_signal(node, "setpoint_speed_max", self._size, np.inf)
        self._servos = self._servos if servos is None else servos

    def joints(self, state: Sequence[Signal]) -> Joints:
        if state != self._layout[0]:
            self._layout = state, Joints.of(state, self._size)
        return self._layout[1]

    def note_frame(self, topic: str, message: Any) -> None:
        """Learn the frame of the pose from a message of the state."""
        if self.base and topic == self.base.signal.topic:
            self.frame = self.base.frame(message) or self.frame
            if self.path:
                self.path.state_frame = self.frame

    def forget(self) -> None:
        self.hold()
        self._numbers.forget()
        if self.path:
            self.path.forget()

    def hold(self) -> None:
        """Rest wherever the plant is found at the next tick."""
        self._leg = _Leg()
        self._stream.end()

    def set(self, rows: Array, now: float, length: float = math.inf) -> None:
        """Follow `rows` (k, n), one per period from now on, then hold the last. NaN leaves a state free."""

        def course(t: Array, x: Array) -> Array:
            if len(rows) == 1:
                return np.where(np.isnan(rows), x, rows).repeat(len(t), axis=0)
            due = rows.take(np.rint(t / self._dt).astype(int), axis=0, mode="clip")
            return np.where(np.isnan(due), x, due)

        self._begin(course, now, length)
        self._leg.free = np.flatnonzero(np.isnan(rows[-1])).tolist()

    def follow(
        self, trajectory: Any, now: float, x: Array, state: Sequence[Signal], from_measured: bool = False
    ) -> JointMotion:
        """Start a JointTrajectory from the present reference, or its joints from `x`.

        A ValueError changes nothing.
        """
        joints, (origin, rate) = self.joints(state), self.present(now, x, state)
        under_way = np.zeros((3, len(joints.positions)))
        if from_measured:
            origin = np.where(joints.mask(trajectory.joint_names, self._size), x, origin)
        elif isinstance(self.course, JointMotion):
            under_way = self.course.motion(self.age(now))
        rate[joints.pairs[0]] = origin[joints.pairs[1]]
        under_way[0], under_way[1] = joints.split(origin)[0], joints.split(rate)[0]
        continued = None if from_measured else under_way
        motion = JointMotion(trajectory, now, origin, state, self._angles, continued)
        self._begin(motion, now, motion.times[-1])
        return motion

    def present(self, now: float, x: Array, state: Sequence[Signal]) -> tuple[Array, Array]:
        """The reference (n,) at `now`, and its rate at full speed."""
        if self.path and self.course in (None, self.path):
            return x, np.zeros(self._size)
        rows, _ = self._rows(now, max(self.age(now), 0.0) + np.array([0.0, MOMENT]), x, state)
        moving = (
            isinstance(self.course, JointMotion) or self._leg.approach or self._stream.velocity is not None
        )
        return rows[0], (rows[1] - rows[0]) / MOMENT * bool(moving)

    def approach(self, start: Array, rate: Array, now: float, x: Array, state: Sequence[Signal]) -> None:
        """Lead the reference from `start` (n,) and its `rate` to the course, within `setpoint_speed_max`."""
        self._leg.approach = None
        if np.isfinite(self._speed_max).any():
            target, target_rate = self.present(now, x, state)
            speed = self._speed_max.copy()
            speed[self.joints(state).pairs[1]] = np.inf  # a joint's velocity follows from its position
            offset = wrap(start - target, self._angles)
            self._leg.approach = Approach(offset, rate - target_rate, speed), self.age(now)

    def age(self, now: float) -> float:
        """Seconds of the newest reference that have passed."""
        return self.time.at(now) - self._leg.start

    def overdue(self, now: float) -> float:
        """Seconds since the reference of the newest message ran out; negative if it has not, or none came."""
        if (left := self._leg.length - self.age(now)) > INSTANT:
            self._leg.ends = now + left
        return now - self._leg.ends

    def shift(self, seconds: float) -> None:
        """Carry on from the same point after the clock has jumped."""
        self.time.shift(seconds)
        self._stream.until += seconds
        self._leg.arrived += seconds
        self._leg.ends += seconds

    def window(self, now: float, horizon: int, x: Array, state: Sequence[Signal]) -> Array:
        """The reference (horizon + 1, n) from now on, given the measured state and its signals."""
        return self.windows(now, horizon, x, state)[0]

    def windows(self, now: float, horizon: int, x: Array, state: Sequence[Signal]) -> tuple[Array, Array]:
        """The `window`, and the same without the approach to a setpoint."""
        steps = self._dt * np.arange(horizon + 1)
        if self.path and self.course in (None, self.path):
            self._leg.course, self.path.scale = self.path, self.time.rate
            rows = self.path(now - self._leg.arrived + steps, x)
            return rows, rows
        if self._stream.velocity is not None and now > self._stream.until:
            before = self.present(now, x, state)
            self._stream.end()
            self.approach(*before, now, x, state)
        if self._leg.approach and self.age(now) > self._leg.approach[1] + self._leg.approach[0].duration:
            self._leg.approach = None
        rows, wanted = self._rows(now, self.age(now) + self.time.rate * steps, x, state)
        return self.slowed(rows, state), wanted if wanted is rows else self.slowed(wanted, state)

    def slowed(self, rows: Array, state: Sequence[Signal]) -> Array:
        """Scale the joints' velocities in `rows` (..., n) to the present speed, in place."""
        if self.time.rate < 1:
            rows[..., self.joints(state).pairs[1]] *= self.time.rate
        return rows

    def add(self, topic: str, message: Any, now: float, x: Array, state: Sequence[Signal]) -> None:
        """Take a message. A ValueError says why it is unusable, and leaves the reference as it was."""
        if self.path and Signal(topic, PATH) in self._signals:
            self.path.add(message)
            self._begin(self.path, now, math.inf)  # it times out by itself
        elif not (hasattr(message, "joint_names") and hasattr(message, "points")):
            if (rows := self._numbers.add(topic, message)) is not None:
                self._add_rows(rows, now, x, state)
        elif message.points:
            self._add_trajectory(message, now, x, state)
        else:  # stop here
            self.set(at_rest(self.present(now, x, state)[0], state)[None], now, 0.0)

    def _add_rows(self, rows: Array, now: float, x: Array, state: Sequence[Signal]) -> None:
        if len(rows) > 1:
            self.set(rows, now, (len(rows) - 1) * self._dt)
            return
        before, velocity = self._departure(now, x, state), np.zeros(self._size)
        positions, velocities = self.joints(state).pairs
        velocity[positions] = np.nan_to_num(rows[0, velocities])
        self.set(rows, now, 0.0)
        self._stream.add(now, rows[0].copy(), velocity, self._guessed_max(state))
        if self._stream.velocity is not None:
            rows[0, velocities] = 0.0  # the stream supplies them, for as long as it lasts
        self.approach(*before, now, x, state)

    def _add_trajectory(self, message: Any, now: float, x: Array, state: Sequence[Signal]) -> None:
        before, motion = self._departure(now, x, state), self.follow(message, now, x, state)
        bare = len(message.points) == 1 and not len(message.points[0].velocities)
        end = motion(motion.times[-1:], x)[0]
        self._stream.add(now, end, motion.final_velocity, self._guessed_max(state) * bare)
        if motion.times[-1] <= INSTANT:  # a point without a time is a setpoint
            self.approach(*before, now, x, state)

    def _departure(self, now: float, x: Array, state: Sequence[Signal]) -> tuple[Array, Array]:
        """Where an approach would start from. Without a speed limit there is none, which saves the work."""
        return self.present(now, x, state) if np.isfinite(self._speed_max).any() else (x, x)

    def _guessed_max(self, state: Sequence[Signal]) -> Array:
        """The most that is guessed for the speed of each state (n,) that is streamed without one."""
        positions = self._servos.copy()
        positions[list(self.joints(state).positions.values())] = True
        return np.where(positions & np.isfinite(self._speed_max), self._speed_max, 0.0)

    def _begin(self, course: Course | None, now: float, length: float) -> None:
        self._leg, self._stream.velocity = _Leg(course, self.time.at(now), length, now, now + length), None

    def _rows(self, now: float, t: Array, x: Array, state: Sequence[Signal]) -> tuple[Array, Array]:
        """The reference (k, n) at full speed at the ages `t`, with the approach and without."""
        if self.course is None:
            self.set(at_rest(x, state)[None], now)
        assert self._leg.course is not None
        rows = wanted = self._leg.course(t, x)
        if self._leg.free and (self._leg.approach or self._stream.velocity is not None):
            # A free velocity is the measured one, which already includes the motion that is added here.
            rows[:, [i for i in self.joints(state).pairs[1] if i in self._leg.free]] = 0.0
        if (velocity := self._stream.velocity) is not None:
            beyond = np.maximum(t, INSTANT)[:, None] - self._leg.length
            rows = wanted = self._moved(
                rows, np.maximum(beyond, 0) * velocity, (beyond >= 0) * velocity, state
            )
        if self._leg.approach:
            approach, began = self._leg.approach
            rows = self._moved(rows, *approach(t - began), state)
        return rows, wanted

    def _moved(self, rows: Array, offset: Array, rate: Array, state: Sequence[Signal]) -> Array:
        positions, velocities = self.joints(state).pairs
        rows = rows + offset
        rows[:, velocities] += rate[:, positions]
        return rows

    def _steerable_base(self) -> Base:
        if (base := self.base) is None:
            raise SettingError(
                "reference names a path, so state must name a pose, one number per signal: "
                "for example odom:pose.pose.position.x, its y and odom:pose.pose.orientation.yaw"
            )
        if base.yaw is not None and base.yaw not in self._angles:
            raise SettingError(f"to follow a path, list the heading, state {base.yaw}, in angles")
        return base
