"""Runs of the two simulated arms over DDS, and their figures."""

import re
import subprocess
import sys
from typing import NamedTuple

import numpy as np

from lpc_ros.nodes.simulators.setup import prepare
from lpc_ros.sim.arm import PERIOD, SETTLE, tracking_errors
from lpc_ros.sim.trace import read_trace


class Outcome(NamedTuple):
    explored: float  # s
    limits_used: float
    unloaded: float  # rad RMS
    loaded: float


def trial(rig, seed: int = 0, noise: float = 0.0, lock_step: bool = True) -> Outcome:
    """The two-link arm with config/arm.yaml: explore, track, and track with a payload."""
    trace = rig.folder / "trace.csv"
    simulator = {"seed": seed, "noise": noise, "lock_step": lock_step, "duration": SETTLE + 2 * PERIOD}
    example = prepare(
        "arm", rig.folder, controller={"seed": seed}, simulator=simulator | {"trace": str(trace)}
    )
    arm, *_ = (rig.start(name, example.parameters().get(name)) for name in example.executables())
    rig.until(lambda: arm.poll() is not None or rig.status().get("phase") == "tripped", patience=300)
    result = read_trace(trace)
    assert result is not None, arm.log
    explored, unloaded, loaded = tracking_errors(result)
    used = np.abs(result.x[result.t < explored]) / example.settings.state_max
    return Outcome(explored, used.max(), unloaded, loaded)


class Takeover(NamedTuple):
    pd_error: float  # rad RMS
    error: float
    rival_error: float
    jolt_error: float  # the largest in the first half second, in rad
    pd_largest_error: float
    jolt_step: float  # the largest change of a torque in that time, in percent of its limit
    tick: float  # median ms
    missed: float  # ticks


SUMMARY = re.compile(
    r"under the PD: (\S+) rad.*after the takeover: (\S+) rad.*fair rival: (\S+) rad"
    r".*largest error (\S+) rad \(the PD's: (\S+)\)"
    r".*torque step (\S+)%.*Tick time: median (\S+) ms.*Missed ticks: (\d+)",
    re.S,
)


def takeover(*flags: str) -> Takeover:
    """What `lpc demo arm6` prints."""
    command = [sys.executable, "-m", "lpc_ros.cli.main", "demo", "arm6", *flags]
    demo = subprocess.run(command, capture_output=True, text=True, timeout=400)
    found = SUMMARY.search(demo.stdout)
    assert found and demo.returncode == 0, demo.stdout + demo.stderr
    return Takeover(*map(float, found.groups()))
