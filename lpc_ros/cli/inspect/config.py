"""A first parameter file for lpc_controller, from the assessment of a dataset."""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from lpc_ros.cli.inspect.tuning import tuning_sections
from lpc_ros.cli.inspect.wiring import Section, wiring
from lpc_ros.control.cost import wrap
from lpc_ros.control.transitions import Transitions
from lpc_ros.data.assessment.bounds import Bounds
from lpc_ros.data.assessment.kinds import drives_base
from lpc_ros.data.assessment.trial import Trial, rounded
from lpc_ros.data.assessment.verdict import Assessment
from lpc_ros.data.dataset import Dataset
from lpc_ros.nodes.logic.parameters import split

# error_max is the largest of three, so that only a fault trips it.
ERROR_RANGE = 0.1  # of the state's recorded range
ERROR_MARGIN = 5.0  # times the largest error in rehearsal
LAG_MARGIN = 1.5  # times the lag at the log's top speed behind setpoints that come without a preview
GOAL_SHARE = 0.2  # of error_max: at least the largest error in rehearsal


def write_config(
    args: argparse.Namespace, files: list[dict[str, Any]], dataset: Dataset, assessment: Assessment
) -> str:
    """Write `args.write_config`, and say what was done. An earlier file of that name is kept beside it."""
    target: Path = args.write_config
    trial, bounds = assessment.trial, assessment.bounds
    if trial is None or bounds is None:
        raise ValueError(f"{target} was not written, as the data is unusable: {assessment.obstacles[0]}")
    if dataset.dt is None:
        raise ValueError(f"{target} was not written: the data does not say its period, so give --dt")
    sections = [*wiring(args, files, dataset), _start(dataset.transitions), *tuning_sections(trial)]
    sections += [*_tolerances(assessment, trial), _stop(bounds, assessment.loaded)]
    split({name: value for _, section in sections for name, value in section.items()})

    lines = [
        f"# Written by `lpc inspect`, with the verdict {assessment.verdict}. Check every limit, then run:",
        "#   ros2 launch lpc_ros hardware.launch.py params_file:=THIS_FILE",
        "/**/lpc_controller:",
        "  ros__parameters:",
    ]
    for comment, section in sections:
        lines += [f"    # {comment}", *(f"    {name}: {_yaml(value)}" for name, value in section.items()), ""]
    text, kept = "\n".join(lines).encode(), ""
    if target.is_file() and target.read_bytes() not in (text, b""):
        backups = (target.with_name(f"{target.name}.{number}.bak") for number in range(1, 10**6))
        backup = next(path for path in backups if not path.exists())
        backup.write_bytes(target.read_bytes())
        kept = f" The file that was there is now {backup}."
    target.write_bytes(text)
    return f"Wrote {target}.{kept}"


def _start(data: Transitions) -> Section:
    wait = {"hardware": True, "autostart": False}
    if drives_base(data) and all(".twist." in name for name in data.state_names):
        still = {"setpoint": [0.0] * data.x.shape[1]}
        return "Wait to be activated, then stand still until a reference arrives.", wait | still
    return "Wait to be activated, then hold the state found until a reference arrives.", wait


def _tolerances(assessment: Assessment, trial: Trial) -> list[Section]:
    """How far the plant may fall behind its reference, and miss the goal of a trajectory."""
    data, lag = assessment.data, assessment.history + trial.response
    ticks = max((k for k in range(lag) if 2 * len(data.rows_with_past(k)) >= len(data)), default=0)
    rows = data.rows_with_past(ticks)
    move = np.abs(wrap(data.x_next[rows] - data.x[rows - ticks], assessment.angles)).max(axis=0)
    least = np.maximum(ERROR_RANGE * np.ptp(data.x, axis=0), ERROR_MARGIN * trial.rehearsal.largest_error)
    error_max = np.where(trial.tracked, np.maximum(least, LAG_MARGIN * move * lag / (ticks + 1)), math.inf)
    sections: list[Section] = [
        (
            "Stop when a state falls this far behind a moving reference, as when a drive is off.",
            {"error_max": rounded(error_max, 2)},
        )
    ]
    if any(":position[" in name for name in data.state_names):
        goal = {"goal_tolerance": rounded(GOAL_SHARE * error_max, 2), "goal_time": 1.0}
        sections.append(
            ("A trajectory fails unless it ends this near its goal, this many seconds late at most.", goal)
        )
    return sections


def _stop(bounds: Bounds, loaded: bool) -> Section:
    if min(bounds.kinds.servo_states) >= 0:
        comment = "The inputs are positions: when control stops, hold these states."
        return comment, {"safe_hold": list(bounds.kinds.servo_states)}
    if loaded:
        comment = "The joints carry a load: when control stops, send what holds it. This replaces no brake."
        return comment, {"safe_rest": True}
    safe = rounded(np.clip(0.0, bounds.input_min, bounds.input_max))
    return "Sent whenever control stops. Check that it is safe for your plant.", {"safe_command": safe}


def _yaml(value: Any) -> str:
    """As both ROS and PyYAML read it: text always quoted, and a float always with its point."""
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, str):
        return yaml.safe_dump(value, default_style='"', allow_unicode=True, width=math.inf).strip()
    if not isinstance(value, float):
        return str(value).lower()
    if math.isinf(value):
        return "-.inf" if value < 0 else ".inf"
    return repr(value) if "." in repr(value) else repr(value).replace("e", ".0e")
