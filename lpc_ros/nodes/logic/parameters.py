"""The parameters of lpc_controller beside the controller's own `Settings`. Needs no ROS."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from lpc_ros.control.options import (
    BOOLEAN,
    BOUNDS,
    INTEGER,
    INTEGERS,
    NUMBER,
    NUMBERS,
    TEXT,
    TEXTS,
    SettingError,
    nearest,
    option,
    options,
    validate,
)
from lpc_ros.control.settings import Settings
from lpc_ros.data.signals import Signal, SignalError

Table = TypeVar("Table")
TYPO_SIMILARITY = 0.8  # less alike than this, a name may be another node's, from a shared /** section
EXPLORE_TICKS = 3000  # default limit of exploring; several times what a plant that responds needs
STALL_TIMEOUT = 0.5  # s; longer than a servo takes to overcome its friction
PATH = (("poses", None),)  # the field of a signal that stands for a whole nav_msgs/Path


@dataclass(frozen=True)
class NodeSettings:
    """How the controller meets the plant: topics, timing, data and safety."""

    dt: float = option(0.1, NUMBER, "The control period, in seconds.", minimum=0.001)
    state: tuple[str, ...] = option(
        ("state:data",), TEXTS, "The signals, each TOPIC:FIELD, that make up the plant's state, in order."
    )
    reference: tuple[str, ...] = option(
        ("reference:data",),
        TEXTS,
        "Where references arrive: the signals (TOPIC:FIELD) of a setpoint or a preview, TOPIC:points for a "
        "JointTrajectory, or TOPIC:poses for a Path.",
    )
    command: tuple[str, ...] = option(
        ("command:data",), TEXTS, "The signals, each TOPIC:FIELD, that receive the plant's inputs, in order."
    )
    command_type: str = option(
        "std_msgs/msg/Float64MultiArray", TEXT, "The message type that is published on the command topics."
    )
    applied: tuple[str, ...] = option(
        (),
        TEXTS,
        "The signals, each TOPIC:FIELD, of the command that really reaches the plant, such as the output of "
        "a mux. Unset: the node's own commands are taken to reach it.",
    )
    setpoint: Any = option(
        None,
        NUMBERS,
        "The state to reach until a reference arrives. Unset: the origin or, if `hardware` is true, the "
        "state found at activation.",
        live=True,
    )
    setpoint_speed_max: Any = option(
        None,
        BOUNDS,
        "For each state, the greatest speed, in its units per second, at which the reference moves to a new "
        "setpoint. Trajectories and previews keep their own timing. Unset: a setpoint is a step.",
        positive=True,
        live=True,
    )
    reference_timeout: float | None = option(
        None,
        NUMBER,
        "Seconds after the end of the last reference at which the node returns to `setpoint`. Unset: the "
        "end of that reference is held.",
        positive=True,
    )
    speed_scaling: str | None = option(
        None,
        TEXT,
        "The signal (TOPIC:FIELD) by which the driver slows the robot, such as a speed slider. References "
        "slow down with it and pause at zero. Unset: always full speed.",
    )
    speed_scaling_full: float = option(
        1.0,
        NUMBER,
        "The value that the `speed_scaling` signal has at full speed, such as 100 for a percentage.",
        positive=True,
    )
    path_speed: float | None = option(
        None,
        NUMBER,
        "The speed, in metres per second, at which a `nav_msgs/Path` is followed.",
        positive=True,
        live=True,
    )
    trajectory_tolerance: Any = option(
        None,
        BOUNDS,
        "For each state, the error under way that aborts a FollowJointTrajectory goal, unless the goal "
        "gives its own. Unset: not checked.",
        positive=True,
        live=True,
    )
    goal_tolerance: Any = option(
        None,
        BOUNDS,
        "For each state, the final error within which a FollowJointTrajectory goal succeeds. Unset: 0.01 "
        "for joint velocities, and positions are not checked.",
        positive=True,
        live=True,
    )
    goal_time: float | None = option(
        None,
        NUMBER,
        "Seconds past its end after which a FollowJointTrajectory goal aborts unless it is within "
        "`goal_tolerance`. Keep it below 0.5 under MoveIt. Unset: no limit.",
        positive=True,
        live=True,
    )
    allow_partial_joints_goal: bool = option(
        False,
        BOOLEAN,
        "Accept a FollowJointTrajectory goal that leaves out some joints, such as a gripper. Those hold.",
        live=True,
    )
    autostart: bool = option(True, BOOLEAN, "Configure and activate the node as soon as it starts.")
    hardware: bool = option(
        False,
        BOOLEAN,
        "The plant is a real machine: configure the node at its start, demand input limits, and forget "
        "earlier references at each activation.",
    )
    dataset: tuple[str, ...] = option(
        (), TEXTS, "The paths of the bags, tables or .npz files from which the plant is learned."
    )
    dataset_state: Any = option(
        None, TEXTS, "The signals or columns that hold the state in the dataset. Unset: those of `state`."
    )
    dataset_command: Any = option(
        None,
        TEXTS,
        "The signals or columns that hold the inputs in the dataset. Unset: those of `applied` if the "
        "dataset has them, or else those of `command`.",
    )
    dataset_time: str | None = option(
        None, TEXT, "The time column of a dataset that is a table. Unset: it is guessed."
    )
    dataset_row_period: float | None = option(
        None,
        NUMBER,
        "Seconds between the rows of a dataset that has no time column. Unset: the control period.",
        positive=True,
    )
    explore_amplitude: Any = option(
        None,
        NUMBERS,
        "For each input, how far the node may move it at random to gather data, when it has no usable "
        "dataset. Unset: it never explores.",
        positive=True,
    )
    explore_duration: float | None = option(
        None,
        NUMBER,
        f"Seconds after which the node gives up exploring for data. Unset: {EXPLORE_TICKS} control periods.",
        positive=True,
    )
    shadow: bool = option(
        False, BOOLEAN, "Publish no commands, and only learn from those that another controller publishes."
    )
    pool_file: str | None = option(
        None, TEXT, "The .npz file in which the node saves what it has learned. Unset: nothing is saved."
    )
    pool_save_period: float = option(
        60.0, NUMBER, "Seconds between saves of `pool_file`; 0 saves only on request and at exit.", minimum=0
    )
    safe_command: Any = option(
        None,
        NUMBERS,
        "For each input, the value that is sent when control stops. Unset: zero, within the input limits.",
        live=True,
    )
    safe_hold: tuple[int, ...] = option(
        (),
        INTEGERS,
        "For each input that is a target position, the index of the state to hold when control stops, and "
        "-1 for any other input. Unset: `servo_states`.",
        minimum=-1,
    )
    safe_rest: bool = option(
        False,
        BOOLEAN,
        "When control stops, send the input that by the model holds the plant at rest. This is for efforts "
        "that carry a load, and for target positions in other units than their state.",
    )
    state_timeout: float | None = option(
        None,
        NUMBER,
        "Seconds without a usable state after which the safe command is sent, and the age beyond which a "
        "state is not usable. Unset: three control periods.",
        positive=True,
    )
    stamp_clock: str = option(
        "auto",
        TEXT,
        "The clock that the stamps of states are on: the node's, the sensor's own, or none to ignore them. "
        "With auto, the first stamps decide. Only the node's clock shows how old a state is.",
        choices=("auto", "node", "sensor", "none"),
    )
    stall_timeout: Any = option(
        None,
        BOUNDS,
        "For each input, the seconds for which it may have no effect before control stops until "
        f"reactivation. Unset: {STALL_TIMEOUT:g} for target positions, and no limit for other inputs.",
        positive=True,
        live=True,
    )
    trip_min: Any = option(
        None, BOUNDS, "For each state, the value below which control stops until reactivation.", live=True
    )
    trip_max: Any = option(
        None, BOUNDS, "For each state, the value above which control stops until reactivation.", live=True
    )
    error_max: Any = option(
        None,
        BOUNDS,
        "For each state, the distance from a moving reference beyond which control stops until reactivation.",
        positive=True,
        live=True,
    )
    max_failures: int = option(
        3, INTEGER, "The number of failed solves in a row that stops control until reactivation.", minimum=1
    )

    def __post_init__(self) -> None:
        validate(self)
        for name in ("state", "reference", "command", "applied", "speed_scaling"):
            try:
                self.signals(name)
            except SignalError as error:
                raise SettingError(f"{name}: {error}") from None
        if not self.path_speed and any(signal.steps == PATH for signal in self.signals("reference")):
            raise SettingError("reference names a path, which has no timing: set path_speed, in m/s")
        if self.timeout <= self.dt:
            raise SettingError(f"state_timeout is {self.timeout:g} s; it must exceed dt, {self.dt:g} s")
        all_held = bool(self.safe_hold) and min(self.safe_hold) >= 0
        if all_held and self.safe_command:
            raise SettingError("safe_hold and safe_command are both set; keep one of them")
        if all_held and self.safe_rest:
            raise SettingError(
                "safe_hold is for position commands and safe_rest for efforts; keep one of them"
            )
        if self.shadow and self.explore_amplitude:
            raise SettingError("a shadow controller cannot explore: remove explore_amplitude or shadow")
        if self.pool_file and not self.pool_file.endswith(".npz"):
            raise SettingError(f"pool_file is {self.pool_file!r}; its name must end in .npz")

    @property
    def timeout(self) -> float:
        return self.state_timeout or 3 * self.dt

    @property
    def explore_limit(self) -> float:
        return self.explore_duration or EXPLORE_TICKS * self.dt

    def signals(self, name: str) -> list[Signal]:
        """A parameter that names signals, parsed."""
        texts = getattr(self, name) or ()
        return [Signal.parse(text) for text in ([texts] if isinstance(texts, str) else texts)]


def build(table: type[Table], values: Mapping[str, Any]) -> Table:
    """Fill `table` from parameter values. Empty text, as an unused launch argument gives, is unset."""
    found = {name: values.get(name) for name in options(table)}
    return table(**{name: None if value in ("", [""]) else value for name, value in found.items()})


def check_names(names: Iterable[str], *tables: type) -> list[str]:
    """Refuse names that look like misspelt rows of `tables`; return a warning for other unknown names."""
    known = [name for table in tables for name in options(table)] + ["use_sim_time"]
    unknown = [name for name in names if name not in known]
    complaints = {name: f"unknown parameter {name!r}{nearest(name, known)}" for name in unknown}
    typos = [name for name in unknown if difflib.get_close_matches(name, known, cutoff=TYPO_SIMILARITY)]
    if typos:
        raise SettingError(" ".join(complaints[name] for name in typos))
    return list(complaints.values())


def split(values: Mapping[str, Any]) -> tuple[NodeSettings, Settings]:
    """Validate the `ros__parameters` of lpc_controller."""
    check_names(values, NodeSettings, Settings)
    return build(NodeSettings, values), build(Settings, values)
