"""MATLAB `.mat` files up to version 7, through SciPy."""

from __future__ import annotations

import math
import struct
import warnings as python_warnings
import zlib
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from lpc_ros.control.transitions import DataError
from lpc_ros.data.contents import MAX_UNPACKED_BYTES, screenful
from lpc_ros.data.tables.sheet import MAX_COLUMNS, Column, Sheet, check_numbers, matrix_columns
from lpc_ros.data.tables.time_column import is_called_time

_SAVE_AGAIN = "save it again with: s = load('log.mat'); save('log_v7.mat', '-struct', 's', '-v7')"
_HEADER_BYTES, _COMPRESSED = 128, 15  # of version 5, and the tag of a compressed variable in it


def read_matlab(path: Path, warnings: list[str]) -> list[Sheet]:
    """A column for each vector (`y`) and each column of a matrix (`result[0]`), in structs and cells too.

    Variables of one length make a sheet, except that a struct with a time of its own keeps to itself.
    """
    sheets: dict[tuple[str, int], list[Column]] = defaultdict(list)
    unread, count = [], 0
    for name, variable in _load(path).items():
        for struct_name, full_name, value in _leaves(name, variable, ""):
            if not (columns := matrix_columns(full_name, value)):
                unread.append("objects" if full_name == "None" else full_name)  # SciPy loses their names
                continue
            check_numbers(count := count + value.size)
            sheets[struct_name, len(columns[0].cells)] += columns
    if unread:
        warnings.append(
            f"Left out what is not a real vector or matrix: {screenful(unread)}. Save the numbers in an "
            "object, such as a timeseries, a table or iddata, as plain arrays: t = ts.Time; y = ts.Data."
        )
    if not any(length > 1 for _, length in sheets):
        raise DataError("it holds no vector or matrix of real numbers")
    return [Sheet(columns) for columns in sheets.values()]


def _load(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    if header.startswith(b"MATLAB 7.3"):
        raise DataError(f"it is a MATLAB 7.3 (HDF5) file, which SciPy cannot read; {_SAVE_AGAIN}")
    if header.startswith(b"# Created by Octave"):
        raise DataError(f"it is in Octave's text format; {_SAVE_AGAIN}")
    try:
        if _unpacked_size(path, header) > MAX_UNPACKED_BYTES:
            raise DataError(
                f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes; save fewer variables"
            )
        with path.open("rb") as file, python_warnings.catch_warnings():
            python_warnings.simplefilter("ignore")  # about objects, which are reported as left out
            return {name: value for name, value in loadmat(file).items() if not name.startswith("__")}
    except DataError:
        raise
    except Exception as error:  # SciPy raises whatever a damaged byte leads to
        raise DataError(f"it is cut short, corrupt or not a .mat file ({error})") from None


def _unpacked_size(path: Path, header: bytes) -> int:
    """The bytes that loading would take, counted no further than the limit."""
    order = {b"IM": "<", b"MI": ">"}.get(header[126:])
    with path.open("rb") as file:
        if order is None:  # version 4 has no compression
            return sum(8 * math.prod(shape) for _, shape, _ in whosmat(file))
        size = 0
        file.seek(_HEADER_BYTES)
        while len(tag := file.read(8)) == 8 and size <= MAX_UNPACKED_BYTES:
            kind, length = struct.unpack(order + "II", tag)
            end = file.tell() + length
            if kind == _COMPRESSED:  # its first bytes unpack to the tag of the variable inside
                start = zlib.decompressobj().decompress(file.read(min(length, 4096)), 8)
                length = struct.unpack(order + "II", start)[1]
            size += length
            file.seek(end)
    return size


def _leaves(name: str, value: Any, struct_name: str) -> Iterator[tuple[str, str, Any]]:
    """What lies inside structs and cells, by its full name, after that of the nearest struct with a time."""
    if type(value) is not np.ndarray or value.dtype.kind not in "OV":
        if np.size(value) and getattr(value, "dtype", np.dtype(object)).kind not in "US":
            yield struct_name, name, value
    elif value.size > MAX_COLUMNS:
        yield struct_name, name, None
    elif value.size > 1 or not value.dtype.names:
        for i, element in enumerate(value.ravel("F")):
            inner = np.array([element]) if value.dtype.names else element
            yield from _leaves(f"{name}[{i}]" if value.size > 1 else name, inner, struct_name)
    elif value.size:
        struct_name = name if any(map(is_called_time, value.dtype.names)) else struct_name
        for field in value.dtype.names:
            yield from _leaves(f"{name}.{field}", value[field].item(), struct_name)
