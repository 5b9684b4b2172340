"""Online learning: the filter that follows the plant, and the pool that remembers it."""

from __future__ import annotations

import numpy as np

from lpc_ros.control.learning._filter import Filter
from lpc_ros.control.learning.fit import fit
from lpc_ros.control.learning.model import Model
from lpc_ros.control.learning.pool import Pool
from lpc_ros.control.settings import Settings
from lpc_ros.control.transitions import Array, Transitions

EVIDENT = 2.0  # standard deviations from none at which the log is taken to have shown an effect


def _resume(settings: Settings, data: Transitions) -> Model | None:
    """The model that came with `data`, if it was learned for the same signals and settings."""
    if data.learned is None:
        return None
    model = Model.from_arrays(data.learned)
    found = model.features.n, model.features.m, model.features.history, tuple(model.features.angles)
    return model if found == (data.x.shape[1], data.u.shape[1], settings.history, settings.angles) else None


class Learner:
    """Keeps a `model` and a `pool`, at first from `data`, then from the transitions that `filter` sees."""

    def __init__(self, settings: Settings, data: Transitions) -> None:
        self._names, self._learns = data[:0], settings.learn_online
        self._keeps_all = settings.pool_policy == "fifo"
        self._refreshes = self._learns and settings.pool_refresh and not self._keeps_all
        if model := _resume(settings, data):
            z, x_next = data.windows(settings.history)
        else:
            model, z, x_next = fit(data, settings.history, settings.angles)
        self.model, self.pool = model, Pool(settings, model, z, x_next)
        # Each input's clearest effects may not be unlearned.
        guarded = model.certainty >= np.maximum(0.5 * model.certainty.max(axis=0), EVIDENT)
        self.filter = Filter(model, guarded, self._learns, self._learns or settings.offset_free)

    def observe(self, x: Array) -> Array | None:
        """Take in a measured state (n,). Returns the error of its prediction, if there was one."""
        estimator = self.filter
        estimator.observe(x)
        if not estimator.predicted:
            return None
        if self._learns and (estimator.ordinary or self._keeps_all):
            self.pool.offer(estimator.measured_array)
        return estimator.error_array.copy()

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
