"""Which states are joints, and which are the pose of a mobile base, as their signals show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpc_ros.control.transitions import Array
from lpc_ros.data.signals import Signal


@dataclass(frozen=True)
class Joints:
    """The index in the state of each joint's position, and of its velocity where that is a state too."""

    positions: dict[str, int]
    velocities: dict[str, int]

    @classmethod
    def of(cls, state: Sequence[Signal], size: int) -> Joints:
        """No joints while a signal stands for a whole array, which leaves the indices unknown."""

        def named(*fields: str) -> dict[str, int]:
            ends = [signal.steps[-1] for signal in state] if len(state) == size else []
            return {key: i for i, (name, key) in enumerate(ends) if name in fields and isinstance(key, str)}

        positions, velocities = named("position", "positions"), named("velocity", "velocities")
        return cls(positions, {joint: velocities[joint] for joint in positions if joint in velocities})

    @cached_property
    def pairs(self) -> tuple[list[int], list[int]]:
        """The indices of the positions that have a velocity, and of those velocities."""
        return [self.positions[joint] for joint in self.velocities], list(self.velocities.values())

    def mask(self, names: Sequence[str], size: int) -> NDArray[np.bool_]:
        """Which of `size` states belong to the joints with these names."""
        own = [each[name] for each in (self.positions, self.velocities) for name in names if name in each]
        return np.isin(np.arange(size), own)

    def split(self, x: Array) -> tuple[Array, Array | None]:
        """The positions in the states `x` (..., n), and the velocities if every joint has one."""
        positions, velocities = (x[..., list(each.values())] for each in (self.positions, self.velocities))
        return positions, velocities if len(self.velocities) == len(self.positions) else None


@dataclass(frozen=True)
class Base:
    """The indices in the state of a planar pose, and of velocities in the base's own frame."""

    x: int
    y: int
    yaw: int | None
    forward: int | None
    sideways: int | None
    turn: int | None
    signal: Signal  # of x

    @classmethod
    def of(cls, state: Sequence[Signal], size: int) -> Base | None:
        """None unless the x and y of a position are states."""
        fields = ["." + ".".join(name for name, _ in signal.steps) for signal in state]

        def find(*endings: str, whole: str = "") -> int | None:
            return next(
                (i for i, field in enumerate(fields) if field.endswith(endings) or field == whole), None
            )

        x, y = (find(f".position.{axis}", f".translation.{axis}", whole=f".{axis}") for axis in "xy")
        if x is None or y is None or len(state) != size:
            return None
        velocities = map(find, (".linear.x", ".linear.y", ".angular.z"))
        return cls(
            x, y, find(".yaw", ".theta"), next(velocities), next(velocities), next(velocities), state[x]
        )

    @property
    def velocities(self) -> list[int]:
        return [i for i in (self.forward, self.sideways, self.turn) if i is not None]

    def frame(self, message: Any) -> str:
        """The frame in which a message of the signal's topic gives the pose, or '' if it names none."""
        child = self.signal.steps[0][1]
        for key, part in enumerate(getattr(message, "transforms", ())):
            if child in (key, part.child_frame_id):
                return frame_of(part)
        return frame_of(message)


def frame_of(message: Any) -> str:
    return getattr(getattr(message, "header", None), "frame_id", "").lstrip("/")


def positions(state: Sequence[Signal], size: int) -> NDArray[np.bool_]:
    """Which states are the position of a joint, or part of a pose."""
    base = Base.of(state, size)
    pose = [i for i in (base.x, base.y, base.yaw) if i is not None] if base else []
    return np.isin(np.arange(size), [*Joints.of(state, size).positions.values(), *pose])


def at_rest(x: Array, state: Sequence[Signal]) -> Array:
    """`x` with zero velocity wherever the position is a state, as that cannot be held otherwise."""
    rest, base = x.copy(), Base.of(state, len(x))
    rest[[*Joints.of(state, len(x)).velocities.values(), *(base.velocities if base else ())]] = 0.0
    return rest
