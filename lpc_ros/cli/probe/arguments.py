"""The arguments of `lpc probe`, and the plan and the topics that follow from them."""

from __future__ import annotations

import argparse
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath

from lpc_ros.data.bags.bag import is_bag
from lpc_ros.data.contents import suggest
from lpc_ros.data.dataset import Dataset
from lpc_ros.data.pool_file import is_pool
from lpc_ros.data.probe.plan import KINDS, Plan, one_each, plan_probe
from lpc_ros.data.probe.tracked import commands_are_targets
from lpc_ros.data.signals import Signal, SignalError
from lpc_ros.nodes.probe.wiring import Wiring, logged_target

STATE_TIMEOUT = 0.25  # s, and at least three periods


def configure(parser: argparse.ArgumentParser) -> None:
    def signals(group: argparse._ArgumentGroup, flag: str, text: str) -> None:
        group.add_argument(flag, nargs="+", action="extend", metavar="SIGNAL", help=text)

    def numbers(group: argparse._ArgumentGroup, flag: str, text: str) -> None:
        text += ", in the tracked states' units: one number, or one for each (default: from the log)"
        group.add_argument(flag, nargs="+", type=float, metavar="SIZE", help=text)

    parser.add_argument("--output", "-o", type=Path, required=True, metavar="FILE", help="a new .npz file")
    parser.add_argument("--move", action="store_true", help="move the robot; without it, only show the plan")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="of the plan (default: OUTPUT_plan.png)")

    log = parser.add_argument_group("the log, as for lpc inspect")
    log.add_argument("paths", nargs="+", metavar="LOG", help="a bag, a table or an .npz file")
    signals(log, "--state", "the state")
    signals(log, "--command", "the inputs")
    log.add_argument("--dt", type=_positive, help="the control period in seconds (default: the state's)")
    log.add_argument("--time", metavar="COLUMN", help="the time column of a table")
    log.add_argument("--row-period", type=_positive, metavar="SECONDS", help="of a table without times")

    plan = parser.add_argument_group("the motion")
    numbers(plan, "--amplitude", "the RMS of the dither")
    signals(plan, "--track", "the states that the present controller takes targets for, in its order")
    plan.add_argument(
        "--kind", choices=KINDS, help="what they are: a stop holds a position, and zeroes a speed"
    )
    plan.add_argument("--duration", type=_positive, metavar="SECONDS", help="default: 30, or 1000 periods")
    plan.add_argument(
        "--band",
        nargs=2,
        type=_positive,
        metavar=("LOW", "HIGH"),
        help="of the dither, in Hz (default: 0.01/dt to 0.4/dt). A lower HIGH teaches far less",
    )
    plan.add_argument("--seed", type=int, default=0, help="of the dither")

    robot = parser.add_argument_group("the robot")
    signals(robot, "--target", "the present controller's topic, or its TOPIC:FIELD for each tracked state")
    signals(robot, "--live-state", "the state as TOPIC:FIELD, in the log's order (default: as in the bag)")
    signals(robot, "--live-command", "the inputs, likewise")
    robot.add_argument("--namespace", default="", help="of topics that do not start with /")
    numbers(robot, "--error-max", "the distance from the target that stops the probe")
    robot.add_argument(
        "--state-timeout",
        type=_positive,
        metavar="SECONDS",
        help=f"the wait for a state that stops the probe (default: {STATE_TIMEOUT:g}, or three periods)",
    )


def plan_for(args: argparse.Namespace, dataset: Dataset) -> Plan:
    if dataset.dt is None:
        raise ValueError("the log does not say how far apart its rows are; give --dt")
    data = dataset.transitions
    tracked = _indices(args.track, data.state_names) if args.track else None
    band = args.band and tuple(args.band)
    plan = plan_probe(
        data, dataset.dt, args.amplitude, tracked, args.kind, args.duration, band, abs(args.seed)
    )
    if args.error_max:
        return replace(plan, error_max=one_each("--error-max", args.error_max, plan.names))
    return plan


def wiring_for(args: argparse.Namespace, dataset: Dataset, plan: Plan) -> tuple[Wiring, list[str]]:
    """The robot's topics, and the arguments that are still needed because the log does not tell."""
    data, needs = dataset.transitions, []
    on_topics = any(is_bag(path) or is_pool(path) for path in map(Path.expanduser, map(Path, args.paths)))
    state = _parsed(args.live_state) or (_topics(data.state_names) if on_topics else [])
    command = _parsed(args.live_command) or (_topics(data.input_names) if on_topics else [])
    for flag, signals, names in (("state", state, data.state_names), ("command", command, data.input_names)):
        if not signals:
            needs.append(f"--live-{flag} TOPIC:FIELD ...  where the robot has {', '.join(names)}")

    are_targets = commands_are_targets(data, plan.tracked)
    target = args.target or (logged_target(command, are_targets) if command else [])
    if not (target or are_targets):
        needs.append(f"--target TOPIC  where its present controller takes these {plan.kind}s")
    folder = PurePosixPath("/", args.namespace)
    topics = {folder / text.partition(":")[0] for text in target}
    on_command = any(folder / signal.topic in topics for signal in command)
    if any(folder / signal.topic in topics for signal in state):
        raise ValueError("the target's topic carries the state; --target is where the controller listens")
    if on_command and not are_targets:
        raise ValueError(
            f"the logged commands are not targets for {', '.join(plan.names)}, so these must not be sent in "
            "their place; --target is the topic of the controller that made them"
        )
    if not plan.kind_known:
        needs.append(
            "--kind position, as assumed above, if the robot rests under any steady target; else --kind speed"
        )
    wiring = Wiring(
        list(map(str, state)),
        list(map(str, command)),
        (len(data.state_names), len(data.input_names)),
        target,
        on_command or bool(args.track) or len(plan.tracked) == 1,
        args.namespace,
        args.state_timeout or max(STATE_TIMEOUT, 3 * plan.dt),
    )
    return wiring, needs


def _indices(wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    """The states with these names. A whole array stands for its elements."""
    found = []
    for word in (each.lstrip("/") for each in wanted):
        plain = [name.lstrip("/") for name in names]
        matches = [i for i, name in enumerate(plain) if name == word or name.startswith(f"{word}[")]
        if not matches:
            raise ValueError(f"--track {word} is not in the state{suggest(word, names)}")
        found += matches
    if len(set(found)) < len(found):
        raise ValueError("--track names a state twice")
    return found


def _parsed(texts: Sequence[str] | None) -> list[Signal]:
    return [Signal.parse(text) for text in texts or ()]


def _topics(names: Sequence[str]) -> list[Signal]:
    with suppress(SignalError):
        return _parsed(names)
    return []


def _positive(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"found {text!r}; expected a positive number")
