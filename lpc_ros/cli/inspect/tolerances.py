"""How fast a written config moves to a setpoint, and how far the plant may fall behind its reference."""

from __future__ import annotations

import math
import re

import numpy as np

from lpc_ros.cli.inspect.wiring import Section
from lpc_ros.control.cost import wrap
from lpc_ros.control.transitions import Array
from lpc_ros.data.assessment.bounds import Bounds
from lpc_ros.data.assessment.kinds import drives_base
from lpc_ros.data.assessment.trial import Trial, rounded
from lpc_ros.data.assessment.verdict import Assessment

# error_max is the largest of three, so that only a fault trips it.
ERROR_RANGE = 0.1  # of the state's recorded range, if that is a property of the plant
ERROR_MARGIN = 5.0  # times the largest error in rehearsal
LAG_MARGIN = 1.5  # times the lag at the log's top speed behind setpoints that come without a preview
GOAL_RANGE, GOAL_MARGIN = 0.02, 2.0  # likewise for goal_tolerance
GOAL_SHARE = 0.2  # of error_max, the most for goal_tolerance
GOAL_TIME = 0.4  # s; MoveIt cancels a goal 0.5 s and a tenth of its duration late
SPEED_TICKS = 5  # over which a speed is measured, so that sensor noise adds little


def tolerance_sections(assessment: Assessment, trial: Trial, bounds: Bounds, dt: float) -> list[Section]:
    data, largest, lag = assessment.data, trial.rehearsal.largest_error, assessment.history + trial.response
    span = np.ptp(data.x, axis=0)
    span[assessment.angles] = np.minimum(span[assessment.angles], 2 * math.pi)
    # Where a state has no limits, as a place in the world, its range only says how far this log went.
    bounded = np.isfinite(bounds.state_max - bounds.state_min) & (_mirrors(data.state_names) < 0)
    bounded[assessment.angles] = True
    behind = LAG_MARGIN * lag * _top_speeds(assessment, lag)
    error_max = np.max([ERROR_RANGE * span * bounded, ERROR_MARGIN * largest, behind], axis=0)
    sections: list[Section] = [
        (
            "Stop when a state falls this far behind a moving reference, as when a drive is off.",
            {"error_max": _for(trial.tracked, _in_plane(error_max, data.state_names))},
        )
    ]
    moved = trial.tracked & np.isin(np.arange(len(span)), bounds.kinds.positions)
    if moved.any():
        speeds = _in_plane(_top_speeds(assessment, SPEED_TICKS) / dt, data.state_names)
        comment = "Move to a new setpoint no faster than the log did. Trajectories keep their own timing."
        sections.append((comment, {"setpoint_speed_max": _for(moved, speeds)}))
    if moved.any() and not drives_base(data):
        tolerance = np.minimum(np.maximum(GOAL_RANGE * span, GOAL_MARGIN * largest), GOAL_SHARE * error_max)
        goal = {"goal_tolerance": _for(moved, tolerance), "goal_time": GOAL_TIME}
        partial = {"allow_partial_joints_goal": True}
        sections.append(
            ("A trajectory fails unless it ends this near its goal, this many seconds late at most.", goal)
        )
        sections.append(("A goal may leave out joints, as MoveIt's do with a gripper. Those hold.", partial))
    return sections


def _top_speeds(assessment: Assessment, ticks: int) -> Array:
    """The largest change per tick of each state, over that many ticks if the log's runs are long enough."""
    data = assessment.data
    past = max((k for k in range(ticks) if 2 * len(data.rows_with_past(k)) >= len(data)), default=0)
    rows = data.rows_with_past(past)
    return np.abs(wrap(data.x_next[rows] - data.x[rows - past], assessment.angles)).max(axis=0) / (past + 1)


def _mirrors(names: tuple[str, ...]) -> np.ndarray:
    """For the x of a place the index of its y, and the reverse. -1 for other states."""
    swap = str.maketrans("xyXY", "yxYX")
    mirrored = [
        re.sub(r"(?<![A-Za-z])[xyXY](?![A-Za-z\d])", lambda axis: axis[0].translate(swap), n) for n in names
    ]
    return np.array(
        [names.index(b) if b != a and b in names else -1 for a, b in zip(names, mirrored, strict=True)]
    )


def _in_plane(values: Array, names: tuple[str, ...]) -> Array:
    """The same value for x and y, the larger one: which way the log happened to drive says nothing."""
    mirrors = _mirrors(names)
    return np.where(mirrors < 0, values, np.maximum(values, values[mirrors]))


def _for(states: np.ndarray, values: Array) -> list[float]:
    return rounded(np.where(states & (values > 0), values, math.inf), 2)
