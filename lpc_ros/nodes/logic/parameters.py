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
PATH = (("poses", None),)  # the field of a signal that stands for a whole nav_msgs/Path


@dataclass(frozen=True)
class NodeSettings:
    """How the controller meets the plant: topics, timing, data and safety."""

    dt: float = option(0.1, NUMBER, "Control period in seconds.", minimum=0.001)
    state: tuple[str, ...] = option(("state:data",), TEXTS, "Signals that make up the state, in order.")
    reference: tuple[str, ...] = option(
        ("reference:data",), TEXTS, "Signals of a setpoint or a preview, a JointTrajectory or a Path topic."
    )
    command: tuple[str, ...] = option(("command:data",), TEXTS, "Signals that receive the inputs, in order.")
    command_type: str = option("std_msgs/msg/Float64MultiArray", TEXT, "Message type of the command topics.")
    applied: tuple[str, ...] = option(
        (), TEXTS, "Signals of the command that really reached the plant, such as the output of a mux."
    )
    setpoint: Any = option(
        None,
        NUMBERS,
        "The reference until one arrives. Unset: the origin, or with hardware the state at activation.",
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
        "Seconds past the end of a received reference until it is forgotten. Unset: its end is held.",
        positive=True,
    )
    path_speed: float | None = option(
        None, NUMBER, "Metres per second along a `nav_msgs/Path`.", positive=True, live=True
    )
    trajectory_tolerance: Any = option(
        None,
        BOUNDS,
        "For each state, the error under way that aborts an action goal, unless the goal gives its own.",
        positive=True,
        live=True,
    )
    goal_tolerance: Any = option(
        None,
        BOUNDS,
        "For each state, the error within which an action goal succeeds. Unset: 0.01 for joint velocities.",
        positive=True,
        live=True,
    )
    goal_time: float | None = option(
        None,
        NUMBER,
        "Seconds past its end that an action goal has to get within `goal_tolerance`. Unset: no limit.",
        positive=True,
        live=True,
    )
    autostart: bool = option(True, BOOLEAN, "Configure and activate at start.")
    hardware: bool = option(
        False,
        BOOLEAN,
        "Configure at start, demand input limits, and at each activation forget earlier references.",
    )
    dataset: tuple[str, ...] = option((), TEXTS, "Bags, CSV files or .npz files to learn from.")
    dataset_state: Any = option(None, TEXTS, "The state's signals or columns in the dataset. Unset: state.")
    dataset_command: Any = option(
        None,
        TEXTS,
        "The inputs' signals or columns in the dataset. Unset: applied if it is there, else command.",
    )
    dataset_time: str | None = option(None, TEXT, "The time column of a CSV dataset. Unset: guessed.")
    dataset_row_period: float | None = option(
        None, NUMBER, "Seconds between the rows of a table that has no time column. Unset: dt.", positive=True
    )
    explore_amplitude: Any = option(
        None,
        NUMBERS,
        "Without usable data, move each input by up to this much to gather some. Unset: never explore.",
        positive=True,
    )
    explore_duration: float | None = option(
        None, NUMBER, f"Seconds after which exploring gives up. Unset: {EXPLORE_TICKS} dt.", positive=True
    )
    shadow: bool = option(False, BOOLEAN, "Publish no commands; learn from those of another publisher.")
    pool_file: str | None = option(None, TEXT, "The .npz file in which the pool is saved. Unset: none.")
    pool_save_period: float = option(60.0, NUMBER, "Seconds between saves; 0 for none.", minimum=0)
    safe_command: Any = option(
        None, NUMBERS, "Sent when control stops. Unset: zeros, clipped to the input limits.", live=True
    )
    safe_hold: tuple[int, ...] = option(
        (),
        INTEGERS,
        "For position commands: for each input, the index of the state to hold when control stops.",
        minimum=0,
    )
    safe_rest: bool = option(
        False,
        BOOLEAN,
        "For effort commands under load: when control stops, send what by the model holds the plant at rest.",
    )
    state_timeout: float | None = option(
        None, NUMBER, "Seconds without a usable state before the safe command. Unset: 3 dt.", positive=True
    )
    trip_min: Any = option(None, BOUNDS, "A state below this stops control until reactivation.", live=True)
    trip_max: Any = option(None, BOUNDS, "A state above this stops control until reactivation.", live=True)
    error_max: Any = option(
        None,
        BOUNDS,
        "A state further than this from a moving reference stops control until reactivation.",
        positive=True,
        live=True,
    )
    max_failures: int = option(
        3, INTEGER, "Failed solves in a row that stop control until reactivation.", minimum=1
    )

    def __post_init__(self) -> None:
        validate(self)
        for name in ("state", "reference", "command", "applied"):
            try:
                self.signals(name)
            except SignalError as error:
                raise SettingError(f"{name}: {error}") from None
        if not self.path_speed and any(signal.steps == PATH for signal in self.signals("reference")):
            raise SettingError("reference names a path, which has no timing: set path_speed, in m/s")
        if self.timeout <= self.dt:
            raise SettingError(f"state_timeout is {self.timeout:g} s; it must exceed dt, {self.dt:g} s")
        if self.safe_hold and self.safe_command:
            raise SettingError("safe_hold and safe_command are both set; keep one of them")
        if self.safe_hold and self.safe_rest:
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
        """The parameter `state`, `reference`, `command` or `applied`, parsed."""
        return [Signal.parse(text) for text in getattr(self, name)]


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
