"""The noise model of a log: sensor noise, state noise, and a load that drifts as a random walk.

The error of a one-step prediction from measured states is then

    r_k = sensor noise_k+1 - A sensor noise_k + state noise_k + load_k

and its differences r_k+1 - r_k are free of the load's level, and correlated over a few ticks only.
"""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky_banded
from scipy.linalg.lapack import dtbtrs

from lpc_ros.control.transitions import Array

SENSOR_SHARES = (0.0, 0.5, 0.9, 0.99)  # of sensor plus state noise
LOAD_RATIOS = (0.0, *np.logspace(-4, 2, 7))  # load noise over sensor plus state noise
BANDS = 40  # of frequency, in which the errors' spectrum is averaged
ROUNDS = 60  # of the likelihood's fixed-point iteration


class Whitener:
    """Makes one state's errors independent, taking A as 1. `follows` (k,) says which rows continue a run."""

    def __init__(self, follows: NDArray[np.bool_], sensor: float, load: float) -> None:
        variance, link = 1 + sensor, -sensor * follows[1:]  # of r_k, and between r_k and r_k+1
        bands = np.zeros((3, len(link)))
        bands[0] = 2 * variance - 2 * link + load
        bands[1, :-1] = link[:-1] + link[1:] - variance
        bands[2, :-2] = -link[1:-1]
        self._root = cholesky_banded(bands, lower=True, check_finite=False)
        self._log_determinant = 2 * np.log(self._root[0]).sum()

    def __call__(self, rows: Array) -> Array:
        """Rows (k, columns) as k - 1 whitened ones."""
        return dtbtrs(self._root, np.asfortranarray(np.diff(rows, axis=0)), uplo="L", overwrite_b=True)[0]

    def deviance(self, errors: Array, regressors: Array | None = None) -> Array:
        """-2 log likelihood of each column of `errors`, at its best scale and fit by `regressors`."""
        white = self(errors)
        if regressors is not None:
            columns = self(regressors)
            white = white - columns @ least_squares(columns.T @ columns, columns.T @ white)
        return len(white) * np.log(np.sum(white**2, axis=0) + 1e-300) + self._log_determinant


def whiteners(follows: NDArray[np.bool_]) -> list[Whitener]:
    """The noise models to choose from. The first is white noise, all that unordered samples can show."""
    ratios = itertools.product(SENSOR_SHARES, LOAD_RATIOS) if follows.any() else [(0.0, 0.0)]
    return [Whitener(follows, sensor, load) for sensor, load in ratios]


def likeliest(models: list[Whitener], errors: Array, regressors: Array | None = None) -> NDArray[np.intp]:
    """For each column of `errors`, the index of the noise model with the least deviance."""
    return np.array([each.deviance(errors, regressors) for each in models]).argmin(axis=0)


def least_squares(gram: Array, moments: Array) -> Array:
    """Solve normal equations, or a stack of them, with a ridge just wide enough for dependent columns."""
    ridge = (1e-10 * gram + 1e-300) * np.eye(gram.shape[-1])
    return np.asarray(np.linalg.solve(gram + ridge, moments), dtype=float)


def noise_levels(errors: Array, slopes: Array) -> Array:
    """The variances (3, n) of sensor, state and load noise that best explain successive `errors` (k, n).

    `slopes` (lags, n, n) is A: how the next state depends on the present and past ones. It tells the states'
    noises apart, as when a poor speed sensor spoils the prediction of a position. This maximises Whittle's
    likelihood, by the multiplicative updates that keep variances positive.
    """
    scale = np.diff(errors, axis=0).std(axis=0)
    changes, n = np.diff(errors, axis=0) / scale, len(scale)
    taper = np.sin(np.linspace(0, np.pi, len(changes) + 2)[1:-1])
    spectrum = np.fft.rfft(changes * taper[:, None], axis=0) / np.linalg.norm(taper)
    edges = np.unique(np.geomspace(1, len(spectrum), BANDS + 1).round().astype(int))
    bands = [spectrum[a:b] for a, b in itertools.pairwise(edges)]
    counts, energy = np.diff(edges), np.array([band.T @ band.conj() for band in bands])
    turn = np.exp(1j * np.pi * (edges[:-1] + edges[1:] - 1) / len(changes))[:, None, None]

    # Each noise source adds its variance times g gᴴ to a band's spectrum, where g is a column of `paths`.
    sensor = turn * np.eye(n) - sum(a * scale / scale[:, None] * turn**-lag for lag, a in enumerate(slopes))
    paths = np.concatenate([(turn - 1) * sensor, (turn - 1) * np.eye(n), turn * np.eye(n)], axis=2)
    levels = np.ones(3 * n)
    for _ in range(ROUNDS):
        whitened = np.linalg.solve((paths * levels) @ paths.conj().transpose(0, 2, 1), paths)
        found = np.sum(whitened.conj() * (energy @ whitened), axis=(0, 1)).real
        expected = counts @ np.sum(paths.conj() * whitened, axis=1).real
        levels = np.maximum(levels * found / expected, 1e-10)
    return levels.reshape(3, n) * scale**2
