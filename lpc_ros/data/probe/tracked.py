"""Which states the robot's present controller takes targets for, as far as a log shows it."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from lpc_ros.control.transitions import Array, Transitions

_ALIKE = 0.5  # two signals are one quantity if they differ by less than this share of their spread
_TWIST = re.compile(r"(linear|angular)\.[xyz]$")
_SPEED = re.compile(r"(?<![a-z])(vel|speed|twist|linear|angular|rpm|rate|omega|qd(?![a-z])|dq|qvel)")
_POSITION = re.compile(r"(?<![a-z])(q?pos|angle|theta|q(?![a-z]))")


def guess_tracked(data: Transitions, dt: float) -> list[int]:
    """The states that the commands are targets for, or else the positions, or else one for each input.

    Joints that were commanded by velocity give their positions, which would drift if speeds were repeated.
    """
    rates = _rates(data, dt)
    followed = _closest(data.u, data.x_next)
    if None not in followed and len(set(followed)) == len(followed):
        states = [i for i in followed if i is not None]
        if set(states) <= set(rates) and not any(map(_TWIST.search, data.input_names)):
            return [rates.index(i) for i in states]
        return states
    named = [i for i, name in enumerate(data.state_names) if kind_by_name([name]) == "position"]
    derived = [i for i, rate in enumerate(rates) if rate is not None]
    return named or derived or list(range(min(data.x.shape[1], data.u.shape[1])))


def commands_are_targets(data: Transitions, tracked: Sequence[int]) -> bool:
    """Whether each logged command is a target for its tracked state, in the same unit."""
    x = data.x_next[:, tracked]
    return x.shape == data.u.shape and bool((_mismatch(data.u, x) < _ALIKE).all())


def guess_kind(data: Transitions, dt: float, tracked: Sequence[int]) -> str | None:
    """Whether the tracked states are each a "position" or a "speed". None if the log does not tell."""
    rates, names = _rates(data, dt), [data.state_names[i] for i in tracked]
    if kind := kind_by_name(names):
        return kind
    if set(tracked) <= set(rates):
        return "speed"
    if commands_are_targets(data, tracked) and (kind := kind_by_name(data.input_names)):
        return kind
    return "position" if all(rates[i] is not None for i in tracked) else None


def kind_by_name(names: Sequence[str]) -> str | None:
    """The kind that all these signals are named as. A topic's name and a joint's do not count.

    >>> kind_by_name(["/cmd_vel:linear.x"]), kind_by_name(["q0", "q1"]), kind_by_name(["q0", "qd0"])
    ('speed', 'position', None)
    """
    fields = [re.sub(r"^.*?:|\[.*?\]", "", name).lower() for name in names]
    kinds = {"speed" if _SPEED.search(f) else "position" if _POSITION.search(f) else None for f in fields}
    return kinds.pop() if len(kinds) == 1 else None


def _rates(data: Transitions, dt: float) -> list[int | None]:
    """For each state, the state that is its rate of change."""
    rates = _closest((data.x_next - data.x) / dt, (data.x + data.x_next) / 2)
    return [None if rate == i else rate for i, rate in enumerate(rates)]


def _closest(signals: Array, states: Array) -> list[int | None]:
    """For each signal, the state that is the same quantity."""
    mismatches = [_mismatch(column[:, None], states) for column in signals.T]
    return [int(each.argmin()) if each.min() < _ALIKE else None for each in mismatches]


def _mismatch(signals: Array, states: Array) -> Array:
    """The mean distance over the states' spread. Unlike an RMS, it forgives steps and wrapping angles."""
    spread = np.abs(states - states.mean(axis=0)).mean(axis=0)
    return np.abs(signals - states).mean(axis=0) / np.maximum(spread, 1e-12)
