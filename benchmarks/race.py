"""Closed loops that are timed tick by tick, with the controllers taking turns."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pinocchio as pin

from lpc_ros import Controller, Settings, Transitions
from lpc_ros.sim.collect import collect
from lpc_ros.sim.loop import Policy, is_lost
from lpc_ros.sim.plants import Plant
from testbed.robots.arms import Arm

ARM_TICKS = 300


@dataclass(frozen=True, eq=False)
class Task:
    settings: Settings
    record: Callable[[int], Transitions]  # of the seed
    start: np.ndarray
    resting: np.ndarray  # the command that stands on the plant at the start
    reference: Callable[[np.ndarray], np.ndarray]  # of ticks
    advance: Callable[[int, np.ndarray, np.ndarray], np.ndarray]  # of the tick, the state and the command
    ticks: int
    noise: float | np.ndarray = 0.0  # the sensor's standard deviation

    def ours(self, seed: int) -> Policy:
        controller = Controller(self.settings, self.record(seed))
        controller.reset(self.resting)
        return controller.step


def plant_task(plant: Plant, settings: Settings, **data: int) -> Task:
    """One of the small plants, with `collect`'s arguments for its data."""
    return Task(
        settings,
        lambda seed: collect(plant, seed=seed, **data),
        np.array(plant.start),
        np.zeros(len(plant.input_weight)),
        lambda ticks: plant.reference(ticks * plant.dt),
        lambda _, x, u: plant.step(x, u),
        plant.ticks,
    )


class IdealArm(Arm):
    """The UR5 exactly as the peers model it: no friction, no noise, and one Euler step a tick."""

    def __init__(self, seed: int = 0) -> None:
        super().__init__("ur5", seed, noise=(0.0, 0.0))
        self.model = self._nominal

    def advance(self, u: np.ndarray) -> np.ndarray:
        q, rate = self.x[: self.n], self.x[self.n :]
        rate = rate + self.dt * pin.aba(self.model, self._nominal_data, q, rate, u)
        return np.concatenate([q + self.dt * rate, rate])


def arm_task(kind: type[Arm], dither: float = 0.0, **settings: object) -> Task:
    """The UR5, known from a minute of its own PD."""
    arm = kind()

    def advance(tick: int, _: np.ndarray, u: np.ndarray) -> np.ndarray:
        if tick == 0:
            arm.restart()
        arm.apply(u)
        return arm.x

    return Task(
        arm.settings(**settings),
        lambda seed: kind(seed=seed).log(dither=dither),
        arm.home,
        arm.resting,
        lambda ticks: arm.task(ticks * arm.dt),
        advance,
        ARM_TICKS,
        arm.noise,
    )


@dataclass
class Entrant:
    """A controller on a task, with all that its runs have measured."""

    task: Task
    make: Callable[[int], Policy] | None = None  # of the seed; lpc_ros if None
    wall: list[float] = field(default_factory=list)  # s per tick
    thread: list[float] = field(default_factory=list)  # s per tick, without the time that others took
    costs: list[float] = field(default_factory=list)  # per run; infinite if control was lost

    def run(self, seed: int) -> None:
        task, settings = self.task, self.task.settings
        step = (self.make or task.ours)(seed)
        targets = task.reference(np.arange(task.ticks + settings.horizon))
        noise = task.noise * np.random.default_rng(seed).standard_normal((task.ticks, len(task.start)))
        states, commands = [task.start], []
        for tick in range(task.ticks):
            measured, ahead = states[-1] + noise[tick], targets[tick : tick + settings.horizon + 1]
            thread, wall = time.thread_time(), time.perf_counter()
            u = step(measured, ahead)
            wall, thread = time.perf_counter() - wall, time.thread_time() - thread
            self.wall.append(wall)
            self.thread.append(thread)
            commands.append(u)
            states.append(task.advance(tick, states[-1], u))
            if is_lost(states[-1]):
                break
        inputs, errors = np.array(commands), np.array(states[:-1]) - targets[: len(commands)]
        cost = np.sum(errors**2 @ settings.state_weight + inputs**2 @ settings.input_weight)
        self.costs.append(np.inf if is_lost(states[-1]) else float(cost))

    @property
    def median(self) -> float:
        """Of a tick, in ms."""
        return 1e3 * float(np.median(self.wall))

    @property
    def mean(self) -> float:
        """Of a tick, in ms of thread time."""
        return 1e3 * float(np.mean(self.thread))

    @property
    def tail(self) -> float:
        """The 99th percentile of a tick over its median, in thread time."""
        return float(np.divide(*np.percentile(self.thread, [99, 50])))


def race(fields: Sequence[Mapping[str, Entrant]], rounds: int) -> None:
    """In each round every entrant has one run, so that whatever else the machine does falls on all alike."""
    for seed in range(rounds):
        for entrants in fields:
            for entrant in entrants.values():
                entrant.run(seed)
