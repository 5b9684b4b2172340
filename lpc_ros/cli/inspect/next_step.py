"""The commands that a verdict says to run next."""

from __future__ import annotations

import argparse
import shlex
from collections.abc import Sequence
from typing import Any

from lpc_ros.cli.probe.proposal import probe_command
from lpc_ros.data.assessment.advice import PROBE
from lpc_ros.data.assessment.verdict import Assessment
from lpc_ros.data.dataset import Dataset


def next_step(args: argparse.Namespace, dataset: Dataset, assessment: Assessment) -> dict[str, Any]:
    """The report's `next`, and its `probe` if the advice calls for one. Every word is quoted for a shell."""
    data, stop, probe = dataset.transitions, assessment.stop, None
    states, inputs = (
        [name for name in names if name not in assessment.useless]
        for names in (data.state_names, data.input_names)
    )
    advice, steps = assessment.obstacles + assessment.doubts, {}
    if assessment.useless:
        if states and inputs and args.state:
            fewer = _without(args, dataset, states, inputs)
            steps["To judge the other signals"] = _inspect(fewer, dataset.dt and args.dt, dataset)
    elif assessment.longer_dt:
        steps["To judge a longer period"] = _inspect(args, assessment.longer_dt, dataset)
    elif any(PROBE in line for line in advice) and (line := probe_command(args, dataset)):
        *words, _, output = shlex.split(line)
        amplitude = words[words.index("--amplitude") + 1 :]
        probe = {"amplitude": [float(each) for each in amplitude], "command_line": line}
        steps["To plan such a recording, which moves nothing yet"] = line
        steps["Then judge both logs"] = _inspect(args, dataset.dt, dataset, output)
    elif stop and stop.question and assessment.kinds and "unknown" in assessment.kinds.names:
        kinds = ["KIND" if kind == "unknown" else kind for kind in assessment.kinds.names]
        asked = argparse.Namespace(
            **vars(args) | {"command_kind": kinds[:1] if len(set(kinds)) == 1 else kinds}
        )
        steps["Put the kind in place of KIND"] = _inspect(asked, args.dt, dataset)
    elif assessment.trial and args.write_config:
        launch = ["ros2", "launch", "lpc_ros", "hardware.launch.py", f"params_file:={args.write_config}"]
        steps["Check the config's limits and its stop, and then start it"] = shlex.join(launch)
    elif assessment.trial:
        steps["To write a config"] = f"{_inspect(args, dataset.dt, dataset)} --write-config controller.yaml"
    return {"probe": probe, "next": [{"description": why, "command_line": how} for why, how in steps.items()]}


def _without(
    args: argparse.Namespace, dataset: Dataset, states: list[str], inputs: list[str]
) -> argparse.Namespace:
    """The arguments for only these signals. Those that go by position or by name may no longer fit."""
    data, kinds = dataset.transitions, args.command_kind or []
    if len(kinds) > 1:
        kinds = [kind for kind, name in zip(kinds, data.input_names, strict=False) if name in inputs]
    changes: dict[str, Any] = {"state": states, "command": inputs, "command_kind": kinds}
    if len(states) < len(data.state_names):
        angles = [data.state_names[i] for i in args.angles or ()]
        changes["angles"] = args.angles and [states.index(name) for name in angles if name in states]
        if set(args.track or ()) - set(states) or (args.reference and not args.track):
            changes |= {"track": [name for name in args.track or () if name in states], "reference": None}
    return argparse.Namespace(**vars(args) | changes)


def _inspect(args: argparse.Namespace, dt: float | None, dataset: Dataset, *more_paths: str) -> str:
    """The command line of `args`, with this period and these further files."""
    words = ["lpc", "inspect", *(f"./{p}" if p.startswith("-") else p for p in (*args.paths, *more_paths))]
    flags: dict[str, Sequence[object] | None] = {
        name: getattr(args, name) for name in ("state", "command", "track", "reference", "command_kind")
    }
    numbers = {"time": args.time, "row_period": dataset.row_period, "dt": dt and f"{dt:.9g}"}
    for name, values in (flags | {name: value and [value] for name, value in numbers.items()}).items():
        words += [f"--{name.replace('_', '-')}", *map(str, values)] if values else []
    words += [] if args.angles is None else ["--angles", *map(str, args.angles)]
    words += ["--write-config", str(args.write_config)] if args.write_config else []
    return shlex.join(words)
