"""The closed loop without ROS."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lpc_ros.sim.plants import Plant
from lpc_ros.sim.references import preview

Policy = Callable[[np.ndarray, np.ndarray], np.ndarray]  # (state, reference preview) -> command

LOST = 1e3  # a state this large is never coming back


@dataclass(frozen=True)
class Run:
    """One row per tick: the true state, its reference and the command that answered it."""

    t: np.ndarray
    x: np.ndarray
    r: np.ndarray
    u: np.ndarray
    tick_times: np.ndarray  # seconds spent in the policy
    final: np.ndarray  # the state after the last command

    @property
    def diverged(self) -> bool:
        return is_lost(self.final)

    def cost(self, state_weight: ArrayLike, input_weight: ArrayLike) -> float:
        """The sum of e'Qe + u'Ru for diagonal Q and R; infinite if control was lost."""
        if self.diverged:
            return np.inf
        return float(np.sum(np.dot((self.x - self.r) ** 2, state_weight) + np.dot(self.u**2, input_weight)))

    def steady_error(self, last: int | None = None) -> np.ndarray:
        """The largest |x - r| of each state over the `last` ticks, by default the second half of the run."""
        if self.diverged:
            return np.full(len(self.final), np.inf)
        return np.abs(self.x - self.r)[-last if last else len(self.x) // 2 :].max(axis=0)


def is_lost(x: np.ndarray) -> bool:
    return not np.all(np.abs(x) < LOST)


def simulate(
    plant: Plant,
    policy: Policy,
    ticks: int | None = None,
    *,
    horizon: int = 10,
    noise: float | np.ndarray = 0.0,
    pushes: Mapping[int, ArrayLike] | None = None,
    seed: int = 0,
    after: Run | None = None,
) -> Run:
    """Run `policy`, such as `Controller.step`, on `plant` until `ticks` have passed or the state is lost.

    The policy sees the state plus Gaussian noise of standard deviation `noise`, the same for any policy given
    the same `seed`. `pushes` maps a tick to a jump of the state. `after` continues an earlier run, on a
    changed plant for instance.
    """
    first = 0 if after is None else round(after.t[-1] / plant.dt) + 1
    x = np.array(plant.start if after is None else after.final, dtype=float)
    rng = np.random.default_rng([seed, 2, first])  # streams 0 and 1 belong to the dataset
    rows = []
    for tick in range(first, first + (plant.ticks if ticks is None else ticks)):
        x = x + np.asarray((pushes or {}).get(tick, 0.0))
        ahead = preview(plant.reference, tick, plant.dt, horizon)
        measured = x + noise * rng.standard_normal(len(x))
        started = time.perf_counter()
        u = np.array(policy(measured, ahead), dtype=float)
        rows.append((tick * plant.dt, x, ahead[0], u, time.perf_counter() - started))
        x = plant.step(x, u)
        if is_lost(x):
            break
    t, states, r, commands, tick_times = (np.array(column) for column in zip(*rows, strict=True))
    return Run(t, states, r, commands, tick_times, final=x)
