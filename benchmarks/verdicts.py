"""Logs of our own plants, good and poor, go through `lpc inspect --write-config`, and each config, untouched,
controls its plant on a new motion. A cell gives the verdict, and the error over that of the plant's own
controller. A short log is a tenth as long as the ordinary one. In a resting log the controller only holds its
place, and an open-loop log is random steps of the input.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from lpc_ros import Transitions
from lpc_ros.cli.markdown import markdown_table
from lpc_ros.sim.references import constant
from testbed.robots.arms import Arm, PositionArm
from testbed.robots.inspected import inspect, write_log
from testbed.robots.loops import DeadTimeProcess, NoisyServo
from testbed.robots.robot import Robot
from testbed.robots.vehicles import Car, CartPole, Quadrotor

KINDS = ("ordinary", "short", "resting", "open-loop")
UNSTABLE, STABLE = KINDS[:3], ("ordinary", "short", "open-loop")
PLANTS: dict[str, tuple[Callable[..., Robot], Sequence[str]]] = {
    "UR5 by torque": (Arm, UNSTABLE),
    "UR5 behind servos": (PositionArm, STABLE),
    "Panda 3 ticks late": (partial(Arm, "panda", delay=3), ["ordinary"]),
    "Quadrotor": (Quadrotor, UNSTABLE),
    "Cart-pole": (CartPole, UNSTABLE),
    "Car": (Car, UNSTABLE),
    "Noisy servo": (NoisyServo, STABLE),
    "Heater 8 ticks late": (partial(DeadTimeProcess, delay=8), KINDS),
    "Heater 60 ticks late": (DeadTimeProcess, ["ordinary"]),
}
STEP_SHARE, STEPS = 0.3, 60  # of the input's limit, and their number, in an open-loop log


def make_log(robot: Robot, kind: str) -> Transitions:
    """Changes `robot`, which is then of no other use."""
    if kind == "resting":
        robot.routine = lambda _: constant(robot.home)
    if kind == "open-loop":
        levels = np.random.default_rng(robot.seed).uniform(-1, 1, (STEPS, len(robot.resting)))
        size = STEP_SHARE * (robot.input_max - robot.input_min) / 2
        ticks = round(robot.log_seconds / robot.dt)
        commands = iter(robot.resting + size * levels[np.arange(ticks) * STEPS // ticks])
        robot.own = lambda *_: next(commands)
    return robot.log(robot.log_seconds / (10 if kind == "short" else 1))


def judge(plant: str, kind: str, seed: int) -> str:
    make, _ = PLANTS[plant]
    robot, log = make(seed=seed), make_log(make(seed=seed), kind)
    with TemporaryDirectory() as folder:
        try:
            inspected = inspect(robot, log, Path(folder))
        except ValueError as error:
            if "unusable" not in str(error):
                raise
            return "`unusable`"
    ratio = inspected.track(robot).error / robot.track().error
    return f"`{inspected.report['verdict']}`, {f'{ratio:.2g}' if np.isfinite(ratio) else 'lost'}"


def inspect_seconds() -> float:
    """The processor time of the whole program on a bag of 60 s of the Panda."""
    arm = Arm("panda")
    with TemporaryDirectory() as folder:
        arguments = [*write_log(arm, arm.log(), Path(folder)), "--write-config", f"{folder}/config.yaml"]
        before = os.times()
        subprocess.run(
            [sys.executable, "-m", "lpc_ros.cli.main", "inspect", *arguments], check=True, capture_output=True
        )
        after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plants", nargs="+", choices=PLANTS, metavar="PLANT", help=", ".join(PLANTS))
    parser.add_argument("--seed", type=int, default=0)


def run(quick: bool = False, plants: Sequence[str] | None = None, seed: int = 0) -> str:
    rows = []
    for plant in plants or list(PLANTS)[:: 3 if quick else 1]:
        rows.append(
            [plant, *(judge(plant, kind, seed) if kind in PLANTS[plant][1] else "" for kind in KINDS)]
        )
        print(*rows[-1], sep=" | ", file=sys.stderr, flush=True)
    parts = [markdown_table([f"Plant, with seed {seed}", *map(str.capitalize, KINDS)], rows)]
    if not plants:
        parts.append(
            f"On a bag of 60 s of the Panda, the command takes {inspect_seconds():.1f} s of processor time."
        )
    return "\n\n".join(parts)
