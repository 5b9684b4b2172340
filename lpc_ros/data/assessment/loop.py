"""The closed loop in the frequency domain: its stability margins, and how it answers what the log holds.

Near one point of the log the controller is a Kalman filter and a linear-quadratic regulator on
s = [x_k, u_k-1, x_k-1, ..., load], with s⁺ = A s + B u + E d. A miss d of the model reaches the input through
the filter's innovations, so the two are analysed apart and then multiplied. Signals are in half-ranges.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.signal.windows import tukey

from lpc_ros.control.cost import wrap
from lpc_ros.control.learning._dynamics import Dynamics
from lpc_ros.control.learning.learner import filter_noise
from lpc_ros.control.learning.model import Model
from lpc_ros.control.transitions import Array, Transitions

Response = NDArray[np.complex128]  # (frequencies, outputs, inputs)

EDGES = np.geomspace(0.003, np.pi, 49)  # rad per tick, of the bands of frequency
FREQUENCIES = np.sqrt(EDGES[1:] * EDGES[:-1])
SETTLED = 0.1  # share by which a longer horizon may still change the gain
_Z = np.exp(1j * FREQUENCIES)[:, None, None]


@dataclass(frozen=True)
class Margins:
    """Of the worst loop, opened at one input at a time. Infinite where no change would make it unstable."""

    gain_up: float  # factor by which the input's effect may grow
    gain_down: float  # and by which it may shrink
    phase: float  # degrees
    delay: float  # ticks
    crossover: float  # rad per tick, of the fastest loop


@dataclass(frozen=True)
class Regulator:
    horizon: int
    state: Response  # s over a correction of its estimate
    input: Response  # u over the same
    lag: Array  # (n,): the RMS error that move suppression costs on the log's motion


@dataclass(frozen=True)
class Observer:
    correction: Response  # of the estimate of s, over d
    residual: Response  # x less its estimate, over d


class Loop:
    """The loop around `model`, at the point of `data` where its slopes (points, n, window) are most typical.

    `moves` (k, m) are the changes of the inputs that the log's motion needs, which move suppression resists.
    """

    def __init__(self, model: Model, data: Transitions, slopes: Array, moves: Array) -> None:
        f = model.features
        self.n, self.m = n, m = f.n, f.m
        self._model, self.input_size, self.state_size = model, f.half_range[:m], f.half_range[m:]
        slopes = slopes * np.resize(f.half_range, f.window) / self.state_size[:, None]
        steps = (slopes - np.median(slopes, axis=0)) * (self.state_size / model.step_size)[:, None]
        typical = slopes[np.abs(steps).sum(axis=(1, 2)).argmin()]
        width = max(f.window, n + 2 * m)  # of [u, s] without the load
        step = np.zeros((width - m + n, width + n))
        step[:n, : f.window], step[:n, width:], step[-n:, width:] = typical, np.eye(n), np.eye(n)
        step[n:-n, :width] = np.eye(width - m - n, width)
        self.B, self.A = step[:, :m], step[:, m:]
        self._plant = _resolvent(self.A[:-n, :-n], self.B[:-n])[:, :n] / _Z  # x over u
        # A change of the input by w acts like the miss `_input_miss` w.
        taps = typical.reshape(n, -1, m + n)[:, :, :m]
        self._input_miss = sum(taps[:, lag] * _Z**-lag for lag in range(f.history + 1))
        z, x_next = data.windows(f.history)
        self._misses = _spectrum(wrap(x_next - Dynamics(model).next_states(z), f.angles) / self.state_size)
        self._moves = _spectrum(moves / self.input_size)

    def regulator(self, Q: Array, W: Array, horizons: Sequence[int]) -> Regulator:
        """For the diagonal weights Q on x and W on the change of u, by the Riccati recursion.

        It has the first of the `horizons` whose gain is near that of the next. A plant that must first move
        the wrong way, or that is steered through its heading, needs a long one.
        """
        n, m, A, B = self.n, self.m, self.A, self.B
        Q, W = Q * self.state_size**2, W * self.input_size**2
        previous = np.eye(m, len(A), n)
        gains: list[np.ndarray] = []
        value = stage = np.diag(np.pad(Q, (0, len(A) - n)))
        for ticks in range(1, horizons[-1] + 1):
            K = np.linalg.solve(np.diag(W) + B.T @ value @ B, B.T @ value @ A - W[:, None] * previous)
            closed, move = A - B @ K, K + previous
            value = stage + move.T * W @ move + closed.T @ value @ closed
            if ticks in horizons:
                if gains and np.linalg.norm((K - gains[-1])[:, :-n]) < SETTLED * np.linalg.norm(K[:, :-n]):
                    break
                gains.append(K)
        K, closed = gains[-1], A - B @ gains[-1]
        both = _resolvent(closed.T, np.hstack([np.eye(len(A), n), -K.T])).transpose(0, 2, 1)
        # With a preview, the plan departs from the motion as far as that saves more in moves than it costs.
        P, change = self._plant, 1 - 1 / _Z
        curvature = P.conj().transpose(0, 2, 1) * Q @ P + np.abs(change) ** 2 * np.diag(W)
        lag = P @ np.linalg.solve(curvature, change.conj() * np.diag(W))
        return Regulator(
            horizons[len(gains) - 1], both[:, :n], both[:, n:], _rms(lag, self._moves) * self.state_size
        )

    def observer(self, inflation: float) -> Observer:
        """The steady Kalman filter, by the doubling algorithm."""
        n, size = self.n, len(self.A)
        sensor, state, load = filter_noise(self._model, inflation) / self.state_size**2
        A, P = self.A.T, np.diag(np.r_[state, np.zeros(size - 2 * n), load])
        G = np.diag(np.pad(1 / sensor, (0, size - n)))
        for _ in range(12):
            solved = np.linalg.solve(np.eye(size) + G @ P, np.hstack([A, G]))
            A, G, P = A @ solved[:, :size], G + A @ solved[:, size:] @ A.T, P + A.T @ P @ solved[:, :size]
        gain = np.linalg.solve(P[:n, :n] + np.diag(sensor), P[:n]).T
        innovation = _resolvent(self.A - self.A @ gain @ np.eye(n, size), np.eye(size, n))[:, :n] / _Z
        return Observer(gain @ innovation, (np.eye(n) - gain[:n]) @ innovation)

    def sensitivity(self, regulator: Regulator, observer: Observer) -> Response:
        """The complementary sensitivity at the inputs, T = L (1 + L)⁻¹."""
        return -regulator.input @ observer.correction @ self._input_miss

    def error(self, regulator: Regulator, observer: Observer) -> Array:
        """The RMS tracking error (n,) under the misses and on the motion of the log."""
        answer = regulator.state @ observer.correction + observer.residual
        return np.hypot(_rms(answer, self._misses) * self.state_size, regulator.lag)

    def roughness(self, regulator: Regulator, observer: Observer) -> Array:
        """The RMS second difference (m,) that feedback adds to each input under those misses."""
        answer = (1 - 1 / _Z) ** 2 * regulator.input @ observer.correction
        return _rms(answer, self._misses) * self.input_size


def margins(T: Response) -> Margins:
    """From the Nyquist plot of each input's loop, with the other loops closed."""
    T = T.diagonal(0, 1, 2).T
    L = T / (1 - T)
    size, angle = np.log(np.abs(L) + 1e-300), np.unwrap(np.angle(-L))
    gains = np.exp(-_where_zero(np.sin(angle), np.where(np.cos(angle) > 0, size, np.nan)))
    gains = np.append(gains, -1 / L[L[:, -1].real < 0, -1].real)  # the plot ends on the real axis
    lags = _where_zero(size, angle) % (2 * np.pi)
    crossovers = _where_zero(size, np.broadcast_to(FREQUENCIES, size.shape))
    return Margins(
        float(gains[gains > 1].min(initial=np.inf)),
        float((1 / gains[gains < 1]).min(initial=np.inf)),
        float(np.degrees(np.minimum(lags, 2 * np.pi - lags).min(initial=np.inf))),
        float((lags / crossovers).min(initial=np.inf)),
        float(crossovers.max(initial=0)),
    )


