"""Measured transitions (x, u, x⁺), and which of them follow one another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


class DataError(ValueError):
    """Data is malformed, or too poor to learn from."""


def _table(name: str, values: ArrayLike) -> Array:
    try:
        table = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be a table of numbers: {error}") from None
    if table.ndim == 1:
        table = table[:, None]
    if table.ndim != 2 or table.shape[1] == 0:
        raise DataError(f"{name} has shape {table.shape}; expected (samples, signals)")
    if not np.isfinite(table).all():
        row, column = np.argwhere(~np.isfinite(table))[0]
        raise DataError(f"{name}[{row}, {column}] is {table[row, column]}; every value must be finite")
    return table


def _names(names: Sequence[str] | None, prefix: str, count: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"{prefix}[{i}]" for i in range(count))
    if len(names) != count:
        raise DataError(f"{len(names)} names were given for the {count} columns of {prefix}")
    return tuple(names)


class Transitions:
    """k transitions: `x` (k, n), `u` (k, m) and `x_next` (k, n).

    `follows[i]` says that row i continues row i - 1 with no gap. Unless given, it is true wherever a row
    starts exactly where the one before it ended. The names appear in messages about the data.
    `learned` holds the model of the controller that the transitions came from, if any, as named arrays. A
    selection or a concatenation leaves it behind, and is fitted anew.

    >>> data = Transitions.from_trajectory([[0.0], [1.0], [3.0]], [[1.0], [2.0]])
    >>> len(data), data.follows.tolist()
    (2, [False, True])
    """

    def __init__(
        self,
        x: ArrayLike,
        u: ArrayLike,
        x_next: ArrayLike,
        follows: ArrayLike | None = None,
        state_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
    ) -> None:
        self.x, self.u, self.x_next = _table("x", x), _table("u", u), _table("x_next", x_next)
        if self.x_next.shape != self.x.shape:
            raise DataError(f"x_next has shape {self.x_next.shape}; expected that of x, {self.x.shape}")
        if len(self.u) != len(self.x):
            raise DataError(f"u has {len(self.u)} rows; expected as many as x, {len(self.x)}")
        if follows is None:
            follows = (self.x == np.roll(self.x_next, 1, axis=0)).all(axis=1)
        self.follows = np.array(follows, dtype=bool)
        if self.follows.shape != (len(self.x),):
            raise DataError(f"follows has shape {self.follows.shape}; expected ({len(self.x)},)")
        self.follows[:1] = False
        self.learned: dict[str, Any] | None = None
        self.state_names = _names(state_names, "x", self.x.shape[1])
        self.input_names = _names(input_names, "u", self.u.shape[1])

    @classmethod
    def from_trajectory(cls, x: ArrayLike, u: ArrayLike) -> Transitions:
        """One unbroken run: states (k + 1, n) and the inputs (k, m) applied between them."""
        states, inputs = _table("x", x), _table("u", u)
        if len(states) != len(inputs) + 1:
            raise DataError(f"x has {len(states)} rows; a trajectory of {len(inputs)} inputs needs one more")
        return cls(states[:-1], inputs, states[1:])

    @classmethod
    def concatenate(cls, parts: Sequence[Transitions]) -> Transitions:
        """Several datasets as one, with a break between each and the next."""
        sizes = {(part.x.shape[1], part.u.shape[1]) for part in parts}
        if len(sizes) != 1:
            raise DataError(f"the datasets must agree on their (states, inputs); found {sorted(sizes)}")
        x, u, x_next, follows = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("x", "u", "x_next", "follows")
        )
        return cls(x, u, x_next, follows, parts[0].state_names, parts[0].input_names)

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, selection: Any) -> Transitions:
        """The rows picked by a slice, mask or indices; a row follows only if its predecessor is kept too."""
        rows = np.atleast_1d(np.arange(len(self))[selection])
        follows = self.follows[rows] & (rows == np.roll(rows, 1) + 1)
        return Transitions(
            self.x[rows], self.u[rows], self.x_next[rows], follows, self.state_names, self.input_names
        )

    def __repr__(self) -> str:
        return f"Transitions({len(self)} rows, {self.x.shape[1]} states, {self.u.shape[1]} inputs)"

    def follows_within(self, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
        """For these ascending rows, whether each continues the one before it among them."""
        return self.follows[rows] & (np.diff(rows, prepend=-2) == 1)

    def rows_with_past(self, history: int) -> NDArray[np.intp]:
        """The rows that have `history` unbroken rows before them."""
        rows = np.arange(len(self))
        return rows[rows - np.maximum.accumulate(np.where(self.follows, 0, rows)) >= history]

    def windows(self, history: int) -> tuple[Array, Array]:
        """Rows z = [u_k, x_k, u_k-1, x_k-1, ...] going `history` ticks back, and the x⁺ of each."""
        rows, pairs = self.rows_with_past(history), np.hstack([self.u, self.x])
        return np.hstack([pairs[rows - lag] for lag in range(history + 1)]), self.x_next[rows]

    def from_windows(self, z: Array, x_next: Array) -> Transitions:
        """The inverse of `windows`, with these signal names: each window becomes a short episode."""
        m, n = self.u.shape[1], self.x.shape[1]
        length = z.shape[1] // (m + n)
        pairs = z.reshape(len(z), length, m + n)[:, ::-1]
        after = np.concatenate([pairs[:, 1:, m:], x_next[:, None]], axis=1).reshape(-1, n)
        rows = pairs.reshape(-1, m + n)
        follows = np.arange(len(rows)) % length > 0
        return Transitions(rows[:, m:], rows[:, :m], after, follows, self.state_names, self.input_names)
