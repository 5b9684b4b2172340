"""Weights, horizon and noise inflation for a plant that is not quite its model, whatever the signals' units.

A log shows the plant only at the low frequencies at which it was moved. Above them the model may be far off,
so a faster loop is worth only as much as it cuts the error faster than it loses its margins.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from lpc_ros.control.learning._dynamics import Dynamics
from lpc_ros.control.learning.model import Model
from lpc_ros.control.transitions import Array, Transitions
from lpc_ros.data.assessment.loop import FREQUENCIES, Loop, Margins, margins
from lpc_ros.data.assessment.reverse import possible_gain

RESPONSES = (2, 3, 4, 6, 8, 12, 18, 27, 40, 60)  # ticks
INFLATIONS = (1, 3, 10, 30, 100)
EVEN_RESPONSE = 3  # ticks at which a change of an input costs as much as the move that it makes
LEVEL_WEIGHT = 1e-3  # of an input's level over its change; any more would brake the feed-forward
MINOR_WEIGHT = 0.1  # factor on states that cannot rest at a chosen value: users give them rough references
RESTS = 0.3  # of the largest share that any state has in the model's equilibria; a rate has about none
STILL = 0.1  # typical steps per tick; a half range that makes the plant drift by less leaves it at rest
POINTS = 100  # of the log, at which the model is linearised
HORIZONS = (20, 27, 36, 54, 80, 120)  # ticks beyond the delay; the least gives time to brake at a limit
UNSEEN_LAG = 10  # ticks of lag that the model may lack, which makes it wrong by 100% at 1 / this rad per tick
SLOW = 12  # ticks; a slower loop errs by more than linear analysis shows, as it lags behind friction
CALM = 0.3  # of the log's roughness; what feedback adds below this does not show
ROUGHEST = 2.0  # times the log's roughness, the most that feedback may add
LEAST_DELAY_MARGIN = 1.0  # ticks, since a command may always come a tick late
LEAST_PHASE_MARGIN = 15.0  # degrees
GAIN_MARGINS = 1.7, 2.0  # the least that is required, and the most however uncertain the gain is
STRICTNESS = 20  # power of the penalty for missing those four; an unstable plant may allow no better
SMOOTHING = 3  # ticks; the deviation of the Gaussian that takes sensor noise out of the log's motion


@dataclass(frozen=True)
class Tuning:
    response: int  # ticks
    state_weight: Array
    input_step_weight: Array
    horizon: int
    noise_inflation: float
    margins: Margins
    error: Array  # (n,): the RMS tracking error that the linearised loop has on the log
    peak: float  # of |T| ω: the loop's gain on the error that a tick of unseen lag makes
    roughness: float  # that feedback adds to the commands, over the log's
    needed_gain: float  # the gain margin that this log calls for

    @property
    def shortfall(self) -> float:
        """The factor by which the loop misses what is required of it, or 1."""
        margins = LEAST_DELAY_MARGIN / self.margins.delay, self.needed_gain / self.tolerated_gain
        return max(1.0, *margins, LEAST_PHASE_MARGIN / self.margins.phase, self.roughness / ROUGHEST)

    @property
    def tolerated_gain(self) -> float:
        """The gain margin, or less where the small-gain theorem allows less for a tick of lag as well."""
        return min(self.margins.gain_up, 1 + 1 / self.peak)

    def cost(self, tracked: NDArray[np.bool_]) -> float:
        """The error, which is worth cutting only while it falls faster than fragility and roughness grow."""
        error, fragility = np.exp(np.mean(np.log(self.error[tracked]))), 1 + UNSEEN_LAG * self.peak
        penalty = fragility * np.hypot(CALM, self.roughness) ** 0.25 * min(self.shortfall, 1e6) ** STRICTNESS
        return float(np.nan_to_num(error * max(1, self.response / SLOW) ** 2 * penalty, nan=np.inf))


def linearise(model: Model, data: Transitions) -> Array:
    """How the next state depends on the window, (points, n, window), at points spread over the log."""
    z = data.windows(model.features.history)[0]
    return Dynamics(model).jacobians(np.ascontiguousarray(z[:: len(z) // POINTS + 1]))


class Tuner:
    """Weighs each signal by 1 / size², which is Bryson's rule.

    An input's size is half its range. A state's is how far steps of that size move it within the response
    time, so that a position and its rate, or a heavy joint and a light one, are all corrected about as fast.
    Only the states in `track` get a weight. Without it all do but the `undriven` ones, and `tracked` marks
    those that can rest at a chosen value, which of a mechanism only its `positions` do.
    """

    def __init__(
        self,
        model: Model,
        data: Transitions,
        undriven: NDArray[np.bool_],
        track: Sequence[int] | None,
        positions: Sequence[int] = (),
    ) -> None:
        self._n, self._m = n, m = data.x.shape[1], data.u.shape[1]
        slopes = linearise(model, data)
        self._input_size, self._state_size = np.split(model.features.half_range, [m])
        # From here on, every signal is in units of its half range.
        self._slopes = (
            slopes * np.resize(model.features.half_range, model.features.window) / self._state_size[:, None]
        )
        typical = np.median(slopes, axis=0).reshape(n, -1, m + n)
        acting = np.linalg.norm(typical[:, :, :m] / model.step_size[:, None, None], axis=0).argmax(axis=0)
        self._delay, self.possible_gain = int(acting.max()), possible_gain(model, data, typical)
        self._noise = np.sqrt(model.noise[0] + model.noise[1]) / self._state_size
        if track:
            self.tracked = np.isin(np.arange(n), track)
            self._importance = self.tracked * 1.0
        else:
            held = model.features.held(self._slopes.mean(axis=0))
            self.tracked = self._can_rest(held, model.step_size / self._state_size, undriven)
            if self.tracked[list(positions)].any():
                self.tracked &= np.isin(np.arange(n), positions)
            self._importance = np.where(self.tracked, 1.0, MINOR_WEIGHT * ~undriven)
        self._loop = Loop(
            model, data, slopes, _moves(data, self.tracked & ~np.isin(np.arange(n), model.features.angles))
        )
        turns = np.diff(data.u, 2, axis=0)[data.follows[1:-1] & data.follows[2:]]
        self._roughness = np.sqrt(np.mean(turns**2, axis=0)) if turns.any(axis=0).all() else self._input_size

    def tunings(self) -> list[Tuning]:
        """Every response with every inflation, the best first."""
        loop, found = self._loop, []
        observers = [loop.observer(inflation) for inflation in INFLATIONS]
        needed = float(np.clip(self.possible_gain, *GAIN_MARGINS))
        for response in RESPONSES:
            Q = self._importance / (self._reach(self._delay + response) * self._state_size) ** 2
            W = (response / EVEN_RESPONSE / self._input_size) ** 2
            horizons = [self._delay + each for each in HORIZONS if each >= 2 * response]
            regulator = loop.regulator(Q, W, horizons)
            for inflation, observer in zip(INFLATIONS, observers, strict=True):
                T = loop.sensitivity(regulator, observer)
                peak = np.max(np.abs(T.diagonal(0, 1, 2)).max(axis=1) * FREQUENCIES) + 1e-300
                roughness = np.max(loop.roughness(regulator, observer) / self._roughness)
                error = loop.error(regulator, observer)
                analysis = margins(T), error, peak, roughness
                found.append(Tuning(response, Q, W, regulator.horizon, inflation, *analysis, needed))
        return sorted(found, key=lambda each: each.cost(self.tracked))

    def _reach(self, ticks: int) -> Array:
        """How far steps of the inputs move each state within `ticks`, at a typical place in the log."""
        n, m = self._n, self._m
        z, reach = np.zeros((len(self._slopes), self._slopes.shape[2], m)), self._noise
        for _ in range(ticks):
            z[:, :m] = np.eye(m)
            moved = np.clip(self._slopes @ z, -1e6, 1e6)  # an unstable plant's response stays finite
            z = np.roll(z, m + n, axis=1)
            z[:, m : m + n] = moved
            reach = np.maximum(reach, np.median(np.linalg.norm(moved, axis=2), axis=0))
        return reach

    def _can_rest(self, held: Array, step_size: Array, undriven: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The states that differ between the model's equilibria: positions, but not their rates."""
        n, m = self._n, self._m
        drift = (held - np.eye(n, m + n, m)) / step_size[:, None]
        drift[undriven] = np.eye(n, m + n, m)[undriven]
        _, speeds, directions = np.linalg.svd(drift)
        # There are m directions of equilibria, or more, as for the pose of a wheeled base.
        share = np.linalg.norm(directions[np.count_nonzero(speeds > STILL) :, m:], axis=0)
        return share >= RESTS * share.max()


def _moves(data: Transitions, tracked: NDArray[np.bool_]) -> Array:
    """The smoothed changes (k, m) of the log's inputs, less those that holding the states explains."""
    u, x = (each - each.mean(axis=0) for each in (data.u, data.x[:, tracked]))
    holding = np.linalg.lstsq(x, u, rcond=None)[0]
    changes = np.diff(u, axis=0) - np.diff(x, axis=0) @ holding
    # Unordered rows show no motion, so there the inputs are taken to cross their range in a hundred ticks.
    guess = np.random.default_rng(0).standard_normal(changes.shape) * np.ptp(u, axis=0) / 100
    return gaussian_filter1d(np.where(data.follows[1:, None], changes, guess), SMOOTHING, axis=0)
