"""Tells noise, a glitch and a lasting error apart, from the one-step prediction errors."""

from __future__ import annotations

from collections import deque

import numpy as np

from .transitions import Array

OUTLIER = 4.5  # standard deviations


class Monitor:
    """Watches the errors (n,) of successive transitions.

    `step_size` is the typical step of each state and `half_range` half its range in the data.
    """

    def __init__(self, history: int, step_size: Array, half_range: Array, noise: Array) -> None:
        self._touched = history + 2  # transitions that one bad measurement spoils
        self.patience = self._touched + 3  # outliers that make a lasting error
        self._negligible = 2e-3 * step_size
        self._plausible = 0.2 * step_size
        self._noise_cap = np.maximum(0.05 * half_range, 2 * noise)
        self.noise = noise.copy()  # standard deviation of the errors' tick-to-tick part
        self._jumps: deque[Array] = deque(maxlen=self.patience)
        self._last: Array | None = None
        self._bias = np.zeros(len(noise))
        self._outliers: deque[bool] = deque(maxlen=2 * self.patience)

    @property
    def suspect(self) -> bool:
        """Whether the latest transition may contain a glitch, if only among its regressors."""
        return any(list(self._outliers)[-self._touched :])

    def lasting(self, error: Array, variance: Array) -> bool:
        """Take in an error and its expected variance; true when errors have been too large for too long."""
        if self._last is not None:
            self._jumps.append(np.abs(error - self._last))
        self._last = error
        # Far from the data the expected error is huge, and must not excuse a glitch.
        variance = np.minimum(variance, np.maximum(self._plausible, 3 * self.noise) ** 2)
        usual = np.maximum(np.sqrt(variance), self._negligible)
        outlier = bool((np.abs(error) > OUTLIER * np.maximum(usual, self.noise)).any())
        self._outliers.append(outlier)

        if outlier and len(self._jumps) >= self.patience - 1:
            # A sensor that has turned noisy gives outliers too, but they jump about.
            self.noise = np.maximum(self.noise, np.minimum(np.median(self._jumps, axis=0), self._noise_cap))
            outlier = self._outliers[-1] = bool(
                (np.abs(error) > OUTLIER * np.maximum(usual, self.noise)).any()
            )
        elif self._jumps and not self.suspect:
            self.noise = np.minimum(self.noise + 0.05 * (0.9 * self._jumps[-1] - self.noise), self._noise_cap)
        if outlier:
            return sum(self._outliers) >= self.patience

        # Noise averages out of the running mean, but the regression's own misfit does not.
        self._bias += 0.1 * (error - self._bias)
        misfit = np.sqrt(np.maximum(variance - self.noise**2, 0))
        return bool((np.abs(self._bias) > 1.3 * self.noise + 3 * np.maximum(misfit, self._negligible)).any())

    def settle(self) -> None:
        """The model has taken in the lasting error: judge it afresh."""
        self._outliers.clear()
        self._bias[:] = 0
        self._last = None
