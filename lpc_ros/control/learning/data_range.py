"""The range of the data, which grows with each transition that is offered to the pool."""

from __future__ import annotations

from operator import le

import numpy as np

from lpc_ros.control.learning._dynamics import GROWTH, Dynamics  # type: ignore[attr-defined]
from lpc_ros.control.learning.model import Model
from lpc_ros.control.transitions import Array

MARGIN = 0.05  # share of a variable's range by which it may pass the data before it counts as outside
LEAST_REACH = 0.05  # from the middle of the range, for a variable that hardly moved in the data


class DataRange:
    """Keeps `model.features.low` and `high` around the windows z = [u, x, ...], at first those of `z`."""

    def __init__(self, model: Model, z: Array) -> None:
        features, self._dynamics = model.features, Dynamics(model)
        self._features, self._count = features, len(features.centre)
        inputs, past = features.roles()
        self._states = ~inputs & ~past
        used = model.terms[model.fitted[:, self._count :] != 0]
        powers = (used[:, :, None] == np.arange(self._count)).sum(axis=1).max(axis=0, initial=2)
        self._reach = (GROWTH ** (1 / powers) - 1) / 2  # in ranges; beyond it the model holds its products
        self._seen_low, self._seen_high = features.low.copy(), features.high.copy()
        self._last_within = b""
        self._widen(self.variables(z))

    def variables(self, z: Array) -> Array:
        """The model's variables (k, count) of the windows z (k, d). They span ±1 in the log."""
        return self._dynamics.regressors(z, 0)[:, : self._count]

    def include(self, z: Array) -> None:
        """Widen the range to take in the window z (d,)."""
        if not self._within(z):
            self._widen(self.variables(z[None]))

    def outside(self, z: Array) -> bool:
        """Whether the present state in the window z (d,) is beyond the range by more than `MARGIN`."""
        if self._within(z):
            return False
        low, high = self._seen_low, self._seen_high
        reach = np.maximum((0.5 + MARGIN) * (high - low), LEAST_REACH)
        return not (abs(self.variables(z[None])[0] - (low + high) / 2) <= reach)[self._states].all()

    def _within(self, z: Array) -> bool:
        """The usual case, on lists because they compare faster than small arrays."""
        key = z.tobytes()
        if key != self._last_within:  # a tick asks about its window, and the next tick includes the same one
            (values,) = self._dynamics.regressors(z[None], 0).tolist()
            if not (all(map(le, self._low, values)) and all(map(le, values, self._high))):
                return False
            self._last_within = key
        return True

    def _widen(self, variables: Array) -> None:
        """The model's range takes only values at which its products were not held, and so were tested."""
        low, high = self._features.low, self._features.high
        reach = self._reach * (high - low)
        tested = np.where((low - reach <= variables) & (variables <= high + reach), variables, low)
        np.minimum(low, tested.min(axis=0), out=low)
        np.maximum(high, tested.max(axis=0), out=high)
        np.fmin(self._seen_low, variables.min(axis=0), out=self._seen_low)
        np.fmax(self._seen_high, variables.max(axis=0), out=self._seen_high)
        self._low, self._high = low.tolist(), high.tolist()
