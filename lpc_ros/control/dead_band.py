"""A dead band for position servos. Without it, integral action and static friction make a joint hunt."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from lpc_ros.control.transitions import Array

COUNTS = 2.5  # of the encoder; a joint that breaks away slips by about as much
STILL = 8  # ticks for which a reading must stay the same; a sensor with real noise never does


class DeadBand:
    """Leaves a target as it is while its joint stands near its reference, over the whole preview.

    A count is the smallest change that the joint's reading has made.
    """

    def __init__(self, servo_states: Sequence[int]) -> None:
        self._servos = [(i, j) for i, j in enumerate(servo_states) if j >= 0]
        self._last, self._count = [math.nan] * len(servo_states), [math.inf] * len(servo_states)
        self._still = [0] * len(servo_states)

    def apply(self, command: Array, previous: Array, x: Array, preview: Array) -> Array:
        """The `command` (m,), with the `previous` one's entries for the joints that rest."""
        readings, resting = x.tolist(), []
        for i, j in self._servos:
            reading, change = readings[j], abs(readings[j] - self._last[i])
            self._last[i], self._still[i] = reading, self._still[i] + 1 if change == 0 else 0
            if 0 < change < self._count[i]:
                self._count[i] = change
            if self._still[i] >= STILL and (width := COUNTS * self._count[i]) < math.inf:
                # A target that has wound up against a block must be free to come back.
                unwinds = abs(previous[i] - reading) - abs(command[i] - reading) > width
                if not unwinds and (np.abs(preview[:, j] - reading) <= width).all():
                    resting.append(i)
        if resting:
            command = command.copy()
            command[resting] = previous[resting]
        return command
