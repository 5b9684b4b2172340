"""A first parameter file for lpc_controller, from the assessment of a dataset."""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from lpc_ros.cli.inspect.text import printable
from lpc_ros.cli.inspect.tolerances import tolerance_sections
from lpc_ros.cli.inspect.tuning import tuning_sections
from lpc_ros.cli.inspect.wiring import Section, wiring
from lpc_ros.control.transitions import Transitions
from lpc_ros.data.assessment.bounds import Bounds
from lpc_ros.data.assessment.kinds import drives_base
from lpc_ros.data.assessment.stop import Stop
from lpc_ros.data.assessment.trial import rounded
from lpc_ros.data.assessment.verdict import Assessment
from lpc_ros.data.dataset import Dataset
from lpc_ros.nodes.logic.parameters import STALL_TIMEOUT, split


def write_config(
    args: argparse.Namespace, files: list[dict[str, Any]], dataset: Dataset, assessment: Assessment
) -> str:
    """Write `args.write_config`, and say what was done. An earlier file of that name is kept beside it."""
    target: Path = args.write_config
    trial, bounds, stop = assessment.trial, assessment.bounds, assessment.stop
    if trial is None or bounds is None or stop is None:
        raise ValueError(f"{target} was not written, as the data is unusable: {assessment.obstacles[0]}")
    if dataset.dt is None:
        raise ValueError(f"{target} was not written: the data does not say its period, so give --dt")
    sections = [*wiring(args, files, dataset), _start(dataset.transitions), *tuning_sections(trial)]
    sections += [*tolerance_sections(assessment, trial, bounds, dataset.dt), _stop(stop, bounds)]
    if any(stop.squeezes):
        held = np.array(stop.hold) >= 0
        timeouts = np.where(held & ~np.array(stop.squeezes), STALL_TIMEOUT, math.inf).tolist()
        sections.append(
            ("What the log shows blocked, as a gripper is, may stall.", {"stall_timeout": timeouts})
        )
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
    watching = " It will not move the plant until the stop is settled: see the advice." * bool(stop.question)
    return f"Wrote {target}.{kept}{watching}"


def _start(data: Transitions) -> Section:
    wait = {"hardware": True, "autostart": False}
    if drives_base(data) and all(".twist." in name for name in data.state_names):
        still = {"setpoint": [0.0] * data.x.shape[1]}
        return "Wait to be activated, then stand still until a reference arrives.", wait | still
    return "Wait to be activated, then hold the state found until a reference arrives.", wait


def _stop(stop: Stop, bounds: Bounds) -> Section:
    if stop.question:
        return f"This config only watches, because {printable(stop.question)}.", {"shadow": True}
    if min(stop.hold) >= 0:
        return "The inputs are positions: when control stops, hold these states.", {
            "safe_hold": list(stop.hold)
        }
    held: dict[str, Any] = {"safe_hold": list(stop.hold)} if max(stop.hold) >= 0 else {}
    others = " Positions hold the states in safe_hold." * bool(held)
    if stop.rest:
        comment = "When control stops, send what by the model holds the plant still. This replaces no brake."
        return comment + others, {"safe_rest": True} | held
    safe = rounded(np.clip(0.0, bounds.input_min, bounds.input_max))
    comment = "Sent whenever control stops. Check that it is safe for your plant."
    return comment + others, {"safe_command": safe} | held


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
