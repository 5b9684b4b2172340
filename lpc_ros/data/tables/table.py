"""One file of columns, in any format: what it contains, and its columns by name."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from lpc_ros.control.transitions import DataError
from lpc_ros.data.alignment.series import typical_period
from lpc_ros.data.contents import Source, screenful, suggest
from lpc_ros.data.tables import serial
from lpc_ros.data.tables.arrays import NPY_START, read_arrays
from lpc_ros.data.tables.cells import count_values, filled, varies
from lpc_ros.data.tables.delimited import read_delimited
from lpc_ros.data.tables.lerobot import read_lerobot
from lpc_ros.data.tables.parquet import read_parquet
from lpc_ros.data.tables.records import holds_json, read_json
from lpc_ros.data.tables.sheet import Column, Sheet
from lpc_ros.data.tables.text import garblings, read_lines
from lpc_ros.data.tables.time_column import RowTimes, Timing, row_times, stated_period, unit_of
from lpc_ros.data.tables.ulog import read_ulog

_BRACKETS = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
_INDEX, _NUMBER = r"\[(\d+)\]", r"(?:[_. ]|(?<!\d))(\d+)"  # after an array's name: q[0]; q_0, q.0 or q0


class Table:
    """A file, or a LeRobot folder, with a row per sample. `warnings` gathers what was skipped or assumed."""

    def __init__(self, path: Path, timing: Timing, progress: bool = False) -> None:
        self.path, self.timing = path, timing
        self.warnings: list[str] = []
        try:
            self.sheets = _read(path, self.warnings, progress)
        except DataError as error:
            raise DataError(" ".join([f"{path}:", *self.warnings, str(error)])) from None

    @property
    def columns(self) -> list[Column]:
        return [column for sheet in self.sheets for column in sheet.columns]

    def contents(self) -> list[Source]:
        """Every column with its count and rate, or every topic of a file that has topics."""
        if self.timing.column is not None:
            self.time_columns()  # raises if there is none
        return [source for sheet in self.sheets for source in self._sources(sheet)]

    def find(self, name: str) -> list[Column]:
        """The column that `name` means, or all columns of the array that it means, or nothing.

        A name is tried as written, as that of `name[0]`, `name[1]`, whatever its case and spacing, without
        the header's unit, as that of `name_0`, `name_1`, and last as an index.
        """
        columns, spellings = self.columns, set(map(_plain, {name} | garblings(name)))
        return (
            self._only(name, lambda column: column.name == name)
            or self._elements(name, _INDEX)
            or self._only(name, lambda column: _plain(column.name) in spellings)
            or self._only(name, lambda column: spellings & set(map(_plain, _other_names(column))))
            or self._elements(name, _NUMBER)
            or (columns[int(name) :][:1] if self.sheets[0].has_header and name.isdecimal() else [])
        )

    def _only(self, name: str, fits: Callable[[Column], object]) -> list[Column]:
        found = list(filter(fits, self.columns))
        if len(found) > 1:
            indices = " and ".join(str(self.columns.index(column)) for column in found[:5])
            raise DataError(f"{name!r} is ambiguous: it heads columns {indices}; give the number instead")
        return found

    def _elements(self, name: str, index: str) -> list[Column]:
        """The columns that are called `name`, an index and perhaps a unit, in the order of the indices."""
        for flags in (0, re.IGNORECASE) if not name.isdecimal() else ():
            pattern = re.compile(rf"{re.escape(name)}{index}(?:\s*[(\[](?!\d+\])[^()\[\]]*[)\]])?", flags)
            indices = {
                column: int(match[1])
                for column in self.columns
                for match in filter(None, map(pattern.fullmatch, (column.name, *column.aliases)))
            }
            if len(set(indices.values())) < len(indices):
                names = screenful(repr(column.name) for column in indices)
                raise DataError(f"{name!r} is ambiguous: an index comes twice in {names}; name each column")
            if indices:
                return sorted(indices, key=indices.__getitem__)
        return []

    def lacks(self, name: str) -> DataError:
        """The error for a name that `find` does not know."""
        headerless = "" if self.sheets[0].has_header else "with no header, columns go by their number, so "
        present = suggest(repr(name), [repr(column.name) for column in self.columns])
        return DataError(f"{headerless}there is no column {name!r}{present}")

    def time_columns(self, required: bool = True) -> list[Column]:
        """The column that the user named as the time, who may have added a unit in brackets."""
        name = self.timing.column or ""
        found = (self.find(name) or self.find(_BRACKETS.sub("", name))) if name else []
        if name and required and not found:
            raise self.lacks(name)
        return found

    def times(self, sheet: Sheet, signals: list[Column], dt: float | None) -> RowTimes:
        """When each row of a sheet was sampled. The `signals` are not taken for its time."""
        named = next((column for column in self.time_columns(False) if column in sheet.columns), None)
        unit = unit_of(self.timing.column or "") if named else None
        period = self.timing.row_period
        if period is not None:
            return RowTimes.evenly(sheet, period)
        found = row_times(sheet, named, unit, signals, dt, self.warnings)
        return found or RowTimes.evenly(sheet, stated_period(self.sheets, self.timing.dt, self.warnings))

    def _sources(self, sheet: Sheet) -> Iterator[Source]:
        times, earlier = RowTimes(np.full(len(sheet), np.nan)), len(self.warnings)
        try:
            times = self.times(sheet, [], self.timing.dt)
        except DataError as error:
            if self.timing.column is not None and len(self.sheets) == 1:
                raise
            self.warnings.append(f"No rates are given: {error}.")
        clock, timed = times.column, np.isfinite(times.seconds)
        if len(sheet) < max(map(len, self.sheets)):  # probably settings, which have no time
            timed &= clock is not None
            del self.warnings[earlier:]

        def rate(rows: np.ndarray) -> float | None:
            period = typical_period(times.seconds[rows])
            return 1 / period if period > 0 else None

        if sheet.topic:
            signals = tuple(column.name for column in sheet.columns if column is not clock)
            yield Source(sheet.topic, "topic", len(sheet), rate(timed), signals)
            return
        for column in sheet.columns:
            count = count_values(column)
            kind = "time" if column is clock else "number" if count else "text"
            signals = (column.name,) * (kind == "number")
            note = f"taken to be in {times.guessed_unit}" if column is clock and times.guessed_unit else ""
            column_rate = rate(timed & filled(column)) if count > 1 else None
            yield Source(column.name, kind, count, column_rate, signals, note, signals * varies(column))


def _read(path: Path, warnings: list[str], progress: bool) -> list[Sheet]:
    """The sheets of a file, whose format is told by its first bytes."""
    if path.is_dir():
        return read_lerobot(path, warnings, progress)
    with path.open("rb") as file:
        start = file.read(128)
    if start.startswith((b"PK\3\4", NPY_START)):
        return read_arrays(path, warnings)
    if start.startswith(b"ULog\x01"):
        return read_ulog(path, warnings)
    if start.startswith(b"PAR1") and not start[4:5].isalnum() and b"\0" in start:
        return read_parquet(path, warnings)
    # Version 4 has no signature, and `save -ascii` writes plain text under the same suffix.
    binary_mat = b"\0" in start[:4] and path.suffix.lower() == ".mat"
    if binary_mat or re.match(rb"MATLAB \d\.\d MAT-file|# Created by Octave", start):
        from lpc_ros.data.tables.matlab import read_matlab  # scipy.io is slow to import

        return read_matlab(path, warnings)
    lines = read_lines(path)
    monitor_times = serial.strip_monitor_times(lines)
    if holds_json(lines):
        sheets = read_json(lines, warnings)
    elif serial.holds_pairs(lines):
        sheets = [serial.read_pairs(lines, warnings)]
    else:
        sheets = [read_delimited(lines, warnings, progress)]
    if monitor_times and sheets[0].columns[0].lines:
        return [serial.with_monitor_time(sheets[0], monitor_times)]
    return sheets


def _other_names(column: Column) -> list[str]:
    """Its header without the unit, and its text in the other rows above the data."""
    return [_BRACKETS.sub("", column.name), *(cell for cell in column.aliases if not cell.isdecimal())]


def _plain(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())
