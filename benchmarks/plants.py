"""Plants beyond the paper's three, and the recordings that controllers learn them from."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np

from lpc_ros.control.transitions import Transitions
from lpc_ros.sim.loop import simulate
from lpc_ros.sim.plants import VDP, Plant, Region
from lpc_ros.sim.references import constant, steps


def _pendulum(x: Any, u: Any) -> list:
    """1 kg on a 1 m rod; the angle is measured from upright."""
    rate = x[1] + 0.05 * (9.81 * np.sin(x[0]) - 0.1 * x[1] + u[0])
    return [x[0] + 0.05 * rate, rate]


def _coupled(x: Any, u: Any) -> list:
    """Both inputs push both states nearly the same way, so clipping one changes what the other should do."""
    return [
        0.9 * x[0] + 0.1 * np.sin(x[1]) + 0.30 * u[0] + 0.20 * u[1],
        0.9 * x[1] - 0.05 * x[0] + 0.20 * u[0] + 0.25 * u[1],
    ]


# Without the second region, which places samples on the reference for the `direct` method.
VAN_DER_POL = replace(VDP, regions=VDP.regions[:1])

TORQUE_LIMIT = 5.0  # N m: holds the pendulum up to 0.53 rad
PENDULUM = Plant(
    name="pendulum",
    dynamics=_pendulum,
    start=(0.45, 0.0),
    reference=constant([0.0, 0.0]),
    state_weight=(10.0, 1.0),
    input_weight=(0.1,),
    regions=(Region(state=(1.0, 2.0), input=(TORQUE_LIMIT,)),),
    samples=30,
    ticks=100,
    dt=0.05,
)
COUPLED = Plant(
    name="coupled",
    dynamics=_coupled,
    start=(-2.0, 1.0),
    reference=steps([[1.5, 0.5], [-1.0, -1.5], [1.0, 1.5]], hold=4.0),
    state_weight=(10.0, 10.0),
    input_weight=(0.1, 0.1),
    regions=(Region(state=(2.0, 2.0), input=(1.0, 1.0)),),
    samples=30,
    ticks=120,
)


def delayed(plant: Plant, ticks: int, load: float = 0.0, load_from: int = 0) -> Plant:
    """`plant` receiving each command `ticks` late, plus `load` from tick `load_from` on. Good for one run."""
    queue, now = deque([0.0] * ticks), count()

    def dynamics(x: np.ndarray, u: np.ndarray) -> list:
        queue.append(u)
        return plant.dynamics(x, np.atleast_1d(queue.popleft() + load * (next(now) >= load_from)))

    return replace(plant, dynamics=dynamics)


def record_under_feedback(
    plant: Plant,
    seed: int,
    noise: float | np.ndarray,
    *,
    gain: Sequence[float],
    dither: float,
    starts: Sequence[float],
    limit: float = np.inf,
    delay: int = 0,
) -> Transitions:
    """Five runs of 40 ticks from random starts under u = dither - gain . x, with x as the sensor reads it."""
    rng = np.random.default_rng([seed, 3])
    rows = []

    def operator(x: np.ndarray, _: np.ndarray) -> np.ndarray:
        rows.append(x)
        return np.clip([rng.uniform(-dither, dither) - np.dot(gain, x)], -limit, limit)

    recordings = []
    for _ in range(5):
        rows.clear()
        started = delayed(replace(plant, start=rng.uniform(-1, 1, len(starts)) * starts), delay)
        commands = simulate(started, operator, 41, noise=noise, seed=rng.integers(2**32)).u
        recordings.append(Transitions.from_trajectory(np.array(rows), commands[:-1]))
    return Transitions.concatenate(recordings)
