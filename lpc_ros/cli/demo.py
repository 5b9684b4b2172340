"""Run a simulator and the controller as ROS 2 nodes, on this machine only."""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from lpc_ros.cli import takeover
from lpc_ros.cli.play import play, print_timing
from lpc_ros.cli.simulate import add_example_arguments, prepare_example, print_errors
from lpc_ros.sim import arm, base
from lpc_ros.sim.loop import Run
from lpc_ros.sim.plants import PLANTS
from lpc_ros.sim.trace import read_trace


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plant", choices=[*PLANTS, "arm", "arm6", "base"])
    add_example_arguments(parser)
    parser.add_argument("--lock-step", action="store_true", default=None, help="run as fast as possible")
    parser.add_argument("--plot", metavar="FILE", type=Path, help="default: lpc_PLANT.png")


def run(args: argparse.Namespace) -> int:
    from lpc_ros.cli.plots import check_plot_path

    if find_spec("rclpy") is None:
        raise ValueError(
            'no rclpy: source ROS 2, or pip install ".[ros]" in a clone; lpc simulate needs neither'
        )
    if args.plant in ("arm", "arm6"):
        arm.Arm()  # says so if MuJoCo is missing
        if args.reference:
            raise ValueError("the arm has one trajectory: remove --reference")
    if args.plant == "base" and args.reference:
        raise ValueError("the base follows a path: remove --reference")
    plot = args.plot or Path(f"lpc_{args.plant}.png")
    check_plot_path(plot)
    if args.plant == "arm6":
        return takeover.demo(args, plot)
    with TemporaryDirectory(prefix="lpc_") as folder:
        trace = Path(folder) / "trace.csv"
        example = prepare_example(args, Path(folder), lock_step=args.lock_step, trace=str(trace))
        duration = example.sim.duration or _usual_duration(args.plant, example.sim.dt)
        example = replace(example, sim=replace(example.sim, duration=duration))
        status, failure = play(example, Path(folder), len(arm.JOINTS) if args.plant == "arm" else None)
        result = read_trace(trace)
    if result is not None:
        summarise(
            args.plant, result, status, plot, f"lpc demo {args.plant}: method {example.settings.method}"
        )
    if failure:
        print(f"lpc demo: {failure}", file=sys.stderr)
    return int(bool(failure) or result is None or result.diverged)


def _usual_duration(name: str, dt: float) -> float:
    if name == "base":
        return base.LAP
    return arm.SETTLE + 2 * arm.PERIOD if name == "arm" else PLANTS[name].ticks * dt


def summarise(name: str, result: Run, status: dict[str, str], plot: Path | None, title: str) -> None:
    """Print how the example `name` went, and draw it if there is a `plot`."""
    events = {}
    if name == "arm":
        states, inputs = arm.STATE_NAMES[: len(arm.JOINTS)], arm.INPUT_NAMES
        explored, *errors = arm.tracking_errors(result)
        print(f"Explored for {explored:.1f} s")
        for stage, error in zip(("with no load", "with the payload"), errors, strict=True):
            print(f"RMS error {stage}: " + ("not reached" if np.isnan(error) else f"{error:.4f} rad"))
        events = {"control begins": explored, "payload added": explored + arm.SETTLE + arm.PERIOD}
    elif name == "base":
        states, inputs = base.STATE_NAMES[:2], base.INPUT_NAMES
        print(f"RMS distance from the path: {np.sqrt(2 * np.mean((result.x - result.r)[:, :2] ** 2)):.4f} m")
    else:
        states, inputs = PLANTS[name].state_names, PLANTS[name].input_names
        print_errors(result)
    print_timing(status)
    if plot:
        from lpc_ros.cli.plots import plot_run

        reached = {event: time for event, time in events.items() if time < result.t[-1]}
        plot_run(result, states, inputs, title, plot, reached)
        print(f"Plot: {plot}")
