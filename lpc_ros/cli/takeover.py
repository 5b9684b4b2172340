"""The arm6 example, for `lpc collect`, `lpc simulate` and `lpc demo`: from a bag of a PD to a takeover."""

from __future__ import annotations

import argparse
import shlex
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from lpc_ros.cli.play import StatusLine, crashes, play, print_timing, started
from lpc_ros.sim import arm6
from lpc_ros.sim.loop import Run
from lpc_ros.sim.options import Arm6Options
from lpc_ros.sim.trace import read_trace

if TYPE_CHECKING:
    from lpc_ros.nodes.simulators.setup import Example

TOPICS = {"joint_states": "sensor_msgs/msg/JointState", arm6.COMMAND_TOPIC: "std_msgs/msg/Float64MultiArray"}
SIGNALS = [
    "--state",
    "joint_states:position",
    "joint_states:velocity",
    "--command",
    f"{arm6.COMMAND_TOPIC}:data",
]


def collect(bag: Path, samples: int | None, noise: float | None, seed: int | None) -> int:
    """Write a bag of the arm under its PD, without ROS. Returns the number of transitions."""
    from lpc_ros.data.bags.writer import write_bag

    options = Arm6Options(noise=noise, seed=seed)  # type: ignore[arg-type]
    samples = round(arm6.LOG_SECONDS / options.dt) if samples is None else samples
    if samples < 1:
        raise ValueError(f"samples is {samples}; ask for at least 1")
    run, measured = arm6.simulate(replace(options, duration=(samples + 1) * options.dt))
    state_topic, command_topic = (f"/{topic}" for topic in TOPICS)
    write_bag(bag, [(measured, run.u[:-1, :-1])], options.dt, arm6.JOINTS, (state_topic, command_topic))
    return len(measured) - 1


def simulate(args: argparse.Namespace) -> int:
    from lpc_ros.control.controller import Controller
    from lpc_ros.nodes.controller import datasets

    with TemporaryDirectory(prefix="lpc_") as name:
        folder, sim = Path(name), _comparison(args)
        if not (args.dataset or args.params_file):
            collect(folder / "bag", None, args.noise, args.seed)
        example = _example(args, sim, folder)
        data = datasets.load(example.node, log=lambda _: None, warn=lambda text: print(text, file=sys.stderr))
    if data is None or (data.x.shape[1], data.u.shape[1]) != (len(arm6.STATE_NAMES), len(arm6.JOINTS)):
        raise ValueError(f"arm6 needs a dataset of its angles, rates and torques: {shlex.join(SIGNALS)}")
    run, _ = arm6.simulate(sim, Controller(example.settings, data))
    return _summarise(run, sim, "lpc simulate arm6", args.plot)


def demo(args: argparse.Namespace, plot: Path) -> int:
    with TemporaryDirectory(prefix="lpc_") as name:
        folder, trace = Path(name), Path(name, "trace.csv")
        sim = replace(_comparison(args), lock_step=args.lock_step, trace=str(trace))
        if not (args.dataset or args.params_file):
            print(f"Recording {arm6.LOG_SECONDS:g} s of the arm under its own PD")
            if failure := _record(sim, folder):
                print(f"lpc demo: {failure}", file=sys.stderr)
                return 1
        example = _example(args, sim, folder)
        print(f"The PD follows a new motion, and lpc_controller is activated after {sim.activate_at:g} s")
        status, failure = play(example, folder, len(arm6.JOINTS))
        run = read_trace(trace)
    failed = run is None or _summarise(run, sim, "lpc demo arm6: a six-joint arm over DDS at 50 Hz", plot)
    print_timing(status)
    if failure:
        print(f"lpc demo: {failure}", file=sys.stderr)
    return int(bool(failure or failed))


def _comparison(args: argparse.Namespace) -> Arm6Options:
    """The simulator's options for a run in which each controller follows the wave for `--duration`."""
    if args.reference:
        raise ValueError("the arm has one trajectory: remove --reference")
    options = Arm6Options(motion="wave", duration=args.duration, noise=args.noise, seed=args.seed)
    turn = options.duration or arm6.PERIOD
    return replace(options, activate_at=arm6.LEAD_IN + turn, duration=arm6.LEAD_IN + 2 * turn)


