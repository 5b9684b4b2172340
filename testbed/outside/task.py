"""A plant with a plan to follow, and the closed loop that scores any controller on it."""

from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

from lpc_ros.control.cost import wrap
from lpc_ros.sim.rival import Follower
from testbed.robots.robot import rms


def packaged(package, file) -> Path:
    """A file of an installed package, found without importing the package or what it depends on."""
    if not (spec := find_spec(package)):
        raise ModuleNotFoundError(f"No module named {package!r}", name=package)
    return Path(spec.submodule_search_locations[0], file)


class Task:
    """A subclass takes a seed and `testing`, which is false for the log, and is good for one run."""

    dt: float
    states: list[str]
    inputs: list[str]
    plan: np.ndarray  # the reference of each state; it outlasts the run, for previews
    ticks: int
    unit: str  # of the error
    lost_at: float  # an error of this size ends a run
    seen = slice(None)  # the states that lpc_ros gets
    tracked = ()  # the names for `--track`, where only some states have a reference
    handover = 0  # ticks under the present controller before another takes over
    grace = 0  # ticks after that whose error does not count
    standing = None  # the last command

    def start(self):
        """Bring the plant to the start of the plan."""

    def read(self):
        raise NotImplementedError

    def apply(self, u):
        raise NotImplementedError

    def errors(self, tick):
        """The true errors that count. Their RMS over a run is its error."""
        raise NotImplementedError

    def present(self, tick, measured):
        """The command of the controller that the plant already has."""
        raise NotImplementedError

    def rival(self, readings, commands) -> Follower:
        """The fair rival, given the log. By default the present controller has feed-forward, and is that."""
        return self.present

    def preview(self, tick, horizon):
        return self.plan[tick : tick + horizon + 1]

    def roughness(self, commands):
        """Figures that are each compared with the rival's: the RMS change per tick of each input."""
        return [rms(column) for column in np.diff(commands, axis=0).T]


@dataclass(frozen=True)
class Score:
    error: float  # infinite if the plant was lost
    roughness: list[float]


def follow(task: Task, controller: Follower | None = None) -> tuple[np.ndarray, np.ndarray, Score]:
    """The readings, the commands and the score of a run under `controller`, or else the present one."""
    task.start()
    readings, commands, errors, first = [], [], [], task.handover + task.grace
    for tick in range(task.ticks):
        readings.append(task.read())
        errors.append(task.errors(tick))
        acting = controller if controller and tick >= task.handover else task.present
        task.standing = np.array(acting(tick, readings[-1]), dtype=float)
        commands.append(task.standing)
        if tick >= first and not np.abs(errors[-1]).max() < task.lost_at:
            return np.array(readings), np.array(commands), Score(np.inf, [np.inf])
        task.apply(task.standing)
    score = Score(rms(errors[first:]), task.roughness(np.array(commands[task.handover :])))
    return np.array(readings), np.array(commands), score


class NoisyTask(Task):
    """A plant whose true state `x` is read with Gaussian noise, the same for every controller."""

    SPARE = 400  # ticks of plan beyond the run
    lengths: tuple[int, int]  # ticks of the log and of the test
    noise: list[float]
    outputs: list[int]  # the states whose distance from the plan is the error
    angles = []
    handover = 40

    def __init__(self, seed, testing):
        self.rng, self.ticks = np.random.default_rng([seed, testing]), self.lengths[testing]

    def setpoints(self, low, high, hold, blur):
        """Random levels, from the middle on, that change in turn every `hold` ticks, blurred by `blur`."""
        count, n = self.ticks + self.SPARE, len(low)
        levels = self.rng.uniform(low, high, (count // hold + 2, n))
        levels[0] = np.mean([low, high], axis=0)
        due = (np.arange(count)[:, None] + np.arange(n) * hold // (2 * n)) // hold
        return gaussian_filter1d(np.take_along_axis(levels, due, axis=0), blur, axis=0, mode="nearest")

    def rate(self, signal):
        return np.gradient(signal, self.dt, axis=0)

    def read(self):
        return wrap(self.x + self.rng.normal(0, self.noise), self.angles)

    def errors(self, tick):
        return np.linalg.norm(wrap(self.x - self.plan[tick], self.angles)[self.outputs], keepdims=True)

    def preview(self, tick, horizon):
        return wrap(super().preview(tick, horizon).copy(), self.angles)


def midpoint(slope, x, seconds, steps):
    """Integrate dx/dt = slope(x) by the midpoint rule."""
    h = seconds / steps
    for _ in range(steps):
        halfway = x + h / 2 * np.array(slope(x))
        x = x + h * np.array(slope(halfway))
    return x
