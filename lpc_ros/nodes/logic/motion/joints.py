"""A JointTrajectory as a reference for the states."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from lpc_ros.control.transitions import Array
from lpc_ros.data.signals import Signal, stamp_of
from lpc_ros.data.trajectory import Trajectory
from lpc_ros.nodes.logic.motion.layout import Joints, at_rest


class JointMotion:
    """The motion of a message that arrives at `now` and takes over from the states `origin` (n,).

    `under_way` is the `motion` of a trajectory that it replaces. Joints that are not states are ignored, and
    states that it does not name are held. Raises ValueError if the message is unusable.
    """

    def __init__(
        self,
        message: Any,
        now: float,
        origin: Array,
        state: Sequence[Signal],
        angles: Sequence[int],
        under_way: Array | None = None,
    ) -> None:
        self.joints = joints = Joints.of(state, len(origin))
        names, own = list(message.joint_names), list(joints.positions)
        shared = [name for name in own if name in names]
        if not shared:
            raise ValueError(f"no state signal is position[JOINT] for a joint of the trajectory: {names}")
        self._rest = at_rest(origin, state)
        self._own, self._theirs = [own.index(name) for name in shared], [names.index(name) for name in shared]
        # For each state that it moves: its index, the order of the derivative, and the joint in the message.
        moved = [
            (indices[name], order, names.index(name))
            for order, indices in enumerate((joints.positions, joints.velocities))
            for name in shared
            if name in indices
        ]
        self._states, self._orders, self._sources = np.array(moved).T
        start = np.zeros((3, len(names)))
        start[self._orders, self._sources] = origin[self._states]
        if under_way is not None:
            start[:, self._theirs] = under_way[:, self._own]
        wrapping = [names.index(name) for name in shared if joints.positions[name] in angles]
        self.delay = (stamp_of(message) or now) - now  # s from arrival to time_from_start 0
        self._trajectory = Trajectory.take_over(message, self.delay, start, wrapping)
        self.times = self._trajectory.times  # s from arrival: 0, and then each point still to come
        self.final_velocity = np.zeros(len(origin))  # of each state that is a position, at the last point
        if len(last := message.points[-1].velocities):
            self.final_velocity[[joints.positions[name] for name in shared]] = np.array(last)[self._theirs]

    def motion(self, t: float) -> Array:
        """Positions, velocities and accelerations (3, joints) of the state's joints at the time `t`."""
        motion = np.zeros((3, len(self.joints.positions)))
        motion[0] = self.joints.split(self._rest)[0]
        motion[:, self._own] = self._trajectory.sample([max(t, 0.0)])[:, 0, self._theirs]
        return motion

    def __call__(self, t: Array, x: Array) -> Array:
        rows = self._rest[None].repeat(len(t), axis=0)
        rows[:, self._states] = self._trajectory.sample(np.maximum(t, 0.0))[self._orders, :, self._sources].T
        return rows
