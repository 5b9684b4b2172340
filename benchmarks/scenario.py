"""One control task, and how any controller is put through it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from lpc_ros.control.settings import Settings
from lpc_ros.control.transitions import Transitions
from lpc_ros.sim.loop import Policy, Run, simulate
from lpc_ros.sim.plants import Plant


@dataclass(frozen=True)
class Trial:
    """What a seed hands to every controller alike."""

    seed: int
    settings: Settings
    data: Transitions
    noise: np.ndarray  # the sensor's standard deviation, per state


@dataclass(frozen=True, eq=False)
class Scenario:
    title: str
    plant: Callable[[int], Plant]  # of the seed; called once per run, so a plant may keep hidden state
    record: Callable[[int, Any], Transitions]  # of the seed and the sensor noise
    switches: Mapping[str, Any] = field(default_factory=dict)  # settings beside the plant's weights
    noise: float = 0.0  # as a share of each state's standard deviation in the data
    change: tuple[int, Plant] | None = None  # the plant that takes over at this tick
    glitch: int | None = None  # the tick at which the sensor is off by ten standard deviations of the data

    def trial(self, seed: int) -> Trial:
        plant = self.plant(seed)
        settings = Settings(state_weight=plant.state_weight, input_weight=plant.input_weight, **self.switches)
        data = self.record(seed, 0.0)
        noise = self.noise * data.x.std(axis=0)
        return Trial(seed, settings, self.record(seed, noise) if self.noise else data, noise)

    def play(self, trial: Trial, policy: Policy, ticks: int | None = None) -> Run:
        """The closed loop under `policy`, cut short after `ticks` if the plant does not change."""
        plant, now = self.plant(trial.seed), count()

        def sensed(x: np.ndarray, ahead: np.ndarray) -> np.ndarray:
            return policy(x + 10 * trial.data.x.std(axis=0) if next(now) == self.glitch else x, ahead)

        loop = {"horizon": trial.settings.horizon, "noise": trial.noise, "seed": trial.seed}
        if self.change is None:
            return simulate(plant, sensed, min(ticks or plant.ticks, plant.ticks), **loop)
        tick, changed = self.change
        first = simulate(plant, sensed, tick, **loop)
        if first.diverged:
            return first
        rest = simulate(changed, sensed, plant.ticks - tick, after=first, **loop)
        columns = ("t", "x", "r", "u", "tick_times")
        return Run(
            *(np.concatenate([getattr(first, c), getattr(rest, c)]) for c in columns), final=rest.final
        )


def input_box(settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper input limits, infinite where there is none."""
    unlimited = np.full(len(settings.input_weight), np.inf)
    return (
        -unlimited if settings.input_min is None else np.asarray(settings.input_min),
        unlimited if settings.input_max is None else np.asarray(settings.input_max),
    )
