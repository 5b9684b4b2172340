"""Seeded data from a simulated plant, in episodes short enough that an unstable one stays in range."""

from typing import NamedTuple

import numpy as np

from lpc_ros.control.transitions import Transitions
from lpc_ros.sim.plants import Plant

EPISODE_STEPS = 2


class Episode(NamedTuple):
    x: np.ndarray  # (steps + 1, n)
    u: np.ndarray  # (steps, m)


def collect_episodes(
    plant: Plant,
    samples: int | None = None,
    seed: int = 0,
    noise: float | np.ndarray = 0.0,
    episode_steps: int = EPISODE_STEPS,
) -> list[Episode]:
    """Episodes of uniform random inputs with `samples` transitions in all.

    `noise` is the standard deviation of the sensor, for all states or for each. It does not change which
    states and inputs a seed visits.
    """
    samples = plant.samples if samples is None else samples
    if samples < 1:
        raise ValueError(f"samples is {samples}; ask for at least 1")
    excite, sense = (np.random.default_rng([seed, stream]) for stream in range(2))
    episodes = []
    for index, done in enumerate(range(0, samples, episode_steps)):
        region = plant.regions[index % len(plant.regions)]
        x = [excite.uniform(-1, 1, len(region.state)) * region.state]
        if region.on_reference:
            x[0] += plant.reference(excite.uniform(0, plant.ticks * plant.dt, 1))[0]
        u = excite.uniform(-1, 1, (min(episode_steps, samples - done), len(region.input))) * region.input
        for command in u:
            x.append(plant.step(x[-1], command))
        episodes.append(Episode(np.array(x) + noise * sense.standard_normal(np.shape(x)), u))
    return episodes


def collect(
    plant: Plant,
    samples: int | None = None,
    seed: int = 0,
    noise: float | np.ndarray = 0.0,
    episode_steps: int = EPISODE_STEPS,
) -> Transitions:
    """The transitions of `collect_episodes`."""
    episodes = collect_episodes(plant, samples, seed, noise, episode_steps)
    return Transitions.concatenate([Transitions.from_trajectory(*episode) for episode in episodes])
