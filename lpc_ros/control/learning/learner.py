"""Online learning: the filter that follows the plant, and the pool that remembers it."""

from __future__ import annotations

import numpy as np

from lpc_ros.control.learning._filter import Filter
from lpc_ros.control.learning.fit import fit
from lpc_ros.control.learning.model import Model
from lpc_ros.control.learning.pool import Pool
from lpc_ros.control.settings import Settings
from lpc_ros.control.transitions import Array, Transitions

GATE = 4.0  # standard deviations beyond which an innovation is an outlier
LOAD_TIME = 10  # ticks over which a load is averaged, at least: a faster integral action costs the margins
WALK = 1e-4  # share of the way that the weights' covariance moves each tick, toward that of a changed plant


def _resume(settings: Settings, data: Transitions) -> Model | None:
    """The model that came with `data`, if it was learned for the same signals and settings."""
    if data.learned is None:
        return None
    model = Model.from_arrays(data.learned)
    f = model.features
    found = f.n, f.m, f.history, tuple(f.angles), model.invariant_states
    sizes = data.x.shape[1], data.u.shape[1], settings.history
    return model if found == (*sizes, settings.angles, tuple(sorted(settings.invariant_states))) else None


def filter_noise(model: Model, inflation: float) -> Array:
    """The noise levels (3, n) to filter with. Inflating the sensor's stands for the errors of the model."""
    noise = model.noise.copy()
    noise[0] += (inflation - 1) * noise.sum(axis=0)
    noise[1] = np.maximum(noise[1], LOAD_TIME**2 * noise[2])
    return noise


def changed_plant(model: Model) -> Array:
    """The variances (n, F) of a change of the plant: half of each weight."""
    return (model.fitted / 2) ** 2


class Learner:
    """Keeps a `model` and a `pool`, at first from `data`, then from the transitions that `filter` sees."""

    def __init__(self, settings: Settings, data: Transitions) -> None:
        self._names, self._learns = data[:0], settings.learn_online
        self._keeps_all = settings.pool_policy == "fifo"
        self._refreshes = self._learns and settings.pool_refresh and not self._keeps_all
        if model := _resume(settings, data):
            z, x_next = data.windows(settings.history)
        else:
            model, z, x_next = fit(data, settings.history, settings.angles, settings.invariant_states)
        self.model, self.pool = model, Pool(settings, model, z, x_next)
        self.tracks_load, self.inflation = self._learns or settings.offset_free, settings.noise_inflation
        noise = filter_noise(model, self.inflation)
        noise[2] *= self.tracks_load
        # Inflation also tempers outliers and the walk, or a loop that starts to shake would lose its margins.
        jump, walk = 1 / self.inflation, changed_plant(model) if self._learns else None
        self.filter = Filter(model, noise, GATE, jump, walk, WALK * jump**0.5)
        self._lags = settings.history + 1

    def remember(self, calm: int) -> None:
        """Offer the last transition to the pool, if all of it lies within the last `calm` ordinary ticks."""
        if self._learns and (calm > self._lags or self._keeps_all):
            self.pool.offer(self.filter.measured)

    def update_pool(self) -> None:
        """Bring the pool in line with the plant as it is now. First in, first out does so by itself."""
        if self._refreshes:
            self.pool.follow_model()

    def transitions(self) -> Transitions:
        """A copy of the pool, with the model."""
        self.update_pool()
        data = self._names.from_windows(self.pool.z, self.pool.x_next)
        data.learned = self.model.arrays()
        return data
