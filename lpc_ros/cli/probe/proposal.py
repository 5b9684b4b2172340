"""The `lpc probe` command line that a verdict proposes."""

from __future__ import annotations

import argparse
import shlex
from itertools import count
from pathlib import Path

from lpc_ros.data.dataset import Dataset
from lpc_ros.data.probe.plan import plan_probe


def probe_command(args: argparse.Namespace, dataset: Dataset) -> str | None:
    """The shell-quoted command, for the arguments of `lpc inspect`. None if the log has no motion to repeat.

    As it stands, the command only shows the plan.
    """
    try:
        amplitudes = plan_probe(dataset.transitions, dataset.dt).amplitude if dataset.dt else ()
    except ValueError:
        return None
    if not any(amplitudes):
        return None
    names = (f"probe{f'_{i}' if i > 1 else ''}.npz" for i in count(1))
    output = next(name for name in names if not Path(name).exists())
    words = ["lpc", "probe", *log_words(args, dataset), "--amplitude", *(f"{a:g}" for a in amplitudes)]
    return shlex.join([*words, "--output", output])


def log_words(args: argparse.Namespace, dataset: Dataset, *more_paths: str) -> list[str]:
    """The arguments that read this dataset again."""
    words = [f"./{path}" if path.startswith("-") else path for path in (*args.paths, *more_paths)]
    for flag, signals in (("--state", args.state), ("--command", args.command)):
        words += [flag, *signals] if signals else []
    words += ["--time", args.time] if args.time else []
    words += ["--row-period", f"{dataset.row_period:.9g}"] if dataset.row_period else []
    return [*words, "--dt", f"{dataset.dt:.9g}"]
