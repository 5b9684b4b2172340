"""The part of a written config that says where the data is, and which topics the plant has."""

from __future__ import annotations

import argparse
import math
from pathlib import Path, PurePosixPath
from typing import Any

from lpc_ros.control.transitions import Transitions
from lpc_ros.data.dataset import DEFAULT_COMMAND, DEFAULT_STATE, Dataset
from lpc_ros.data.signals import Signal
from lpc_ros.data.tables.recording import split_file

Section = tuple[str, dict[str, Any]]  # a comment, and the parameters below it

RATE_SHARE = 0.95  # of one message per tick, the least for a live state; recorded rates are a little off

_ARRAY, _TRAJECTORY = "std_msgs/msg/Float64MultiArray", "trajectory_msgs/msg/JointTrajectory"
_JOINT_STATE_FIELD = {"positions": "position", "velocities": "velocity", "effort": "effort"}


def wiring(args: argparse.Namespace, files: list[dict[str, Any]], dataset: Dataset) -> list[Section]:
    """How lpc_controller reads the dataset, and the topics that it uses. `files` is their listing."""
    paths = [Path(file["path"]) for file in files]
    data: dict[str, Any] = {"dt": float(dataset.dt or 0), "dataset": [str(path.resolve()) for path in paths]}
    given = {"state": args.state or list(DEFAULT_STATE), "command": args.command or list(DEFAULT_COMMAND)}
    live = {"state": list(DEFAULT_STATE), "command": list(DEFAULT_COMMAND), "command_type": _ARRAY}
    comment = "The dataset does not say which topics and command type the plant uses: check these."
    if bags := [file for file in files if file["kind"] == "bag"]:
        topics = {source["name"]: source for source in bags[0]["contents"]}
        comment, live = _bag_topics(given, topics, dataset.transitions, dataset.dt or 0.0)
        data |= {f"dataset_{name}": signals for name, signals in given.items() if signals != live[name]}
    elif any(file["kind"] == "table" for file in files):
        data |= {f"dataset_{name}": [_anchored(s, paths) for s in signals] for name, signals in given.items()}
        data |= {"dataset_time": args.time} if args.time else {}
        data |= {"dataset_row_period": float(dataset.row_period)} if dataset.row_period else {}
    else:
        saved = {name: source["signals"] for name, source in zip(given, files[0]["contents"], strict=True)}
        live |= given | {
            name: list(signals) for name, signals in saved.items() if all(":" in s for s in signals)
        }
    return [
        ("The data to start from.", data),
        (comment, live),
        (
            "A Float64MultiArray with one value for each state. It holds unless reference_timeout is set.",
            {"reference": ["reference:data"]},
        ),
    ]


def _anchored(signal: str, paths: list[Path]) -> str:
    """`FILE:COLUMN` with a FILE that means the same from any folder."""
    files, column = split_file(signal, paths)
    if len(files) != 1 or signal.startswith(f"{files[0].resolve().stem}:"):
        return signal
    file = files[0].resolve()
    return f"{file.name if sum(path.resolve().name == file.name for path in paths) == 1 else file}:{column}"


def _bag_topics(
    given: dict[str, list[str]], topics: dict[str, Any], data: Transitions, dt: float
) -> tuple[str, dict[str, Any]]:
    """The recorded topics, except where they only report what a controller measured and commanded."""
    try:
        states, inputs = (
            [_by_name(n, topics) for n in names] for names in (data.state_names, data.input_names)
        )
    except ValueError:  # the names are those of an .npz file that came first
        states, inputs = ([_by_name(n, topics) for n in names] for names in given.values())
    source, field = _source(inputs[0], topics), inputs[0].steps[-1][0]
    live = {**given, "command_type": source["type"]}
    copies = _in_joint_states(states, topics)
    fast = [signals for signals, rate in copies if rate * dt >= RATE_SHARE]
    live["state"] = fast[0] if fast else given["state"]
    joints = [signal.joint for signal in inputs]
    reported = _is_controller_state(source) or (
        source["type"].endswith("/JointState") and any(_source(state, topics) is source for state in states)
    )
    through_controller = _is_controller_state(source) and field == "positions"
    if all(joints) and (through_controller or source["type"].endswith("/JointTrajectory")):
        topic = (
            str(PurePosixPath(source["name"]).parent / "joint_trajectory") if reported else inputs[0].topic
        )
        command = [str(Signal(topic, signal.steps[-1:])) for signal in inputs]
        comment = "Each command is a trajectory of one point, for the trajectory controller to take at once."
        if _is_controller_state(source) and inputs[0].steps[0][0] != "output":
            comment += " It has no velocity, so a controller with a PID of its own lags more than in the log."
        return comment, live | {"command": command, "command_type": _TRAJECTORY}
    if reported and copies and not fast:
        signals, rate = max(copies, key=lambda copy: copy[1])
        raise ValueError(
            f"{Signal.parse(signals[0]).topic} comes at {rate:.3g} Hz, too slowly for a dt of {dt:g} s, and "
            f"{states[0].topic} ends with the controller that this one replaces: record a faster JointState "
            f"topic, or use --dt {math.ceil(RATE_SHARE / (rate * dt)) * dt:.6g}"
        )
    if reported:
        interface = _JOINT_STATE_FIELD.get(field, field)
        comment = (
            f"The bag only reports the commands. Check the topic: run a forward {interface} controller in "
            f"place of the recorded one, with the joints in this order: {ascii(joints)}."
        )
        return comment, live | {
            "command": [f"/forward_{interface}_controller/commands:data"],
            "command_type": _ARRAY,
        }
    return "The topics of the recording.", live


def _in_joint_states(states: list[Signal], topics: dict[str, Any]) -> list[tuple[list[str], float]]:
    """A controller's feedback as the same signals of each JointState topic, with that topic's rate.

    Such a topic outlives the controller, but may be a slow copy, as a Franka's `/joint_states` is.
    """
    if not all(
        _is_controller_state(_source(s, topics)) and s.steps[0][0] in ("feedback", "actual") for s in states
    ):
        return []
    fields, found = [(_JOINT_STATE_FIELD.get(s.steps[-1][0], ""), s.joint) for s in states], []
    for name, source in sorted(topics.items(), key=lambda item: not item[0].endswith("/joint_states")):
        signals = [str(Signal(name, (field,))) for field in fields]
        if (
            source["type"].endswith("/JointState")
            and source["rate"]
            and set(signals) <= set(source["signals"])
        ):
            found.append((signals, source["rate"]))
    return found


def _is_controller_state(source: dict[str, Any]) -> bool:
    return source["type"].endswith("/JointTrajectoryControllerState")


def _source(signal: Signal, topics: dict[str, Any]) -> dict[str, Any]:
    """The listing of a signal's topic, which may be in a namespace that the signal leaves out."""
    ending = "/" + signal.topic.lstrip("/")
    return topics[min((name for name in topics if f"/{name}".endswith(ending)), key=len)]


def _by_name(text: str, topics: dict[str, Any]) -> Signal:
    """The signal, with an index replaced by the name of that joint if the listing knows it."""
    signal = Signal.parse(text)
    source, key = _source(signal, topics), signal.steps[-1][1]
    array = str(Signal(source["name"], signal.at(None).steps)) + "["
    listed = [each for each in source["signals"] if each.startswith(array)]
    return (
        signal.at(Signal.parse(listed[key]).steps[-1][1])
        if isinstance(key, int) and key < len(listed)
        else signal
    )
