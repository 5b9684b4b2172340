"""The frequencies at which a log moved its inputs."""

from __future__ import annotations

import numpy as np
from scipy.signal import welch

from lpc_ros.control.transitions import Array, Transitions

BAND = (0.05, 0.99)  # shares of an input's variance that lie below the two ends of its band
SHORTEST = 16  # ticks of a run that has a spectrum
LONGEST = 2048  # ticks of one segment of Welch's method


def excited_bands(data: Transitions) -> Array:
    """The lowest and highest frequency (m, 2) of each input, in cycles per tick. NaN if unknown."""
    runs = [run for run in np.split(data.u, np.flatnonzero(~data.follows)[1:]) if len(run) >= SHORTEST]
    if not runs:
        return np.full((data.u.shape[1], 2), np.nan)
    size = min(max(map(len, runs)), LONGEST)
    power = sum(len(run) * welch(run, nperseg=min(len(run), size), nfft=size, axis=0)[1][1:] for run in runs)
    below = np.cumsum(power, axis=0)
    ends = np.column_stack([(below >= share * below[-1]).argmax(axis=0) + 1 for share in BAND]) / size
    return np.where(np.ptp(data.u, axis=0)[:, None] > 0, ends, np.nan)
