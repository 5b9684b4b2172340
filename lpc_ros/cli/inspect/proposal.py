"""Which signals of a bag or a table are probably its state and its command."""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from lpc_ros.cli.inspect.plotjuggler import as_topics
from lpc_ros.data.contents import Source
from lpc_ros.data.signals import Signal

_MOST = 4  # proposals shown
_FASTEST_DT = 0.01  # s; proposed for a faster log, as it leaves a tick of a large plant time to spare
_SENT = re.compile(r"command|cmd", re.IGNORECASE)  # in the name of a topic that drives something
_TWIST = re.compile(r"(?:twist\.)?((?:linear|angular)\.[xyz])")
_ELEMENT = re.compile(r"(.+?)(?:\[(.+)\]|[_.]?(\d+))")  # q[0], action[elbow], actual_q_0
# What tools call their columns: the measured signal, its rate, and the commands, the likeliest first.
_TABLE_NAMES = (
    ("observation.state", "", "action"),  # LeRobot
    ("actual_q", "actual_qd", "target_q"),  # Universal Robots' RTDE
    ("q", "dq qd", "tau_J_d q_d q_des q_ref tau"),  # libfranka, and textbooks
    ("qpos", "qvel", "ctrl action"),  # MuJoCo
    ("positions", "velocities", "target_positions torques"),
    ("position", "velocity speed", "goal_position target_position torque"),
)


@dataclass(frozen=True)
class Proposal:
    description: str
    state: list[str]
    command: list[str]
    rate: float | None  # Hz, of the state


def propose(
    paths: Sequence[str], sources: Sequence[Source], options: Sequence[str] = ()
) -> list[dict[str, Any]]:
    """The likeliest choices among a file's topics or columns, each with the command that judges it."""
    columns = [source for source in sources if source.type == "number"]
    if columns:
        proposals = [*_plotjuggler(columns), *_named_columns(columns)]
    else:
        proposals = _among_topics([source for source in sources if source.signals])
    return [_describe(proposal, paths, options) for proposal in proposals[:_MOST]]


def _among_topics(topics: list[Source]) -> list[Proposal]:
    return [*_trajectory_controllers(topics), *_bases(topics), *_joints(topics)]


def _plotjuggler(columns: list[Source]) -> Iterator[Proposal]:
    """What would be proposed for the bag that the columns were exported from."""
    topics, column_of = as_topics(columns)
    for found in _among_topics(topics):
        state, command = ([column_of.get(s, "") for s in each] for each in (found.state, found.command))
        if all(state + command):
            yield replace(found, state=state, command=command)


def _named_columns(columns: list[Source]) -> Iterator[Proposal]:
    """Columns with well-known names. Joints that never move, or are never commanded, are left out."""
    arrays: dict[str, dict[str, Source]] = {}
    for column in columns:
        match = _ELEMENT.fullmatch(column.name)
        name, key = (match[1], match[2] or match[3]) if match else (column.name, "")
        arrays.setdefault(name, {})[key] = column

    def moving(name: str) -> set[str]:
        return {key for key, column in arrays.get(name, {}).items() if column.varying}

    def signals(name: str, keys: set[str]) -> list[str]:
        chosen = [column.name for key, column in arrays[name].items() if key in keys]
        return [name] if len(chosen) == len(arrays[name]) else chosen

    for measured, rates, commands in _TABLE_NAMES:
        for command in commands.split():
            states, inputs = moving(measured), moving(command)
            if states and inputs and arrays[measured].keys() == arrays[command].keys():
                states = inputs = states & inputs
            if states and inputs:
                fields = [measured, *[rate for rate in rates.split() if moving(rate) >= states][:1]]
                state = [signal for field in fields for signal in signals(field, states)]
                rate = arrays[measured][min(states)].rate
                yield Proposal(f"{measured} through {command}", state, signals(command, inputs), rate)


def _describe(proposal: Proposal, paths: Sequence[str], options: Sequence[str]) -> dict[str, Any]:
    words = ["lpc", "inspect", *(f"./{path}" if path.startswith("-") else path for path in paths), *options]
    words += ["--state", *proposal.state, "--command", *proposal.command]
    if proposal.rate and (periods := round(_FASTEST_DT * proposal.rate)) > 1:
        words += ["--dt", f"{periods / proposal.rate:.3g}"]
    return {
        "description": proposal.description,
        "state": proposal.state,
        "command": proposal.command,
        "command_line": shlex.join(words),
    }


