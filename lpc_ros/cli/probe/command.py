"""Repeat a log's motion with a little dither, through the robot's present controller, and record it."""

from __future__ import annotations

import argparse
import os
import shlex
import sys
from importlib.util import find_spec
from pathlib import Path

from tqdm import tqdm

from lpc_ros.cli.plots import check_plot_path
from lpc_ros.cli.probe.arguments import configure, plan_for, wiring_for
from lpc_ros.cli.probe.preview import describe, plot_plan
from lpc_ros.cli.probe.proposal import log_words
from lpc_ros.control.transitions import Transitions
from lpc_ros.data.alignment.align import align
from lpc_ros.data.alignment.recorder import Recorder
from lpc_ros.data.dataset import Dataset, describe_losses, read_dataset
from lpc_ros.data.pool_file import save_pool
from lpc_ros.data.probe.plan import Plan
from lpc_ros.nodes.probe.pilot import DONE, Pilot
from lpc_ros.nodes.probe.wiring import Wiring

__all__ = ["configure", "run"]


def run(args: argparse.Namespace) -> int:
    plot = args.plot or args.output.with_name(f"{args.output.stem}_plan.png")
    _check_output(args.output)
    check_plot_path(plot)
    dataset = read_dataset(args.paths, args.dt, args.state, args.command, args.time, True, args.row_period)
    for warning in dataset.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    plan = plan_for(args, dataset)
    wiring, needs = wiring_for(args, dataset, plan)
    plot_plan(plan, plot)
    print(describe(plan, wiring.target), f"Plot: {plot}", sep="\n", flush=True)
    if not args.move:
        print("\nNothing has moved. To move the robot, run the command again with:")
        print(*(f"  {need}" for need in [*needs, "--move"]), sep="\n")
        return 0
    if needs:
        raise ValueError("to move the robot, it also needs:\n  " + "\n  ".join(needs))
    if find_spec("rclpy") is None:
        raise ValueError('no rclpy: source ROS 2, or pip install ".[ros]" in a clone')
    return _probe(args, dataset, plan, wiring)


def _check_output(output: Path) -> None:
    """Refuse now what would lose the recording after the robot has moved."""
    if os.path.lexists(output):
        raise ValueError(f"{output} exists already; choose another --output")
    if not (output.parent.is_dir() and os.access(output.parent, os.W_OK | os.X_OK)):
        raise ValueError(f"cannot write {output}: expected a file in a folder that can be written to")
    if output.suffix not in ("", ".npz"):
        raise ValueError(f"the recording is an .npz file; call it {output.with_suffix('.npz')}")


def _probe(args: argparse.Namespace, dataset: Dataset, plan: Plan, wiring: Wiring) -> int:
    from lpc_ros.nodes.probe.node import fly

    pilot, recorder = Pilot(plan), Recorder(wiring.state, wiring.command)
    bar = tqdm(bar_format="{l_bar}{bar}| {remaining}", delay=1, leave=False, disable=None)

    def report() -> None:
        if pilot.sent == 1:
            seconds = len(pilot.targets) * plan.dt
            print(
                f"Moving, for {seconds:.0f} s in all. Ctrl-C stops the robot and keeps the data.", flush=True
            )
            bar.reset(len(pilot.targets))
        bar.update()

    print("Looking for the robot.", flush=True)
    try:
        fly(pilot, wiring, recorder, report)
    finally:
        bar.close()
        # Saved before anything is printed, as the terminal may be gone.
        if pilot.sent:
            saved = _save(args, dataset, recorder)
            print(saved if pilot.stop == DONE else f"{_stopped(pilot)}\n{saved}", flush=True)
    return 0 if pilot.stop == DONE else 1 if pilot.stop else 130


def _stopped(pilot: Pilot) -> str:
    state = "holds its position" if pilot.plan.kind == "position" else "was told to stand still"
    reason = f": {pilot.stop}" if pilot.stop else ""
    return f"Stopped after {pilot.sent * pilot.plan.dt:.1f} s{reason}. The robot {state}."


def _save(args: argparse.Namespace, dataset: Dataset, recorder: Recorder) -> str:
    """Write the recording under the log's own signal names, so that the two are read alike."""
    assert dataset.dt is not None
    log, series = dataset.transitions, None if recorder.missing() else recorder.series()
    if series is None or min(len(each.values) for each in series[0]) < 3:
        return "It was too short to record anything."
    found = align(*series, dataset.dt)
    new, lost = found.transitions, describe_losses(found.dropped)
    if not len(new):
        return f"No transition was recorded: {lost or 'it was too short'}."
    named = Transitions(new.x, new.u, new.x_next, new.follows, log.state_names, log.input_names)
    save_pool(args.output, named, dataset.dt, args.state or (), args.command or ())
    again = shlex.join(["lpc", "inspect", *log_words(args, dataset, str(args.output))])
    return f"Wrote {len(new):,} transitions to {args.output}{lost and f'; left out {lost}'}. Next:\n  {again}"
