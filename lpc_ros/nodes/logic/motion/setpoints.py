"""Setpoints and previews that arrive as plain numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpc_ros.control.transitions import Array
from lpc_ros.data.signals import Signal


def spread(values: Array, weighted: NDArray[np.bool_]) -> Array:
    """Rows (k, n) from values for the `weighted` (n,) states alone, with NaN for the others."""
    rows = np.full((len(values) // weighted.sum(), len(weighted)), np.nan)
    rows[:, weighted] = np.reshape(values, (len(rows), -1))
    return rows


class SetpointReader:
    """Assembles rows of states from `signals`, which may be on several topics."""

    def __init__(self, signals: Sequence[Signal], size: int) -> None:
        self._signals, self.weighted = signals, np.ones(size, bool)
        self._values: dict[Signal, list[float]] = {}

    def forget(self) -> None:
        self._values = {}

    def add(self, topic: str, message: Any) -> Array | None:
        """The rows (k, n), or None if other messages must bring the rest. A ValueError changes nothing."""
        read = {signal: signal.read(message) for signal in self._signals if signal.topic == topic}
        if not hasattr(message, "name") and not all(read.values()):
            raise ValueError("the reference is empty or too short")
        values = self._values | {signal: found for signal, found in read.items() if found}
        numbers = np.array([value for signal in self._signals for value in values.get(signal, ())])
        if not np.isfinite(numbers).all():
            raise ValueError("the reference is not finite")
        self._values = values
        if len(values) < len(set(self._signals)):
            return None
        dimensions: Sequence[Any] = getattr(getattr(message, "layout", None), "dim", [])
        return self._rows(numbers, dimensions[-1].size if len(dimensions) > 1 else None)

    def _rows(self, numbers: Array, stated_width: int | None) -> Array:
        """Rows of all states if the count allows and no layout says otherwise, else of those with weight."""
        n, k = len(self.weighted), self.weighted.sum()
        if len(numbers) % k == 0 and (len(numbers) % n or stated_width == k):
            return spread(numbers, self.weighted)
        if len(numbers) % n:
            weighted = f" or of the {k} that have weight" if k < n else ""
            raise ValueError(
                f"the reference has {len(numbers)} values; expected one for each of the {n} states"
                f"{weighted}, or several such rows"
            )
        return numbers.reshape(-1, n)
