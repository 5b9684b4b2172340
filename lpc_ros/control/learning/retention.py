"""The two values of `pool_policy`: which row of the pool a new transition takes, if any."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from lpc_ros.control.transitions import Array


class FirstInFirstOut:
    """The paper's rule: once the pool is full, the oldest row gives way."""

    def __init__(self, size: int, capacity: int) -> None:
        self._added, self._capacity = size, capacity

    def admit(self, points: Array) -> list[tuple[int, int]]:
        """For each of the new points (k, d) that is kept, in order: its index, and the row that it takes."""
        first, self._added = self._added, self._added + len(points)
        return [(i, (first + i) % self._capacity) for i in range(len(points))]


class Informative:
    """Keeps the rows spread out, starting from `points` (size, d).

    A new point must be at least `spacing` from every row. In a full pool it replaces the row that is nearest
    to its own neighbour, if it stands further apart than that row does. Distances are stored squared.
    """

    def __init__(self, points: Array, capacity: int, spacing: float) -> None:
        self._size = size = len(points)
        self._spacing = spacing**2
        # |p - q|² = [p, 1]·[-2q, |q|²] + |p|², so one product compares many points with every row.
        self._columns = np.zeros((points.shape[1] + 1, capacity))
        self._columns[:-1, :size], self._columns[-1, :size] = -2 * points.T, (points * points).sum(axis=1)
        self._gap, self._neighbour = np.full(capacity, np.inf), np.zeros(capacity, dtype=np.intp)
        if size > 1:
            distance, index = cKDTree(points).query(points, k=2)
            self._gap[:size] = distance[:, 1] ** 2
            self._neighbour[:size] = np.where(index[:, 1] == np.arange(size), *index.T)

    def admit(self, points: Array) -> list[tuple[int, int]]:
        """As `FirstInFirstOut.admit`. The result is that of taking the points one at a time."""
        extended, norms = np.ones((len(points), len(self._columns))), np.einsum("ij,ij->i", points, points)
        extended[:, :-1] = points
        distances = extended @ self._columns[:, : self._size]
        nearest = distances.argmin(axis=1)
        gaps = distances[np.arange(len(points)), nearest] + norms
        kept: dict[int, int] = {}
        least = self._least_gap()
        for i, (gap, row) in enumerate(zip(gaps.tolist(), nearest.tolist(), strict=True)):
            if gap >= least or row in kept.values():  # a gap can have grown only if that row was replaced
                distances = self._distances(extended[i], norms[i])
                if distances[distances.argmin()] >= least:
                    kept[i], least = self._store(points[i], norms[i], distances), self._least_gap()
        return list(kept.items())

    def _least_gap(self) -> float:
        """How far a new point must be from every row."""
        full = self._size == len(self._gap)
        return max(self._spacing, self._gap[self._gap.argmin()]) if full else self._spacing

    def _distances(self, extended: Array, norm: float) -> Array:
        return extended @ self._columns[:, : self._size] + norm

    def _store(self, point: Array, norm: float, distances: Array) -> int:
        """Give a row to `point`, which is at `distances` from the rows so far, and update the neighbours."""
        gap, neighbour = self._gap[: self._size], self._neighbour[: self._size]
        row = self._size if self._size < len(self._gap) else int(gap.argmin())
        nearer = distances < gap
        orphans = ((neighbour == row) & ~nearer).nonzero()[0].tolist() if row < self._size else []
        neighbour[nearer] = row
        np.minimum(gap, distances, out=gap)
        self._columns[:-1, row], self._columns[-1, row] = -2 * point, norm
        self._size = max(self._size, row + 1)
        self._link(row, distances)
        for orphan in orphans:  # their neighbour has been replaced
            column = self._columns[:, orphan]
            self._link(orphan, self._distances(np.append(column[:-1] / -2, 1), column[-1]))
        return row

    def _link(self, row: int, distances: Array) -> None:
        distances[row : row + 1] = np.inf
        self._neighbour[row] = nearest = distances.argmin()
        self._gap[row] = distances[nearest]
