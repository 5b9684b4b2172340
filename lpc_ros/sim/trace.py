"""A simulator node's record of each step, as a CSV file that can be read while it grows."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lpc_ros.sim.loop import Run

_WIDEST_NUMBER = 25  # characters, with its comma


class TraceWriter:
    def __init__(self, path: str, state_names: Sequence[str], input_names: Sequence[str]) -> None:
        try:
            self._file = Path(path).expanduser().open("w", buffering=1)
        except OSError as error:
            raise ValueError(f"cannot write the trace {path}: {error.strerror}") from None
        references = [f"reference {name}" for name in state_names]
        print("time", *state_names, *references, *input_names, sep=",", file=self._file)

    def add(self, t: float, x: np.ndarray, r: np.ndarray, u: np.ndarray) -> None:
        print(round(t, 9), *x, *r, *u, sep=",", file=self._file)

    def close(self) -> None:
        self._file.close()


def read_trace(path: Path, last: int | None = None) -> Run | None:
    """The steps written so far, or only the `last` few; None before the first."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        header = file.readline().decode()
        if last:  # a long run has megabytes before them
            tail = (last + 2) * _WIDEST_NUMBER * (header.count(",") + 1)
            file.seek(max(file.tell(), path.stat().st_size - tail))
        lines = file.read().decode().split("\n")[:-1]  # the last is empty, or still being written
    if not lines:
        return None
    n = header.count(",reference ")
    table = np.loadtxt(lines[-last:] if last else lines, delimiter=",", ndmin=2)
    t, x, r, u = np.split(table, [1, 1 + n, 1 + 2 * n], axis=1)
    return Run(t[:, 0], x, r, u, tick_times=np.empty(0), final=x[-1])
