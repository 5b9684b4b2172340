"""What every reader of tables returns: sheets of equally long columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lpc_ros.control.transitions import DataError
from lpc_ros.data.contents import MAX_SAMPLES

MAX_COLUMNS = 1000  # of one matrix or list; a wider one is an image or a scan, and is left out


@dataclass(frozen=True, eq=False)
class Column:
    """The cells are text as the file spells it, or an array of numbers if the format stores numbers."""

    name: str
    cells: Sequence[str] | np.ndarray
    lines: Sequence[int] = ()  # where each cell of a text file stands
    aliases: Sequence[str] = ()  # other names that find it
    unit: float | None = None  # in seconds, if the format says that this column is a time

    def place(self, row: int) -> str:
        return f"line {self.lines[row]}" if self.lines else f"row {row + 1}"

    def at(self, row: int) -> str:
        """A cell and its place, for a message."""
        return f"{self.place(row)} has {str(self.cells[row])!r} in column {self.name!r}"


@dataclass(frozen=True, eq=False)
class Sheet:
    """Columns whose rows were sampled together. A CSV file has one sheet, and a ULog one for each topic."""

    columns: list[Column]
    has_header: bool = True  # otherwise the columns are named by their index
    topic: str = ""
    episodes: int = 0  # if the format has them; the time starts again with each

    def __len__(self) -> int:
        return len(self.columns[0].cells)


def matrix_columns(name: str, value: Any) -> list[Column]:
    """The columns of a real vector or matrix, and none of anything else. Time runs along the longer side."""
    if type(value) is not np.ndarray or value.dtype.kind not in "biuf" or value.squeeze().ndim > 2:
        return []
    matrix = np.atleast_2d(value.squeeze())
    matrix = matrix.T if len(matrix) >= matrix.shape[1] else matrix  # a row for each signal
    if len(matrix) == 1 and name:
        return [Column(name, matrix[0])]
    wanted = matrix if len(matrix) <= MAX_COLUMNS else ()
    return [Column(f"{name}[{i}]" if name else str(i), cells) for i, cells in enumerate(wanted)]


def check_numbers(count: int) -> None:
    """Refuse a file that holds more numbers than fit in memory."""
    if count > MAX_SAMPLES:
        raise DataError(f"it holds {count:,} numbers and the limit is {MAX_SAMPLES:,}; save fewer signals")


def missing_extra(kind: str, module: str, extra: str) -> DataError:
    return DataError(
        f"reading {kind} needs {module}, from the optional extra lpc_ros[{extra}]: run `pip install {module}`"
    )
