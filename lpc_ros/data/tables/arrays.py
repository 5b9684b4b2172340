"""Time series that NumPy saved: the arrays of an `.npz` file, or the one of an `.npy` file."""

from __future__ import annotations

import zipfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib.format import read_array

from lpc_ros.control.transitions import DataError
from lpc_ros.data.contents import MAX_UNPACKED_BYTES, screenful
from lpc_ros.data.foreign import zip_names
from lpc_ros.data.tables.sheet import Column, Sheet, check_numbers, matrix_columns

NPY_START = b"\x93NUMPY"


def holds_series(path: Path) -> bool:
    """Whether this is an archive of arrays other than transitions or a saved pool."""
    names = {name.removesuffix(".npy") for name in zip_names(path) if name.endswith(".npy")}
    return bool(names) and "x_next" not in names and not {"version", "follows"} <= names


def read_arrays(path: Path, warnings: list[str]) -> list[Sheet]:
    """A column for each vector, each column of a matrix and each field. Arrays of one length make a sheet."""
    sheets: dict[int, list[Column]] = defaultdict(list)
    arrays, unread, count = _load(path), [], 0
    for name, array in arrays.items():
        columns = [] if array is None else list(_columns(name, array))
        check_numbers(count := count + sum(len(column.cells) for column in columns))
        for column in columns:
            sheets[len(column.cells)].append(column)
        unread += [] if columns else [name or "the array"]
    # k inputs go with k + 1 states.
    if (steps := max(sheets, default=0) - 1) > 1 and steps in sheets:
        names = screenful(column.name for column in sheets[steps])
        warnings.append(f"Took what is one row shorter than the rest to lack the last row: {names}.")
        sheets[steps + 1] += [replace(c, cells=np.append(c.cells, np.nan)) for c in sheets.pop(steps)]
    if {"x", "u"} <= arrays.keys():
        warnings.append("It lacks x_next, so x and u are read as time series and not as transitions.")
    if unread:
        warnings.append(f"Left out what is not a real vector or matrix: {screenful(unread)}.")
    if not any(length > 1 for length in sheets):
        raise DataError("it holds no vector or matrix of real numbers, with a row for each sample")
    return [Sheet(columns, has_header=columns[0].name != "0") for columns in sheets.values()]


def _load(path: Path) -> dict[str, np.ndarray | None]:
    try:
        with path.open("rb") as file:
            if file.read(len(NPY_START)) == NPY_START:
                _check_bytes(path.stat().st_size)
                file.seek(0)
                return {"": _array(file)}
            with zipfile.ZipFile(file) as archive:
                members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
                _check_bytes(sum(member.file_size for member in members))
                return {each.filename.removesuffix(".npy"): _array(archive.open(each)) for each in members}
    except DataError:
        raise
    except Exception as error:  # zipfile and NumPy raise whatever a damaged byte leads to
        raise DataError(f"it is cut short, corrupt or not from NumPy ({type(error).__name__})") from None


def _check_bytes(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise DataError(
            f"it unpacks to {size:,} bytes and the limit is {MAX_UNPACKED_BYTES:,}; save fewer arrays"
        )


def _array(file: IO[bytes]) -> np.ndarray | None:
    """None for Python objects, as unpickling them could run code."""
    try:
        return read_array(file, allow_pickle=False)
    except ValueError as error:
        if "allow_pickle" in str(error):
            return None
        raise


def _columns(name: str, array: np.ndarray) -> Iterator[Column]:
    if array.dtype.names:
        for field in array.dtype.names:
            yield from _columns(f"{name}.{field}" if name else field, array[field])
    elif array.dtype.kind in "mM" and array.ndim == 1:
        since = array - np.datetime64(0, "s") if array.dtype.kind == "M" else array
        yield Column(name, since / np.timedelta64(1, "s"), unit=1.0)
    else:
        yield from matrix_columns(name, array)
