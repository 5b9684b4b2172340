"""What kind of command each input is, which decides its limits and what is sent when control stops."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lpc_ros.control.learning.model import Model
from lpc_ros.control.resampled._steady import SteadyState
from lpc_ros.control.transitions import Array, Transitions
from lpc_ros.data.assessment.delay import standardised
from lpc_ros.data.assessment.tuning import linearise

KINDS = ("position", "velocity", "effort", "other")
SPEED_LIKE = 0.9  # correlation of an input with a position's change; an effort's is lower, for inertia
LOADED = 0.6  # share of an effort's RMS that goes into holding still; friction alone passes for about 0.3

_POSITION = re.compile(r"pos|angle|theta|^q[\d_m]*\b", re.IGNORECASE)
_EFFORT = re.compile(r"effort|torque|force|\btau|\bN ?m\b", re.IGNORECASE)
_SPEED = re.compile(r"vel|speed", re.IGNORECASE)
_JOINT = re.compile(r":.*\bpositions?\[|joint|^q_?\d", re.IGNORECASE)


@dataclass(frozen=True)
class Kinds:
    """One entry for each input."""

    names: tuple[str, ...]  # one of KINDS, or "unknown"
    servo_states: tuple[int, ...]  # the state that it is a target for, in that state's own units, else -1

    def are(self, kind: str) -> NDArray[np.bool_]:
        return np.array(self.names) == kind


def find_kinds(
    data: Transitions, model: Model, stated: Sequence[str] = (), servo_states: Sequence[int] = ()
) -> Kinds:
    """The kinds that the data shows, unless they are `stated`, for all inputs or one each."""
    m = data.u.shape[1]
    if len(stated) not in (0, 1, m):
        raise ValueError(
            f"{len(stated)} command kinds are given; expected one, or one for each of {m} inputs"
        )
    named_efforts, slopes = all(map(_EFFORT.search, data.input_names)), linearise(model, data).mean(axis=0)
    positions = [i for i, name in enumerate(data.state_names) if _POSITION.search(name.rpartition(":")[2])]
    held = list(servo_states) or (
        [] if named_efforts else _followers(data, model.features.held(slopes), positions)
    )
    # What drives joints, and is neither their position nor their speed, is an effort.
    joints = any(map(_JOINT.search, data.state_names))
    efforts = bool(positions) and not held and (named_efforts or (joints and not _speeds(data, positions)))
    found = list(stated) or ["position" if held else "effort" if efforts else "other"]
    names = tuple(found * (m // len(found)))
    return Kinds(names, tuple(held[i] if held and names[i] == "position" else -1 for i in range(m)))


def _speeds(data: Transitions, positions: list[int]) -> bool:
    """Whether the inputs are named as speeds, or each goes with the change of one of the `positions`."""
    changes = standardised((data.x_next - data.x)[:, positions])
    alike = np.abs(standardised(data.u).T @ changes).max(axis=1) > SPEED_LIKE
    return any(map(_SPEED.search, data.input_names)) or bool(alike.all())


def drives_base(data: Transitions) -> bool:
    """Whether the inputs are fields of a twist."""
    return all(":" in name and ("linear." in name or "angular." in name) for name in data.input_names)


def _followers(data: Transitions, held: Array, positions: list[int]) -> list[int]:
    """For each input the position state that settles where it says, or nothing unless every input has one."""
    if not positions:
        return []
    n, m = len(held), data.u.shape[1]
    B, A = np.hsplit(held, [m])
    gains = (np.linalg.pinv(np.eye(n) - A) @ B)[positions].T
    offsets = data.u[:, :, None] - data.x_next[:, None, positions]
    distance = np.sqrt(np.mean(offsets**2, axis=0)) / data.u.std(axis=0)[:, None]
    # A servo that lags or sags is far from its command, but still has a steady gain of about 1.
    follows = (distance < 0.8) | ((np.abs(gains - 1) < 0.25) & (distance < 3))
    nearest = np.where(follows, distance, np.inf).argmin(axis=1)
    return [positions[i] for i in nearest] if follows.any(axis=1).all() else []


def carries_load(data: Transitions, model: Model) -> bool:
    """Whether some input is needed in earnest to hold the plant still, where it moved the least."""
    steady, typical = SteadyState(model, np.diag(data.x.std(axis=0) ** -2.0)), data.u.mean(axis=0)
    speed = np.linalg.norm((data.x_next - data.x) / model.step_size, axis=1)
    slowest = np.argsort(speed)[: len(data) // 4 + 1]
    holding = np.array([steady.solve(typical, data.x[row]) for row in slowest[:: len(slowest) // 50 + 1]])
    return bool((np.mean(holding**2, axis=0) > LOADED**2 * np.mean(data.u**2, axis=0)).any())
