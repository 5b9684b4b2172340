"""Closed-loop runs of a config against plants that the log leaves possible.

The controller follows stretches of the log's own motion, smoothed. Each plant is a model, plus whatever that
model misses of this motion as a disturbance, plus the fitted noise. So the logged commands would have made
the motion on every plant, and the disturbances are the recorded ones.
"""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from lpc_ros.control.controller import Controller
from lpc_ros.control.cost import wrap
from lpc_ros.control.learning._dynamics import Dynamics
from lpc_ros.control.learning.model import Model
from lpc_ros.control.settings import Settings
from lpc_ros.control.transitions import Array, Transitions
from lpc_ros.data.assessment.tuning import SMOOTHING

DRAWS = 2  # plants drawn from the fit's uncertainty
DRAW_SCALE = 0.3  # of the deviations that online learning starts with, which are about ten times the fit's
TICKS = 200  # of one run, beyond the history
PREVIEW = 80  # ticks of the log that a run keeps in hand for the horizon
SHORTEST = 30  # ticks; without unbroken runs this long, the controller holds the log's mean state instead

tick_clock = time.thread_time  # other programs on a busy machine must not change the verdict


@dataclass(frozen=True)
class Run:
    """One row per tick. A run that was given up ends early."""

    reference: Array
    x: Array
    u: Array
    tick_times: Array  # s
    lost: bool  # a tracked state left its reference by over its whole range in the log, or a quarter turn
    shaking: float  # RMS change per tick that feedback adds to the commands, in half ranges


@dataclass(frozen=True)
class Rehearsal:
    """The runs of one config, up to the first that was given up."""

    runs: list[Run]
    settings: Settings

    @property
    def lost(self) -> bool:
        return any(run.lost for run in self.runs)

    @property
    def errors(self) -> Array:
        """The RMS tracking error (runs, n)."""
        return np.array([_rms(run.x - run.reference) for run in self.runs])

    @property
    def error(self) -> Array:
        """Its median (n,) over the runs."""
        return np.median(self.errors, axis=0)

    @property
    def largest_error(self) -> Array:
        return np.max([np.abs(run.x - run.reference).max(axis=0) for run in self.runs], axis=0)

    @property
    def command_change(self) -> Array:
        """The RMS change (m,) of each input per tick."""
        return _rms(np.vstack([np.diff(run.u, axis=0, prepend=run.u[:1]) for run in self.runs]))

    @property
    def saturated(self) -> Array:
        """The share (m,) of the ticks that each input spent at a limit."""
        u = np.vstack([run.u for run in self.runs])
        return np.mean((u <= self.settings.input_min) | (u >= self.settings.input_max), axis=0)

    @property
    def tick_time(self) -> float:
        """The median, in seconds."""
        return float(np.median(np.concatenate([run.tick_times for run in self.runs])))