def _where_zero(signal: Array, values: Array) -> Array:
    """The `values` at which the rows of `signal` cross zero, by linear interpolation."""
    crosses = signal[:, :-1] * signal[:, 1:] < 0
    before, after = signal[:, :-1][crosses], signal[:, 1:][crosses]
    return (values[:, :-1][crosses] * after - values[:, 1:][crosses] * before) / (after - before)


def _resolvent(A: Array, B: Array) -> Response:
    """(I - A z⁻¹)⁻¹ B."""
    stack = np.broadcast_to(B, (len(_Z), *B.shape))
    return np.asarray(np.linalg.solve(np.eye(len(A)) - A / _Z, stack), dtype=complex)


def _spectrum(signals: Array) -> Response:
    """The covariance of the columns within each band."""
    taper = tukey(len(signals), 0.1)[:, None]
    lines = np.fft.rfft((signals - signals.mean(axis=0)) * taper, axis=0) * np.sqrt(2) / len(signals)
    edges = np.ceil(EDGES * len(signals) / (2 * np.pi)).astype(int)
    return np.array([lines[a:b].T @ lines[a:b].conj() for a, b in itertools.pairwise(edges)])


def _rms(response: Response, spectrum: Response) -> Array:
    return np.sqrt(np.abs(np.sum((response @ spectrum) * response.conj(), axis=(0, 2))))
