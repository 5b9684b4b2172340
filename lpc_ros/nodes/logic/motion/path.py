"""A `nav_msgs/Path` as a reference for the pose of a mobile base.

The preview starts at the point of the path that is nearest to the base, at every tick. So it waits for a base
that is held up, and a planner may send the path again whenever it likes.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lpc_ros.control.cost import wrap
from lpc_ros.control.transitions import Array
from lpc_ros.nodes.logic.motion.layout import Base, frame_of
from lpc_ros.nodes.logic.motion.route import Route

NEAR = 0.05  # m within which two points count as one place: a cell of a planner's usual grid
NEAR_HEADING = 0.1  # rad, likewise

# Gives the x, y and yaw of the second frame in the first, or raises ValueError.
Transform = Callable[[str, str], tuple[float, ...]]


def no_transform(target: str, source: str) -> tuple[float, ...]:
    """The `Transform` of a machine without tf2."""
    raise ValueError("tf2_ros is not installed; install it, or make a pose in the path's frame the state")


class PathFollower:
    """Turns the newest path into previews for `base`. Without a path to follow, it stands still."""

    def __init__(self, base: Base, dt: float) -> None:
        self.base, self._dt = base, dt
        self.speed, self.timeout = 0.0, math.inf  # m/s, and s for which a path is valid
        self.scale = 1.0  # share of that speed that the driver allows
        self.transform: Transform = no_transform
        self.state_frame = ""
        self.problem = ""  # why the base stands although it has a path
        self._frame = ""
        self._plan: Route | None = None  # as the planner sent it
        self._reached = 0.0  # the place on the plan
        self._route: Route | None = None  # the plan, or a way to it and its rest; None until located
        self._place = 0.0  # on the route
        self._standing: Array | None = None
        self._point: Array | None = None  # where the base was last found, in the plan's frame

    def forget(self) -> None:
        self._plan, self._standing, self._point, self.problem = None, None, None, ""

    def add(self, message: Any) -> None:
        """Take a path, which stops the base if it is empty. A ValueError leaves the last one in force."""
        if not len(message.poses):
            self._plan, self.problem = None, ""
            return
        plan = Route.read(message, holonomic=self.base.sideways is not None)
        reached, point, self._point = 0.0, self._point, None
        if self._plan is not None:
            # The same way sent again, whole or from further on: a path that crosses itself must not restart.
            same = max(plan.length - (self._plan.length - self._reached), 0.0)
            if math.dist(plan.position(same), self._plan.position(self._reached)) <= NEAR:
                reached = same
                self._point = point if abs(plan.length - self._plan.length) <= NEAR else None
        self._plan, self._reached, self._route = plan, reached, None
        self._frame = frame_of(message) or frame_of(message.poses[0])

    def __call__(self, t: Array, x: Array) -> Array:
        """The reference (k, n) for the times `t` since the path came, given the state `x`."""
        base, self.problem = self.base, ""
        pose = np.array([x[base.x], x[base.y], 0.0 if base.yaw is None else x[base.yaw]])
        poses, rates = self._preview(t, pose)
        rows = np.tile(x, (len(t), 1))
        columns = (base.x, base.y, base.yaw, base.forward, base.sideways, base.turn)
        for i, values in zip(columns, (*poses.T, *rates.T), strict=True):
            if i is not None:
                rows[:, i] = values
        return rows

    def _preview(self, t: Array, pose: Array) -> tuple[Array, Array]:
        """Poses (k, 3) in the state's frame, and their rates (k, 3) in the base's own."""
        if t[0] > self.timeout:
            self._plan = None
        if self._plan is None:
            return self._stand(pose, len(t))
        origin = np.zeros(3)  # of the path's frame
        if self._frame and self.state_frame and self._frame != self.state_frame:
            try:
                origin[:] = self.transform(self.state_frame, self._frame)
            except ValueError as error:
                frames = f"the path is in {self._frame!r} and the state in {self.state_frame!r}"
                self.problem = f"the base stands still: {frames}, and {error}"
                return self._stand(pose, len(t))
        travel = self.speed * self._dt * np.arange(len(t) + 1)
        point, reach = _turned(pose[:2] - origin[:2], -origin[2]), max(travel[-1], 2 * NEAR)
        if self._point is not None and (jump := math.dist(point, self._point)) > reach:
            self.problem = f"the base stands still: its pose jumped {jump:.2g} m in mid-path; send a new path"
            return self._stand(pose, len(t))
        self._standing, self._point = None, point
        route = self._advance(self._plan, point, reach)

        places = self._place + self.scale * travel
        positions = route.position(places)
        headings = (
            np.unwrap(route.heading(places)) if route.length else np.full(len(places), pose[2] - origin[2])
        )
        if route.final_heading is not None and route.length - self._place <= NEAR / 2:
            headings[:] = route.final_heading
        steps = _turned(np.diff(positions, axis=0), -(headings[:-1] + headings[1:]) / 2)
        poses = np.column_stack([_turned(positions, origin[2]), headings]) + origin
        return poses[:-1], np.column_stack([steps, np.diff(headings)]) / self._dt

    def _advance(self, plan: Route, point: Array, reach: float) -> Route:
        """Find the base on the route, at most `reach` further on. One that is off it gets a way back."""
        route = self._route
        if route is not None:
            self._place = route.nearest(point, self._place, self._place + reach)
        if route is None or self._is_off(route, point, reach):
            route = plan
            self._place = self._reached = plan.locate(point, hint=self._reached, slack=reach)
            if self._is_off(plan, point, reach):
                route, self._place = plan.joined(point, self._reached + reach), 0.0
        self._route, self._reached = route, max(self._reached, plan.length - (route.length - self._place))
        return route

    def _is_off(self, route: Route, point: Array, reach: float) -> bool:
        """Whether the base is further from its place than the way ahead, in which it could steer back."""
        ahead = min(reach, route.length - self._place)
        return math.dist(point, route.position(self._place)) > max(ahead, NEAR)

    def _stand(self, pose: Array, count: int) -> tuple[Array, Array]:
        """Hold a pose, but give it up once the base is elsewhere: it must not drive back after a joystick."""
        held = self._standing
        if (
            held is None
            or math.dist(held[:2], pose[:2]) > NEAR
            or abs(wrap(held - pose, [2])[2]) > NEAR_HEADING
        ):
            held = self._standing = pose
        return np.tile(held, (count, 1)), np.zeros((count, 3))


def _turned(vectors: Array, angle: Array | float) -> Array:
    """Vectors (..., 2) turned anticlockwise."""
    cos, sin, x, y = np.cos(angle), np.sin(angle), vectors[..., 0], vectors[..., 1]
    return np.stack([cos * x - sin * y, sin * x + cos * y], axis=-1)