class Rehearser:
    """Rehearses controllers that start from `model`, on draws around it and then on its `other_fits`."""

    def __init__(
        self, data: Transitions, model: Model, other_fits: Sequence[Model], tracked: NDArray[np.bool_]
    ) -> None:
        rng, self._history = np.random.default_rng(0), model.features.history
        self._plants = [*(_draw(model, rng) for _ in range(DRAWS)), *other_fits]
        self._motions = _motions(data, self._history, model.features.angles.tolist(), len(self._plants))
        self._noise, self._half_range = np.sqrt(model.noise[:2]), np.ptp(data.u, axis=0) / 2
        self._state_range, angles = np.ptp(data.x, axis=0), model.features.angles
        self._state_range[angles] = np.minimum(self._state_range[angles], math.pi / 2)
        self._state_range[~tracked] = math.inf
        self._start = data[:]
        self._start.learned = model.arrays()

    def rehearse(self, settings: Settings, most_shaking: float) -> Rehearsal:
        """Run on each plant in turn, until one is lost or its commands shake by more than `most_shaking`."""
        runs = []
        for i, plant in enumerate(self._plants):
            with np.errstate(all="ignore"):
                runs.append(
                    self._run(settings, plant, *self._motions[i % len(self._motions)], most_shaking, i)
                )
            if runs[-1].lost or runs[-1].shaking > most_shaking:
                break
        return Rehearsal(runs, settings)

    def _run(
        self, settings: Settings, plant: Model, x: Array, u: Array, most_shaking: float, seed: int
    ) -> Run:
        """Follow the states x (k + 1, n), which the inputs u (k, m) gave."""
        controller, dynamics, first = Controller(settings, self._start), Dynamics(plant), self._history + 1
        n, m, angles = x.shape[1], u.shape[1], list(settings.angles)
        windows, x_next = Transitions.from_trajectory(x, u).windows(self._history)
        disturbance = (x_next - dynamics.next_states(windows))[1:]
        count = min(max(len(disturbance) - settings.horizon, len(disturbance) // 2), TICKS + self._history)
        sensor, jolts = np.random.default_rng(seed).standard_normal((2, len(x), n)) * self._noise[:, None]
        reference = np.pad(x, ((0, settings.horizon), (0, 0)), mode="edge")
        for k in range(first):  # the controller watches the logged commands before it takes over
            controller.observe(wrap(x[k] + sensor[k], angles), u[k - 1] if k else None)
        controller.override(u[first - 1])

        z, rows, added, shaking = windows[1:2].copy(), [], np.zeros(m), 0.0
        for k in range(first, first + count):
            state, started = z[0, m : m + n].copy(), tick_clock()
            command = controller.step(
                wrap(state + sensor[k], angles), reference[k : k + settings.horizon + 1]
            )
            rows.append((reference[k], state, command, tick_clock() - started))
            added, before = (command - u[k]) / self._half_range, added
            shaking += (added - before) @ (added - before) / (m * count)
            z[0, :m] = command
            state = dynamics.next_states(z)[0] + disturbance[k - first] + jolts[k]
            z[0, m + n :], z[0, m : m + n] = z[0, : -m - n].copy(), state
            lost = not (np.abs(state - reference[k + 1]) < self._state_range).all()
            if lost or shaking > most_shaking**2:
                break
        references, states, commands, times = map(np.array, zip(*rows, strict=True))
        return Run(references, states, commands, times, lost, math.sqrt(shaking * count / len(rows)))


def _draw(model: Model, rng: np.random.Generator) -> Model:
    """The model with weights drawn from their uncertainty."""
    variances, directions = np.linalg.eigh(model.covariance)
    deviations = np.sqrt(np.maximum(variances, 0)) * rng.standard_normal(variances.shape)
    shift = np.einsum("ijk,ik->ij", directions, deviations)
    return dataclasses.replace(model, weights=model.weights + DRAW_SCALE * shift)


def _motions(data: Transitions, history: int, angles: list[int], count: int) -> list[tuple[Array, Array]]:
    """Up to `count` smoothed stretches (states, inputs) of the log, those that move the most first."""
    runs = np.split(np.arange(len(data)), np.flatnonzero(~data.follows)[1:])
    length = min(2 * history + TICKS + PREVIEW, max(map(len, runs)))
    if length < history + SHORTEST:
        length = 2 * history + TICKS
        return [(np.tile(data.x.mean(axis=0), (length + 1, 1)), np.tile(data.u.mean(axis=0), (length, 1)))]
    motions = []
    for rows in (run[i : i + length] for run in runs for i in range(0, len(run) - length + 1, length // 2)):
        x = np.vstack([data.x[rows], data.x_next[rows[-1]]])
        x[:, angles] = np.unwrap(x[:, angles], axis=0)
        motions.append((_smoothed(x), _smoothed(data.u[rows]).clip(data.u.min(axis=0), data.u.max(axis=0))))
    spread = data.x.std(axis=0)
    return sorted(motions, key=lambda motion: -np.sum(motion[0].std(axis=0) / spread))[:count]


def _smoothed(values: Array) -> Array:
    edge = 4 * SMOOTHING  # mirrored through the end points, so that a slope stays a slope
    padded = np.pad(values, ((edge, edge), (0, 0)), mode="reflect", reflect_type="odd")
    return gaussian_filter1d(padded, SMOOTHING, axis=0)[edge:-edge]


def _rms(values: Array) -> Array:
    return np.sqrt(np.mean(values**2, axis=0))