def _trajectory_controllers(topics: list[Source]) -> Iterator[Proposal]:
    """What the controller wrote to the hardware comes first, as that is what acted on the joints."""
    controllers = _of_type(topics, "JointTrajectoryControllerState")
    for source in sorted(controllers, key=lambda source: -len(source.varying)):
        measured = "feedback" if _joints_in(source, "feedback.positions") else "actual"
        wanted = "reference" if measured == "feedback" else "desired"
        state = [
            f"{source.name}:{field}"
            for field in (f"{measured}.positions", f"{measured}.velocities")
            if _joints_in(source, field, varying=True)
        ]
        commands = {
            "output.positions": "through their trajectory controller",
            "output.velocities": "by velocity, in place of their trajectory controller",
            "output.effort": "by effort, in place of their trajectory controller",
            f"{wanted}.positions": "through their trajectory controller",
        }
        for field in (field for field in commands if state and _joints_in(source, field, varying=True)):
            yield Proposal(f"the joints {commands[field]}", state, [f"{source.name}:{field}"], source.rate)
            if field == "output.positions":  # the other outputs only help it, and the reference is the same
                break


def _bases(topics: list[Source]) -> Iterator[Proposal]:
    """The speeds of odometry, along the axes in which a twist was commanded."""
    twists = [source for source in _of_type(topics, "Twist", "TwistStamped") if _SENT.search(source.name)]
    for twist in sorted(twists or _of_type(topics, "Twist"), key=lambda s: (not s.varying, len(s.name))):
        for odometry in _nearest(_of_type(topics, "Odometry"), twist)[:1]:
            axes = {signal: _TWIST.fullmatch(signal.partition(":")[2]) for signal in twist.signals}
            planar = [signal for signal in axes if signal.endswith(("linear.x", "angular.z"))]
            command = list(twist.varying) or planar
            state = [f"{odometry.name}:twist.twist.{axis[1]}" for signal in command if (axis := axes[signal])]
            yield Proposal(f"the speed of the base through {twist.name}", state, command, odometry.rate)


def _joints(topics: list[Source]) -> Iterator[Proposal]:
    """Joint states, with each topic that may have commanded them."""
    joint_states = _of_type(topics, "JointState")
    measured = [source for source in joint_states if not _SENT.search(source.name)]
    drivers = [source for source in joint_states if source not in measured]
    drivers += _of_type(topics, "JointTrajectory")
    arrays = _of_type(topics, "Float64MultiArray", "Float32MultiArray")
    drivers += [source for source in arrays if _SENT.search(source.name)] or arrays
    singles = [source for source in _of_type(topics, "Float64", "Float32") if _SENT.search(source.name)]
    drivers.sort(key=lambda source: -len(source.varying))
    for group in [[source] for source in drivers] + [singles] * bool(singles):
        command = [signal for source in group for signal in _commands(source)]
        named = [joint for signal in command if (joint := Signal.parse(signal).joint)]
        for source in _nearest(measured, group[0])[:1]:
            if state := _joint_state(source, named, len(command)):
                whole = [f"{group[0].name}:data"] if group[0] in arrays else command
                description = f"the joints through {' and '.join(each.name for each in group)}"
                yield Proposal(description, state, whole, source.rate)


def _commands(source: Source) -> list[str]:
    """The numbers of a topic that drive joints: of a message with several fields, the first that changes."""
    fields = ("positions", "position", "velocities", "velocity", "effort")
    present = [field for field in fields if _joints_in(source, field)]
    changing = [field for field in present if field == "positions" or _joints_in(source, field, varying=True)]
    if not present:
        return list(source.signals)
    field = (changing or present)[0]
    return [_named(source, field, joint) for joint in _joints_in(source, field)]


def _joint_state(source: Source, named: list[str], inputs: int) -> list[str]:
    """The positions and velocities of the commanded joints. If commands name none, of those that move."""
    present = _joints_in(source, "position") or _joints_in(source, "velocity")
    moving = _joints_in(source, "position", True) + _joints_in(source, "velocity", True)
    joints = [joint for joint in named if joint in present]
    if not named:
        joints = present if len(present) == inputs else [joint for joint in present if joint in moving]
    fields = [
        field for field in ("position", "velocity") if set(joints) & set(_joints_in(source, field, True))
    ]
    return [_named(source, field, joint) for field in fields for joint in joints]


def _of_type(topics: list[Source], *types: str) -> list[Source]:
    return [source for source in topics if source.type.rpartition("/")[2] in types]


def _nearest(candidates: list[Source], other: Source) -> list[Source]:
    """Those in the same namespace as `other` first; among equals, those that move, and short names."""

    def distance(source: Source) -> tuple[int, bool, int]:
        shared = os.path.commonprefix([source.name, other.name]).count("/")
        return -shared, not source.varying, len(source.name)

    return sorted(candidates, key=distance)


def _named(source: Source, field: str, joint: str) -> str:
    return str(Signal.parse(f"{source.name}:{field}").at(joint))


def _joints_in(source: Source, field: str, varying: bool = False) -> list[str]:
    """The joints that a topic's array has, or only those whose value changes."""
    signals = (
        text
        for text in (source.varying if varying else source.signals)
        if text.startswith(f"{source.name}:{field}[")
    )
    return [joint for text in signals if (joint := Signal.parse(text).joint)]
