"""The paper's data pool S: the transitions that the controller remembers."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lpc_ros.control.learning._dynamics import Dynamics
from lpc_ros.control.learning.model import Model
from lpc_ros.control.learning.retention import FirstInFirstOut, Informative
from lpc_ros.control.settings import POOL_CAP, POOL_ROOM, Settings
from lpc_ros.control.transitions import Array

BATCH = 16  # offers that are judged together, which costs hardly more than judging one
MARGIN = 0.05  # share of a state's range by which it may pass the data before it counts as outside


def leverage_sample(points: Array, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """Indices of `count` rows, drawn by leverage, so that the few lively moments of a long log are kept."""
    centred = points - points.mean(axis=0)
    leverage = np.sum((centred @ np.linalg.pinv(centred.T @ centred)) * centred, axis=1)
    chance = leverage + leverage.mean()
    return np.sort(rng.choice(len(points), count, replace=False, p=chance / chance.sum()))


class Pool:
    """At most `capacity` windows z = [u, x, ...] with their next states, at first from `z` and `x_next`.

    Offers wait until `BATCH` of them have gathered or the pool is read. `version` changes whenever the
    contents do.
    """

    def __init__(self, settings: Settings, model: Model, z: Array, x_next: Array) -> None:
        informative, features = settings.pool_policy == "informative", model.features
        self._m, self._width, self._window = features.m, features.m + features.n, features.window
        self.capacity = settings.pool_size or min(len(z) + POOL_ROOM * informative, POOL_CAP)
        if len(z) > self.capacity:
            scaled = z / np.maximum(z.std(axis=0), 1e-300)
            kept = leverage_sample(scaled, self.capacity, np.random.default_rng(settings.seed))
            z, x_next = z[kept], x_next[kept]
        noise = model.usual_miss
        self._dynamics, self._tolerance = Dynamics(model), np.maximum(noise, 2e-3 * model.step_size)
        for window in z:
            self._dynamics.take_in(window)
        self._present = np.r_[: self._width, self._window : len(features.centre)]  # of the model's variables
        # Samples that differ by little more than noise would teach the feedback law instead of the plant.
        spacing = np.clip(10 * np.max(noise / features.half_range[self._m :]), 0.02, 0.5)
        self._policy = (
            Informative(self._points(z), self.capacity, spacing)
            if informative
            else FirstInFirstOut(len(z), self.capacity)
        )
        self._z = np.zeros((self.capacity, self._window))
        self._x_next, self._residual = np.zeros((2, self.capacity, features.n))
        self._write(slice(len(z)), z, x_next)
        self._size, self._version = len(z), 0
        self._offers, self._waiting = np.zeros((BATCH, self._width + self._window)), 0

    def offer(self, window: Array) -> None:
        """Offer the transition in [u_k+1, x_k+1, u_k, x_k, ...]. The data's range takes it in at once."""
        self._dynamics.take_in(window)
        self._offers[self._waiting] = window
        self._waiting += 1
        if self._waiting == BATCH:
            self._take_offers()

    def outside(self, window: Array) -> bool:
        """Whether the state in [u_k, x_k, ...] is beyond the range of the data, where the model needs one."""
        return self._dynamics.outside(window, MARGIN)

    def __len__(self) -> int:
        self._take_offers()
        return self._size

    @property
    def version(self) -> int:
        self._take_offers()
        return self._version

    @property
    def z(self) -> Array:
        return self._z[: len(self)]

    @property
    def u(self) -> Array:
        return self.z[:, : self._m]

    @property
    def x(self) -> Array:
        return self.z[:, self._m : self._width]

    @property
    def x_next(self) -> Array:
        return self._x_next[: len(self)]

    def follow_model(self) -> None:
        """If the plant has changed by more than its noise, move each next state by what has been learned."""
        now = self._dynamics.next_states(self.z) + self._residual[: len(self)]
        change = (now - self.x_next) / self._tolerance
        if np.einsum("ij,ij->j", change, change).max() > len(self):
            self.x_next[:] = now
            self._version += 1

    def _points(self, z: Array) -> Array:
        """Windows are compared by their present inputs and states, in the model's units."""
        return self._dynamics.regressors(z, 0)[:, self._present]

    def _take_offers(self) -> None:
        if not self._waiting:
            return
        offers, self._waiting = self._offers[: self._waiting], 0
        z = np.ascontiguousarray(offers[:, self._width :])
        if kept := self._policy.admit(self._points(z)):
            taken = {row: i for i, row in kept}  # a row may have been taken twice
            chosen = list(taken.values())
            self._write(list(taken), z[chosen], offers[chosen, self._m : self._width])
            self._size, self._version = max(self._size, max(taken) + 1), self._version + len(kept)

    def _write(self, rows: slice | list[int], z: Array, x_next: Array) -> None:
        """The residual is what the model misses of each row now, and `follow_model` preserves it."""
        self._z[rows], self._x_next[rows] = z, x_next
        self._residual[rows] = x_next - self._dynamics.next_states(z)
