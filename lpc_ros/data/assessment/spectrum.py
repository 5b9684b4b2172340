"""The frequencies at which a log moved its inputs."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import welch

from lpc_ros.control.transitions import Array, Transitions

TAIL = 0.05  # share of an input's variance that lies beyond each end of its band
SHORTEST = 16  # ticks of a run that has a spectrum
LONGEST = 2048  # ticks of one segment of Welch's method


def excited_bands(data: Transitions, targets: ArrayLike = False) -> Array:
    """The lowest and highest frequency (m, 2) of each input, in cycles per tick. NaN if unknown.

    A small, fast change of a position's target is a large push, so the `targets` (m,) reach as high as their
    speeds do.
    """
    runs = [run for run in np.split(data.u, np.flatnonzero(~data.follows)[1:]) if len(run) >= SHORTEST]
    if not runs:
        return np.full((data.u.shape[1], 2), np.nan)
    size = min(max(map(len, runs)), LONGEST)
    power = sum(len(run) * welch(run, nperseg=min(len(run), size), nfft=size, axis=0)[1][1:] for run in runs)
    speeds = power * np.where(targets, np.sin(np.pi * np.fft.rfftfreq(size)[1:, None]) ** 2, 1)
    low, high = np.cumsum(power, axis=0), np.cumsum(speeds, axis=0)
    ends = (np.argmax([low >= TAIL * low[-1], high >= (1 - TAIL) * high[-1]], axis=1).T + 1) / size
    return np.where(np.ptp(data.u, axis=0)[:, None] > 0, ends, np.nan)
