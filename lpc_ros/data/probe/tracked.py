"""Which states the robot's present controller takes targets for, as far as a log shows it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lpc_ros.control.transitions import Array, Transitions
from lpc_ros.data.alignment.series import wrap_period
from lpc_ros.data.assessment.kinds import AMBIGUOUS, Kinds, drives_base, find_kinds

_ALIKE = 0.5  # a command is a target for a state if they differ by less than this share of the state's spread


def find_tracked(data: Transitions, dt: float, given: Sequence[int] | None) -> tuple[list[int], str | None]:
    """The tracked states, unless `given`, and whether each is a "position" or a "speed", if the log tells."""
    kinds = find_kinds(data, dt, [i for i, column in enumerate(data.x.T) if wrap_period(column)])
    tracked = _guess(data, kinds) if given is None else list(given)
    if not commands_are_targets(data, tracked):
        return tracked, "position" if set(tracked) <= set(kinds.positions) else None
    if kinds.are("velocity").all():
        return tracked, "speed"
    return tracked, "position" if kinds.are("position").all() and AMBIGUOUS not in kinds.reasons else None


def commands_are_targets(data: Transitions, tracked: Sequence[int]) -> bool:
    """Whether each logged command is a target for its tracked state, in the same unit."""
    x = data.x_next[:, tracked]
    return x.shape == data.u.shape and bool((_mismatch(data.u, x) < _ALIKE).all())


def _guess(data: Transitions, kinds: Kinds) -> list[int]:
    """The states that the commands are targets for, or else the positions, or else one for each input.

    Joints that were commanded by velocity give their positions, which would drift if speeds were repeated.
    """
    m = data.u.shape[1]
    joints = kinds.are("velocity").all() and len(kinds.positions) == m and not drives_base(data)
    nearest = [int(_mismatch(column[:, None], data.x_next).argmin()) for column in data.u.T]
    if len(set(nearest)) == m and commands_are_targets(data, nearest) and not joints:
        return nearest
    return list(kinds.positions or range(min(data.x.shape[1], m)))


def _mismatch(signals: Array, states: Array) -> Array:
    """The mean distance over the states' spread. Unlike an RMS, it forgives steps and wrapping angles."""
    spread = np.abs(states - states.mean(axis=0)).mean(axis=0)
    return np.abs(signals - states).mean(axis=0) / np.maximum(spread, 1e-12)
