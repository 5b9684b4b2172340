"""Logs of made-up robots to plan probes from."""

import numpy as np
import pytest
from scipy.signal import lfilter

from lpc_ros import Transitions
from lpc_ros.sim.references import through

DT = 0.02


def _log(x, u, states, inputs):
    return Transitions(x[:-1], u[:-1], x[1:], None, states, inputs)


@pytest.fixture
def arm_log():
    """Makes the log of two joints that follow smooth moves from zero, under commands of a kind."""

    def make(command="position", seconds=20.0):
        poses = np.vstack([[0, 0], np.random.default_rng(0).uniform(-1, 1, (50, 2)) * [0.6, 0.2]])
        path = through(poses, 1.5)(DT * np.arange(round(seconds / DT)))
        x = lfilter([0, 0.5], [1, -0.5], path, axis=0)
        x += np.random.default_rng(1).normal(0, 1e-4, x.shape)
        effort = 3 * np.gradient(path[:, 2:], DT, axis=0) + 5
        u = {"position": path[:, :2], "velocity": path[:, 2:], "effort": effort}[command]
        states = [f"joint_states:{field}[{joint}]" for field in ("position", "velocity") for joint in "ab"]
        return _log(x, u, states, ["commands:data[0]", "commands:data[1]"])

    return make


@pytest.fixture
def base_log():
    """A base that was only ever driven forwards."""
    sticks = np.random.default_rng(0).uniform([0, -1], [0.5, 1], (10, 2))
    u, axes = np.repeat(np.vstack([[0, 0], sticks]), 100, axis=0), ("linear.x", "angular.z")
    x = lfilter([0, 0.18], [1, -0.8], u, axis=0)
    return _log(x, u, [f"odom:twist.twist.{a}" for a in axes], [f"cmd_vel:{a}" for a in axes])
