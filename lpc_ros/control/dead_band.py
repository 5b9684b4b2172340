"""A dead band for position servos. Without it, integral action and static friction make a joint hunt."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lpc_ros.control.learning.model import Model
from lpc_ros.control.transitions import Array

WIDTH = 8.0  # standard deviations of the noise, which is about two counts of an encoder
STILL = 8  # ticks for which a reading must stay the same; a sensor with real noise never does


class DeadBand:
    """Leaves a target as it is while its joint stands near its reference, over the whole preview."""

    def __init__(self, model: Model, servo_states: Sequence[int]) -> None:
        self._servos = [(i, j) for i, j in enumerate(servo_states) if j >= 0]
        self._width = (WIDTH * np.sqrt(model.noise.sum(axis=0))).tolist()
        self._last, self._still = [np.nan] * len(self._width), [0] * len(self._width)

    def apply(self, command: Array, previous: Array, x: Array, preview: Array) -> Array:
        """The `command` (m,), with the `previous` one's entries for the joints that rest."""
        readings, resting = x.tolist(), []
        for i, j in self._servos:
            self._still[j] = self._still[j] + 1 if readings[j] == self._last[j] else 0
            if self._still[j] >= STILL and (np.abs(preview[:, j] - readings[j]) <= self._width[j]).all():
                resting.append(i)
        self._last = readings
        if resting:
            command = command.copy()
            command[resting] = previous[resting]
        return command
