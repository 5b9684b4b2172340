"""PC-Gym's processes under tuned PI loops with feed-forward, and Gymnasium's pendulum."""

import runpy
import sys
from functools import cache
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

from lpc_ros.control.cost import wrap
from testbed.outside.task import NoisyTask, midpoint, packaged


@cache
def _pc_gym():
    """PC-Gym's model classes. They use JAX only for arithmetic that NumPy does as well."""
    with patch.dict(sys.modules, {"jax": SimpleNamespace(numpy=np), "jax.numpy": np}):
        return runpy.run_path(str(packaged("pcgym", "model_classes.py")))


class Process(NoisyTask):
    """Only the outputs have setpoints. The reference of each other state is its value at rest."""

    model: str
    time_unit: float  # s, of the model's equations
    substeps: int
    near_rest: list[float]  # a state from which the plant settles under `resting`
    resting: list[float]
    input_range: tuple
    reach: list[float]  # of the setpoints, to either side
    decoupler: list[list[float]]  # inputs per output
    gains: tuple[float, float, float]  # proportional, integral per tick, and feed-forward
    lead: int  # ticks, of the feed-forward
    lengths = (1500, 750)

    def __init__(self, seed, testing):
        super().__init__(seed, testing)
        self._equations, self.x = _pc_gym()[self.model](), np.array(self.near_rest)
        self._summed = np.zeros(len(self.outputs))
        self.tracked = [self.states[i] for i in self.outputs]
        for _ in range(300):
            self.apply(np.array(self.resting))
        offsets = self.setpoints(np.negative(self.reach), self.reach, 100, 4)
        self.plan = self.x + offsets @ np.eye(len(self.x))[self.outputs]

    def present(self, tick, measured):
        error = (self.plan[tick] - measured)[self.outputs]
        coming = (self.plan[tick + self.lead] - self.plan[0])[self.outputs]
        u = self.resting + np.dot(self.decoupler, np.dot(self.gains, [error, self._summed, coming]))
        limited = np.clip(u, *self.input_range)
        if (limited == u).all():
            self._summed += error
        return limited

    def apply(self, u):
        seconds = self.dt / self.time_unit
        self.x = midpoint(lambda x: self._equations(x.clip(0), u), self.x, seconds, self.substeps)


class Reactor(Process):
    """An exothermic stirred tank, whose concentration is set by the coolant's temperature."""

    model, dt, time_unit, substeps = "cstr", 6.0, 60.0, 4
    states, near_rest, noise = ["Ca", "T"], [0.85, 325.0], [0.001, 0.1]
    inputs, resting, input_range = ["Tc"], [299.5], (295, 302)
    outputs, reach, unit, lost_at = [0], [0.025], "mol/l", 0.1
    decoupler, gains, lead = [[-100]], (3.5, 0.02, 0.9), 4


class FourTanks(Process):
    """Johansson's four tanks, in which each pump mostly fills the other's side."""

    model, dt, time_unit, substeps = "four_tank", 15.0, 1.0, 1
    states, near_rest, noise = ["h1", "h2", "h3", "h4"], [0.2] * 4, [0.002] * 4
    inputs, resting, input_range = ["v1", "v2"], [6.0, 6.0], (0, 10)
    outputs, reach, unit, lost_at = [2, 3], [0.08, 0.05], "m", 0.3
    decoupler, gains, lead = [[0, 30], [20, 0]], (0.25, 0.12, 0.75), 6


class Extraction(Process):
    """A column of five stages, whose two outlets are analysed. The liquid's flow sets what is left in it."""

    model, dt, time_unit, substeps = "multistage_extraction", 180.0, 3600.0, 4
    states = [f"{phase}{stage}" for stage in range(1, 6) for phase in "XY"]
    near_rest, noise, seen = [0.3] * 10, [0.001] * 10, [1, 8]
    inputs, resting, input_range = ["L"], [30.0], (5, 60)
    outputs, reach, unit, lost_at = [8], [0.05], "(fraction)", 0.15
    decoupler, gains, lead = [[130]], (6.0, 0.2, 1.0), 6
    GAS_FLOW = 25.0  # m³/h

    def apply(self, u):
        super().apply(np.append(u, self.GAS_FLOW))


class Pendulum(NoisyTask):
    """Pendulum-v1, too weak to lift itself, is told to stand and to hang by turns.

    Its controller pumps energy in or damps it away, and is a PD near the top.
    """

    KP, KD, TORQUE_MAX = 10.0, 2.0, 2.0
    dt, lengths, unit, lost_at, outputs, angles = 0.05, (2400, 800), "rad", np.inf, [0], [0]
    states, inputs, noise = ["angle", "speed"], ["torque"], [0.005, 0.03]

    def __init__(self, seed, testing):
        from gymnasium.envs.classic_control import PendulumEnv

        super().__init__(seed, testing)
        hanging = (np.arange(self.ticks + self.SPARE) - self.handover) // 200 % 2
        self.plan, self._env = np.outer(hanging, [np.pi, 0.0]), PendulumEnv()
        self.x = self._env.state = self.plan[0]

    def present(self, tick, measured):
        angle, speed = measured
        if abs(angle) < 0.5:
            torque = self.KP * wrap(self.plan[tick] - measured, self.angles)[0] - self.KD * speed
        elif self.plan[tick, 0]:
            torque = -self.KD * speed
        else:
            torque = np.sign(speed) * (15 * (1 - np.cos(angle)) - speed**2 / 2)  # the energy that it lacks
        return [np.clip(torque, -self.TORQUE_MAX, self.TORQUE_MAX)]

    def apply(self, u):
        self._env.step(u)
        self.x = self._env.state
