"""The topics of a probe: what it records, and how a target is written for the present controller."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath

from lpc_ros.data.signals import Signal

_REPORTED = ("output", "reference", "desired")  # in a trajectory controller's state
_FIELD = {"position": "positions", "speed": "velocities"}  # of a JointTrajectory
_AXIS = re.compile(r"(linear|angular)\.[xyz]$")


@dataclass(frozen=True)
class Wiring:
    state: list[str]  # live signals, in the order of the log's
    command: list[str]
    sizes: tuple[int, int]  # the log's numbers of states and inputs
    target: list[str]  # signals, or only a topic
    ordered: bool  # whether the tracked states are known to be in the order of an array on that topic
    namespace: str
    state_timeout: float  # s


def logged_target(commands: Sequence[Signal], are_targets: bool) -> list[str]:
    """Where the present controller listens, if the logged commands show it."""
    first = commands[0]
    if len(first.steps) == 2 and first.steps[0][0] in _REPORTED:
        return [str(PurePosixPath(first.topic).parent / "joint_trajectory")]
    return [str(signal) for signal in commands] if are_targets else []


def target_signals(
    target: Sequence[str], type_name: str, tracked: Sequence[Signal], kind: str
) -> list[Signal]:
    """The signals that carry the targets, given the type that the controller subscribes to.

    Of a bare topic, the fields follow from the `tracked` states: their joints, or their axes of a twist.
    """
    topic, short = target[0].partition(":")[0], type_name.rpartition("/")[2]
    if ":" in target[0]:
        signals = [Signal.parse(text) for text in target]
    elif short == "JointTrajectory":
        signals = [Signal(topic, ((_FIELD[kind], None),))]
    elif short in ("Twist", "TwistStamped") and all(_AXIS.search(str(signal)) for signal in tracked):
        parent = (("twist", None),) * (short == "TwistStamped")
        signals = [Signal(topic, parent + signal.steps[-2:]) for signal in tracked]
    elif short.startswith("Float"):
        signals = [Signal.parse(f"{topic}:data")]
    else:
        raise ValueError(f"{topic} takes {type_name}; give --target as TOPIC:FIELD for each tracked state")
    if short == "JointTrajectory" and len(signals) == 1 and signals[0].steps[-1][1] is None:
        if not all(signal.joint for signal in tracked):
            raise ValueError(f"the states name no joints; give --target as {signals[0].at('JOINT')} for each")
        signals = [signals[0].at(signal.joint) for signal in tracked]
    for signal in signals:
        if short == "JointTrajectory" and signal.steps[-1][0] != _FIELD[kind]:
            raise ValueError(f"{signal} cannot carry a {kind}; expected {topic}:{_FIELD[kind]}")
        if short.startswith("Twist") and kind != "speed":
            raise ValueError(f"{topic} takes speeds, and the tracked states are positions; check --track")
    for signal, state in zip(signals, tracked, strict=False):
        if signal.joint and state.joint and signal.joint != state.joint:
            raise ValueError(f"{signal} would get the target of {state}; list both in the same order")
    return signals
