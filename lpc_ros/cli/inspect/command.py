"""List what a bag or a table holds, and judge whether it can be learned from."""

from __future__ import annotations

import argparse
import json
import math
import sys
from pathlib import Path
from typing import Any

from lpc_ros.cli.inspect.baseline import compare, read_reference
from lpc_ros.cli.inspect.config import write_config
from lpc_ros.cli.inspect.listing import list_files
from lpc_ros.cli.inspect.next_step import next_step
from lpc_ros.cli.inspect.report import describe
from lpc_ros.cli.inspect.text import format_report
from lpc_ros.data.assessment.kinds import KINDS
from lpc_ros.data.assessment.verdict import Assessment, assess
from lpc_ros.data.bags.bag import is_bag
from lpc_ros.data.dataset import Dataset, read_dataset

_DT_CHANGES = 2  # once for the least period or a long delay, and once for the time that a tick takes


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paths",
        nargs="+",
        metavar="PATH",
        help="a bag, a LeRobot folder, a table (text, JSON, .npz, .mat, .parquet or .ulg) or a saved pool",
    )
    for name, meaning in (("state", "state"), ("command", "inputs")):
        parser.add_argument(
            f"--{name}",
            nargs="+",
            action="extend",
            metavar="SIGNAL",
            help=f"the {meaning}: TOPIC:FIELD in a bag, a column in a table, FILE:COLUMN in one of several",
        )
    parser.add_argument(
        "--track",
        nargs="+",
        action="extend",
        metavar="SIGNAL",
        help="the states that you will have a reference for; the others get no weight (default: guessed)",
    )
    parser.add_argument(
        "--command-kind",
        nargs="+",
        action="extend",
        choices=KINDS,
        metavar="KIND",
        help=f"{', '.join(KINDS)}: for all inputs or one each (default: what the data shows)",
    )
    parser.add_argument(
        "--reference",
        nargs="+",
        action="extend",
        metavar="SIGNAL",
        help="what the log's controller followed, one for each tracked state, to compare its error with ours",
    )
    parser.add_argument(
        "--dt",
        type=_seconds,
        help="the control period in seconds (default: the state's, or a multiple if that is too short)",
    )
    parser.add_argument("--time", metavar="COLUMN", help="the time column of a table (default: guessed)")
    parser.add_argument(
        "--row-period",
        type=_seconds,
        metavar="SECONDS",
        help="the time between the rows of a table that has no time column (default: dt)",
    )
    parser.add_argument(
        "--angles", nargs="*", type=int, metavar="INDEX", help="the states that are angles (default: guessed)"
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the data and the predictions")
    parser.add_argument("--verbose", action="store_true", help="print a row for every topic and signal")
    parser.add_argument("--json", action="store_true", help="print the report as JSON")
    parser.add_argument(
        "--write-config", type=Path, metavar="FILE", help="write parameters for lpc_controller"
    )


def run(args: argparse.Namespace) -> int:
    for output in filter(None, (args.plot, args.write_config)):
        _check_output(output, args.paths)
    if args.plot:
        from lpc_ros.cli.inspect.plot import plot  # matplotlib is slow to import
        from lpc_ros.cli.plots import check_plot_path

        check_plot_path(args.plot)
    report: dict[str, Any] = list_files(args)
    asked = args.state or args.command or args.dt or args.plot or args.write_config
    if not asked and not all(file["kind"] == "pool" for file in report["files"]):
        return _show(report, args)

    offered = {
        signal for file in report["files"] for source in file["contents"] for signal in source["signals"]
    }
    for flag in ("state", "command", "track", "reference"):
        setattr(args, flag, _split_commas(getattr(args, flag), offered))
    try:
        dataset = _read(args, args.dt, args.row_period)
    except ValueError as error:
        _show(report | {"error": str(error)}, args)  # the listing helps to put the names right
        raise
    free_dt = args.dt is None and all(file["kind"] != "pool" for file in report["files"])
    track, reference = _tracked(args, dataset), read_reference(args, report["files"], dataset)
    dataset, assessment = _judge(args, dataset, track, _DT_CHANGES * free_dt)
    report |= describe(dataset, assessment, compare(reference, assessment))
    _show(report | next_step(args, dataset, assessment), args)
    if args.plot:
        plot(args.plot, dataset, assessment)
        print(f"Wrote {args.plot}.", file=sys.stderr)
    if args.write_config:
        print(write_config(args, report["files"], dataset, assessment), file=sys.stderr)
    return 0


def _read(args: argparse.Namespace, dt: float | None, row_period: float | None) -> Dataset:
    return read_dataset(args.paths, dt, args.state, args.command, args.time, True, row_period)


def _judge(
    args: argparse.Namespace, dataset: Dataset, track: list[int] | None, dt_changes: int
) -> tuple[Dataset, Assessment]:
    """Assess the dataset, and read it again, up to `dt_changes` times, if it needs a longer period."""
    assessment = assess(dataset, args.angles, True, track, args.command_kind or ())
    if not (dt_changes and assessment.longer_dt):
        return dataset, assessment
    try:
        slower = _read(args, assessment.longer_dt, dataset.row_period)
    except ValueError:  # the log is too short for that period
        return dataset, assessment
    slower, again = _judge(args, slower, track, dt_changes - 1)
    again.dt_changes.insert(0, f"dt was raised to {assessment.longer_dt:g} s, as {assessment.dt_problem}")
    return slower, again


def _tracked(args: argparse.Namespace, dataset: Dataset) -> list[int] | None:
    """The indices of the states that `--track` names."""
    if not args.track:
        return None
    states, wanted = dataset.transitions.state_names, args.track
    if not set(wanted) <= set(states):  # a whole array, or another spelling, which only the reader knows
        read = read_dataset(args.paths, dataset.dt, wanted, args.command, args.time, True, dataset.row_period)
        wanted = read.transitions.state_names
    plain = [name.lstrip("/") for name in states]
    if unknown := [name for name in wanted if name.lstrip("/") not in plain]:
        raise ValueError(f"--track names {unknown[0]}; expected some of the states: {', '.join(states)}")
    return sorted({plain.index(name.lstrip("/")) for name in wanted})


def _seconds(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"found {text!r}; expected a positive number of seconds, such as 0.1")


def _check_output(output: Path, inputs: list[str]) -> None:
    if output.is_dir() or not output.parent.is_dir():
        raise ValueError(f"cannot write {output}: expected the name of a file in a folder that exists")
    for path in (Path(name).expanduser().resolve() for name in inputs):
        inside = any(path / folder in output.resolve().parents for folder in ("data", "meta"))  # of LeRobot
        if output.exists() and (output.resolve() == path or inside or is_bag(output)):
            raise ValueError(f"{output} is part of the data; write to another file")


def _split_commas(words: list[str] | None, offered: set[str]) -> list[str] | None:
    """Accept "a,b" for two signals, unless a column is really called that."""
    if words is None:
        return None
    whole = [
        word for word in words if any(f":{word}".endswith(f":{name}") for name in offered if "," in name)
    ]
    parts = (part for word in words for part in ([word] if word in whole else word.split(",")))
    return [part.strip() for part in parts if part.strip()]


def _show(report: dict[str, Any], args: argparse.Namespace) -> int:
    print(json.dumps(report, indent=2) if args.json else format_report(report, args.verbose), flush=True)
    return 0
