"""These plants are ours, and their settings are written by hand. Each is learned from an ordinary log of its
own controller, with friction and sensor noise. That controller has no feed-forward, so the arms also have the
fair rival. The error is the RMS on a new motion, from the first tick on. Roughness is the RMS change of the
command per tick, as a share of the input's limit.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from lpc_ros import Transitions
from lpc_ros.cli.markdown import markdown_table
from testbed.robots.arms import Arm, PositionArm
from testbed.robots.loops import DeadTimeProcess, NoisyServo
from testbed.robots.robot import Robot, Tracking
from testbed.robots.upsets import Upsets
from testbed.robots.vehicles import Car, CartPole, Quadrotor

SEEDS = 3
PLANTS: dict[str, Callable[..., Robot]] = {
    "ur5": Arm,
    "servos": PositionArm,
    "panda": partial(Arm, "panda"),
    "panda-delay": partial(Arm, "panda", delay=3),
    "quadrotor": Quadrotor,
    "cart-pole": CartPole,
    "car": Car,
    "dead-time": DeadTimeProcess,
    "noisy-servo": NoisyServo,
}


@dataclass(frozen=True)
class Case:
    title: str
    plant: str
    unit: str = "rad"
    payload: float = 0.0  # kg, picked up halfway
    positions_only: bool = False
    inflation: float = 1.0


CASES = {
    "ur5": Case("UR5 by torque, from its PD", "ur5"),
    "payload": Case("… picking up 2 kg halfway", "ur5", payload=2.0),
    "ur5-positions": Case("… with positions alone", "ur5", positions_only=True),
    "servos": Case("UR5 behind position servos", "servos"),
    "panda": Case("Panda, seven joints by torque, from its PD", "panda"),
    "panda-delay": Case("… with three ticks of delay", "panda-delay"),
    "panda-inflated": Case("… and `noise_inflation: 4`", "panda-delay", inflation=4.0),
    "quadrotor": Case("Planar quadrotor in gusts, from its LQR", "quadrotor", "m"),
    "cart-pole": Case("Cart-pole, from its LQR", "cart-pole", "m"),
    "car": Case("Car changing lanes, from Stanley steering", "car", "m"),
    "dead-time": Case("Process with 60 ticks of dead time, from its PI", "dead-time", "K"),
}
UPSETS = {
    "glitch": "one reading 0.3 rad off",
    "push": "a blow of 1 rad/s",
    "brake": "4 s of being braked 0.1 rad from its setpoint",
}
ROWS = [*CASES, "noisy-servo", "upsets"]


@cache
def _log(plant: str, seed: int) -> Transitions:
    return PLANTS[plant](seed=seed).log()


def trial(case: Case, seed: int, peers: bool = True) -> tuple[Tracking, Tracking | None, Tracking | None]:
    """The runs of lpc_ros, of the plant's own controller and of an arm's fair rival, under the same noise."""
    robot = PLANTS[case.plant](seed=seed, **({"positions_only": True} if case.positions_only else {}))
    log = _log(case.plant, seed)
    seen = Transitions(log.x[:, robot.seen], log.u, log.x_next[:, robot.seen])
    events = {robot.task_seconds / 2: partial(robot.pick_up, case.payload)} if case.payload else {}
    has_rival = peers and isinstance(robot, Arm) and not case.positions_only
    rival = robot.track_rival(log, events=events) if has_rival else None
    return (
        robot.track(robot.controller(seen, noise_inflation=case.inflation).step, events=events),
        robot.track(events=events) if peers else None,
        rival,
    )


def _spread(values: Sequence[float], form: str = ".2g") -> str:
    cells = (
        format(value, form) if np.isfinite(value) else "lost" for value in (np.median(values), max(values))
    )
    return " / ".join(cells)


def _tracking_row(case: Case, seeds: int) -> list[str]:
    ours, theirs, rivals = zip(*(trial(case, seed) for seed in range(seeds)), strict=True)
    return [
        case.title,
        f"{np.median([run.error for run in theirs]):.2g} {case.unit}",
        f"{np.median([run.error for run in rivals]):.2g}" if rivals[0] else "",
        _spread([run.error for run in ours]),
        _spread([run.roughness for run in ours]),
    ]


def _over_lqg(seed: int) -> float:
    servo = NoisyServo(seed)
    return servo.settled_cost(servo.controller().step) / servo.settled_cost(servo.lqg())


def _upsets(seeds: int) -> str:
    ratios = []
    for seed in range(seeds):
        arm = Arm(seed=seed)
        upsets = Upsets(arm, arm.controller(_log("ur5", seed)).step)
        ratios.append([getattr(upsets, name)() for name in UPSETS])
    columns = zip(np.transpose(ratios), UPSETS.values(), strict=True)
    after = "; ".join(f"{_spread(values, '.2f')} after {what}" for values, what in columns)
    return f"From 2 to 5 s after an upset to the UR5's shoulder, its error over that before is: {after}."


def _shown(row: list[str]) -> list[str]:
    print(*row, sep=" | ", file=sys.stderr, flush=True)
    return row


def report(rows: Sequence[str], seeds: int) -> str:
    parts = [f"Median / worst of seeds 0 to {seeds - 1}."]
    if tracking := [_shown(_tracking_row(CASES[name], seeds)) for name in rows if name in CASES]:
        header = ["Plant", "Its own controller", "Fair rival", "lpc_ros", "Its roughness"]
        parts.append(markdown_table(header, tracking))
    if "noisy-servo" in rows:
        excess = _spread([_over_lqg(seed) for seed in range(seeds)], ".2f")
        parts.append(
            "On a servo with a poor velocity sensor, logged under proportional control, the settled cost is "
            f"{excess} times that of LQG with the true model."
        )
    if "upsets" in rows:
        parts.append(_upsets(seeds))
    return "\n\n".join(parts)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=ROWS)
    parser.add_argument("--seeds", type=int, choices=range(1, 101), default=SEEDS, metavar="COUNT")


def run(quick: bool = False, rows: Sequence[str] = ROWS, seeds: int = SEEDS) -> str:
    return report(rows, 1 if quick else seeds)
