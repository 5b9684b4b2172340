"""A robot's log as a file, through `lpc inspect --write-config`, into the node's controller."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np

from lpc_ros import Controller, load_controller
from lpc_ros.cli.main import main
from lpc_ros.nodes.logic.parameters import NodeSettings, split
from lpc_ros.nodes.simulators.parameters import CONTROLLER, read_parameters
from testbed import recordings


def write_log(robot, log, folder: Path) -> list[str]:
    """Save `log` as a bag for an arm and a CSV file otherwise. Returns the arguments for `lpc inspect`."""
    return (_write_bag if hasattr(robot, "joints") else _write_csv)(robot, log, folder)


def write_table(path, dt, names, rows):
    table, header = np.column_stack([dt * np.arange(len(rows)), rows]), ",".join(["time", *names])
    np.savetxt(path, table, "%.9g", ",", header=header, comments="")


def _write_csv(robot, log, folder):
    states, inputs = (
        [f"{name}{i}" for i in range(size)] for name, size in (("x", log.x.shape[1]), ("u", log.u.shape[1]))
    )
    path = folder / "log.csv"
    write_table(path, robot.dt, states + inputs, np.hstack([log.x, log.u]))
    return [str(path), "--state", *states, "--command", *inputs]


def _write_bag(arm, log, folder):
    topic, nothing, messages = f"/forward_{arm.interface}_controller/commands", np.empty(0), []
    for time, x, u in zip(recordings.EPOCH + arm.dt * np.arange(len(log)), log.x, log.u, strict=True):
        state = recordings.ROS2.types["sensor_msgs/msg/JointState"](
            recordings.header(time), arm.joints, x[: arm.n], x[arm.n :], nothing
        )
        messages += [("/joint_states", time, state), (topic, time + 0.001, recordings.array(u))]
    fields = ("position", "velocity")[: log.x.shape[1] // arm.n]
    states = [f"/joint_states:{field}[{joint}]" for field in fields for joint in arm.joints]
    return [
        str(recordings.write_bag(folder / "log", messages)),
        "--state",
        *states,
        "--command",
        f"{topic}:data",
    ]


@dataclass(frozen=True)
class Inspected:
    report: dict  # of --json
    node: NodeSettings
    controller: Controller

    def track(self, robot, **options):
        """`robot.track` under this controller, which holds each command if its period is the longer one."""
        stride, ticks, held = round(self.node.dt / robot.dt), count(), None

        def step(y, preview):
            nonlocal held
            if next(ticks) % stride == 0:
                held = self.controller.step(y, preview[::stride])
            return held

        self.controller.reset(robot.resting)
        return robot.track(step, horizon=stride * self.controller.settings.horizon, **options)


def run_inspect(arguments: list[str], config: Path) -> tuple[dict | None, str]:
    """The report of `lpc inspect --write-config`, if it gives one, and its message if it fails."""
    printed, complaints = io.StringIO(), io.StringIO()
    with redirect_stdout(printed), redirect_stderr(complaints):
        status = main(["inspect", *arguments, "--json", "--write-config", str(config)])
    return json.loads(printed.getvalue() or "null"), complaints.getvalue().strip() if status else ""


def inspect(robot, log, folder: Path, *options: str) -> Inspected:
    """Raises ValueError, with the message of `lpc inspect`, if that writes no config."""
    config = folder / "config.yaml"
    report, complaint = run_inspect([*write_log(robot, log, folder), *options], config)
    if complaint:
        raise ValueError(complaint)
    node, _ = split(read_parameters(config, CONTROLLER))
    return Inspected(report, node, load_controller(config))
