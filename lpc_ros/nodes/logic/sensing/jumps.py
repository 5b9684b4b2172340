"""Readings that cannot be true, such as the zeros of a second publisher or of a driver that reconnects."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lpc_ros.control.cost import wrap
from lpc_ros.control.transitions import Array
from lpc_ros.nodes.logic.sensing.states import Sample

JUMP = 5.0  # times the largest change per tick in the data
IDLE = 0.1  # share of the fastest position's change that is allowed to one that hardly moved in the data
LASTING = 1.5  # periods for which readings must agree on a new place before it is believed


class JumpCheck:
    """Finds positions that change faster than the plant can move, and whole states that drop to zero.

    Other states are left to the controller's filter, since an impact does make a velocity jump. A jump that
    lasts is believed, as after a new localisation, unless the positions have jumped to exactly zero.
    """

    def __init__(self, steps: Array, positions: NDArray[np.bool_], dt: float, angles: Sequence[int]) -> None:
        """`steps` (n,) are the largest changes per tick in the data, and `positions` (n,) marks those."""
        steps = np.maximum(steps, IDLE * steps[positions].max(initial=0) * positions)
        self._bound = np.where(steps > 0, JUMP * steps, np.inf)
        self._positions, self._dt, self._angles = positions, dt, angles
        self._believed: deque[Sample] = deque(maxlen=2)
        self._doubted: deque[Sample] = deque(maxlen=2)
        self._doubted_since = 0.0

    def check(self, sample: Sample) -> tuple[int, float] | None:
        """The state that makes `sample` impossible and the size of its jump, or None to believe it."""
        if self._believed and np.count_nonzero(jumped := self._jumps(self._believed, sample)):
            zero = sample.x == 0
            checked = self._positions | zero.all()
            if (jumped := jumped & checked).any():
                if self._blank(zero, jumped) or not self._lasts(sample, checked):
                    i = int(jumped.argmax())
                    return i, float(wrap(sample.x - self._believed[-1].x, self._angles)[i])
                self._believed = self._doubted.copy()
        self._believed.append(sample)
        self._doubted.clear()
        return None

    def _blank(self, zero: NDArray[np.bool_], jumped: NDArray[np.bool_]) -> bool:
        """Whether all positions are zero, or several have jumped there. One alone may be a closed gripper."""
        zero, jumped = zero[self._positions], jumped[self._positions]
        return bool(jumped.any() and (zero.all() or (zero & jumped).sum() > 1))

    def _lasts(self, sample: Sample, checked: NDArray[np.bool_]) -> bool:
        """Whether the doubted readings before `sample` agree with it, and have done so for long enough."""
        doubted = self._doubted
        if not doubted or (checked & self._jumps(doubted, sample)).any():
            self._doubted_since = doubted[-1].time if doubted else sample.time
        elif len(doubted) > 1 and sample.time - self._doubted_since >= LASTING * self._dt:
            return True
        doubted.append(sample)
        return False

    def _jumps(self, track: deque[Sample], sample: Sample) -> NDArray[np.bool_]:
        """The states that are neither near the last of `track` nor near where it was heading."""
        first, last, bound = track[0], track[-1], self._bound
        move = wrap(sample.x - last.x, self._angles)
        jumped: NDArray[np.bool_] = np.abs(move) > bound
        if np.count_nonzero(jumped) and last.time > first.time:
            speed = wrap(last.x - first.x, self._angles) / (last.time - first.time)
            jumped &= np.abs(move - speed * (sample.time - last.time)) > bound
        return jumped