def _record(sim: Arm6Options, folder: Path) -> str:
    """Record `folder`/bag from arm6_sim at its everyday moves. Returns what went wrong or ''."""
    from lpc_ros.nodes.parameter_files import Sections, write_sections

    trace = folder / "recording.csv"
    simulator = {"duration": arm6.LOG_SECONDS, "trace": str(trace)}
    sections: Sections = {
        "/**/arm6_sim": simulator | {name: getattr(sim, name) for name in ("lock_step", "noise", "seed")},
        "/**/recorder": {"bag": str(folder / "bag"), "topics": list(TOPICS), "types": list(TOPICS.values())},
    }
    line = StatusLine(trace, len(arm6.JOINTS))
    parameters = write_sections(sections, folder / "recording.yaml")
    with started(["arm6_sim", "simulators.recorder"], parameters, folder) as nodes:
        while all(node.poll() is None for node in nodes.values()):
            line.show({"phase": "recording"})
            time.sleep(0.1)
    line.close()
    return crashes(nodes, folder)


def _example(args: argparse.Namespace, sim: Arm6Options, folder: Path) -> Example:
    """The controller of `--params-file`, or else of the config that `lpc inspect` writes for the bag."""
    from lpc_ros.nodes.logic.parameters import split
    from lpc_ros.nodes.simulators.parameters import CONTROLLER, read_parameters
    from lpc_ros.nodes.simulators.setup import Example

    config = args.params_file or _inspect(args.dataset or folder / "bag", sim.dt, folder / "arm6.yaml")
    chosen = {"method": args.method, "dataset": args.dataset, "seed": args.seed}
    node, settings = split(
        read_parameters(config, CONTROLLER) | {k: v for k, v in chosen.items() if v is not None}
    )
    if abs(node.dt - sim.dt) > 1e-6:
        raise ValueError(f"dt is {node.dt:g} s in {config}; arm6 runs at {sim.dt:g} s")
    return Example("arm6_sim", sim, node, settings)


def _inspect(bag: Path | str, dt: float, config: Path) -> Path:
    words = ["inspect", str(bag), *SIGNALS, "--dt", str(dt), "--write-config", str(config)]
    print(f"$ lpc {shlex.join(words)}", flush=True)
    if subprocess.run([sys.executable, "-m", "lpc_ros.cli.main", *words]).returncode:
        raise ValueError("lpc inspect wrote no config")
    return config


def _summarise(run: Run, sim: Arm6Options, title: str, plot: Path | None) -> int:
    """Print and draw the comparison, and return the exit status. The rival's run is simulated here."""
    from lpc_ros.cli.takeover_plot import plot_takeover

    result = arm6.takeover(run)
    rival_run, _ = arm6.simulate(sim, arm6.tuned_rival(sim))
    rival = arm6.takeover(rival_run)
    if result is None or rival is None:
        print(f"The run ended after {run.t[-1]:.1f} s, before the controllers could be compared.")
        return 1
    pd, ours, jolt = result.pd, result.ours, result.jolt
    print(f"RMS error under the PD: {pd.error:.5f} rad")
    if result.lost:
        print(f"Control was lost after the takeover at {result.time:.1f} s.")
    else:
        print(f"RMS error after the takeover: {ours.error:.5f} rad, {ours.error / pd.error:.2f} of the PD's")
    print(
        f"RMS error of the fair rival: {rival.ours.error:.5f} rad"
        + ("" if result.lost else f"; ours is {ours.error / rival.ours.error:.2f} of that")
        + "\n  (the PD with fitted feed-forward and tuned gains, simulated in the same takeover)"
    )
    print(
        f"In the first {arm6.JOLT:g} s: largest error {jolt.largest_error:.4f} rad (the PD's: "
        f"{pd.largest_error:.4f}), largest torque step {jolt.largest_step:.1%} of the limit "
        f"(the PD's: {pd.largest_step:.1%})"
    )
    if plot:
        plot_takeover(run, result, rival_run, rival, title, plot)
        print(f"Plot: {plot}")
    return int(result.lost)
