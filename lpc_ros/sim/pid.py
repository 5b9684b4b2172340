"""The PID that the paper sets against its controller on Van der Pol."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike


@dataclass
class Pid:
    """u = -Kp e - Ki sum(e) - Kd (e - previous e), with e = x - r and gains of shape (m, n), per tick.

    The defaults are the paper's gains.
    """

    kp: ArrayLike = ((0.9, 0.8),)
    ki: ArrayLike = ((0.5, 0.5),)
    kd: ArrayLike = ((0.01, 0.01),)
    _total: np.ndarray | float = field(default=0.0, init=False)
    _previous: np.ndarray | float = field(default=0.0, init=False)

    def step(self, x: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """The command for state `x`. Of a preview, only the first row is used."""
        error = x - np.atleast_2d(reference)[0]
        self._total = self._total + error
        change, self._previous = error - self._previous, error
        return -(np.dot(self.kp, error) + np.dot(self.ki, self._total) + np.dot(self.kd, change))
