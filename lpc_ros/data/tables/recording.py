"""The time series of chosen columns, from one table or from several that were recorded together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lpc_ros.control.transitions import Array, DataError
from lpc_ros.data.alignment.clock import rewind_offsets
from lpc_ros.data.alignment.series import Series, typical_period
from lpc_ros.data.tables.cells import filled, read_numbers
from lpc_ros.data.tables.sheet import Column, Sheet
from lpc_ros.data.tables.table import Table
from lpc_ros.data.tables.time_column import RowTimes

_MOSTLY = 0.8  # share of rows: a command column that is filled this often is written on every row


def split_file(signal: str, paths: Sequence[Path]) -> tuple[list[Path], str]:
    """The files that the FILE of `FILE:COLUMN` may mean, and the COLUMN. No files if it names none."""
    for colon in (index for index, character in enumerate(signal) if character == ":"):
        label = signal[:colon].strip()
        for files in (
            [path for path in paths if label in (str(path), path.name)],
            [path for path in paths if label == path.stem],
            [path for path in paths if label and _same_file(label, path)],
        ):
            if files:
                return files, signal[colon + 1 :].strip()
    return [], signal


def group_tables(paths: Sequence[Path], signals: Sequence[str]) -> list[list[Path]]:
    """The tables of each recording: one apiece, unless the signals name their files.

    Then they all make one recording, or one for each folder if a name fits a file in several.
    """
    named = [split_file(signal, paths)[0] for signal in signals]
    if not any(named):
        return [[path] for path in paths]
    if max(map(len, named)) == 1:
        return [list(paths)]
    folders = dict.fromkeys(path.parent for path in paths)
    return [[path for path in paths if path.parent == folder] for folder in folders]


def _same_file(name: str, path: Path) -> bool:
    try:
        return Path(name).expanduser().samefile(path)
    except (OSError, ValueError, RuntimeError):
        return False


@dataclass(frozen=True, eq=False)
class _Chosen:
    name: str
    table: Table
    sheet: Sheet
    column: Column
    is_state: bool


class TableRecording:
    """Tables of one run of a plant. Their rows are matched by time, like the topics of a bag."""

    def __init__(self, tables: Sequence[Table]) -> None:
        self._tables = tables
        self.path = " + ".join(str(table.path) for table in tables)
        self.episodes = max(sheet.episodes for table in tables for sheet in table.sheets)
        self.row_period: float | None = None  # set by `series` if the rows have no times

    @property
    def warnings(self) -> list[str]:
        several = len(self._tables) > 1
        return [f"{t.path.name}: " * several + warning for t in self._tables for warning in t.warnings]

    def series(self, state: Sequence[str], command: Sequence[str]) -> tuple[list[Series], list[Series]]:
        """The chosen columns: the states, and the commands."""
        chosen = [each for name in state for each in self._choose(name, True)]
        states = len(chosen)
        chosen += [each for name in command for each in self._choose(name, False)]
        for table in self._tables:
            if not any(each.table is table for each in chosen):
                table.warnings.append("No signal is taken from this file.")
        named = [column for table in self._tables for column in table.time_columns(required=False)]
        if not named:
            self._tables[0].time_columns()  # raises if the user named one
        elif not any(column in each.sheet.columns for column in named for each in chosen):
            raise DataError(
                f"the time {named[0].name!r} has {len(named[0].cells):,} rows and {chosen[0].name!r} has "
                f"{len(chosen[0].sheet):,}; name a time that goes with the signals, or give the row period"
            )

        found: dict[_Chosen, Series] = {}
        clocks: dict[_Chosen, RowTimes] = {}  # by the first signal of each sheet
        for sheet in dict.fromkeys(each.sheet for each in chosen):
            together = [each for each in chosen if each.sheet is sheet]
            first, columns = together[0], [each.column for each in together]
            try:
                # Commands may come far less often than dt, so it says nothing about their unit of time.
                clocks[first] = first.table.times(
                    sheet, columns, first.table.timing.dt if first.is_state else None
                )
                found |= _sheet_series(together, clocks[first].seconds)
            except DataError as error:
                raise DataError(self._within(first.table, error)) from None
        self._check_clocks(clocks)
        self.row_period = clocks[chosen[0]].period
        series = [found[each] for each in chosen]
        return series[:states], series[states:]

    def _within(self, table: Table, error: DataError) -> str:
        return f"in {table.path.name}, " * (len(self._tables) > 1) + str(error)

    def _choose(self, signal: str, is_state: bool) -> list[_Chosen]:
        # A header may have a colon of its own, so the whole text is tried first.
        tables, name = list(self._tables), signal
        files, rest = split_file(signal, [table.path for table in tables])
        if files and not any(column.name == signal for table in tables for column in table.columns):
            tables, name = [table for table in tables if table.path in files], rest
        found = {table: columns for table in tables if (columns := table.find(name))}
        if len(found) > 1:
            choices = " or ".join(f"{table.path}:{name}" for table in found)
            raise DataError(f"{signal!r} is in several of the tables; write {choices}")
        if not found:
            raise DataError(self._within(tables[0], tables[0].lacks(name)) + _advice(name))
        ((table, columns),) = found.items()
        names = [each.path.name for each in self._tables]
        label = table.path.name if names.count(table.path.name) == 1 else table.path
        return [
            _Chosen(f"{label}:" * (len(names) > 1) + column.name, table, sheet, column, is_state)
            for column in columns
            for sheet in table.sheets
            if column in sheet.columns
        ]

    def _check_clocks(self, clocks: dict[_Chosen, RowTimes]) -> None:
        """Refuse sheets that cannot be put on one time axis."""
        (first, ours), *others = clocks.items()
        for other, theirs in others:
            if (ours.column is None) != (theirs.column is None):
                timed, untimed = (first, other) if ours.column else (other, first)
                raise DataError(
                    f"{timed.name!r} ({len(timed.sheet):,} rows) has times and {untimed.name!r} "
                    f"({len(untimed.sheet):,} rows) has none, so they cannot be aligned; record a time with "
                    "each, or give the row period if both start together and have the same"
                )
            if ours.column is None and len(first.sheet) != len(other.sheet):
                other.table.warnings.append(
                    f"{first.name!r} has {len(first.sheet):,} rows and {other.name!r} {len(other.sheet):,}; "
                    "they are taken to start together."
                )
            (start, end), (other_start, other_end) = (
                (np.nanmin(times.seconds), np.nanmax(times.seconds)) for times in (ours, theirs)
            )
            # A command that was last sent shortly before the states begin is still in force.
            if other_start > end or other_end < start - (0 if other.is_state else end - start):
                raise DataError(
                    f"{first.name!r} runs from {start:.3f} to {end:.3f} s and {other.name!r} from "
                    f"{other_start:.3f} to {other_end:.3f} s; their times must be on one clock, and overlap"
                )


def _advice(missing: str) -> str:
    if missing in ("state:data", "command:data"):  # the default signals
        return " Name the columns by --state and --command, or dataset_state and dataset_command."
    return " To take columns from several tables, give all the files and write FILE:COLUMN."


def _sheet_series(chosen: list[_Chosen], seconds: Array) -> dict[_Chosen, Series]:
    """The series of the columns chosen from one sheet, states first, given the time of each row."""
    first = chosen[0]
    rows, warnings = np.flatnonzero(np.isfinite(seconds)), first.table.warnings
    if len(rows) < len(seconds):
        place = first.column.place(int(np.argmin(np.isfinite(seconds))))
        warnings.append(f"Skipped {len(seconds) - len(rows)} rows without a time, the first on {place}.")
    if 3 * np.count_nonzero(np.diff(seconds[rows]) < 0) > len(rows) - 1 and len(
        np.unique(seconds[rows])
    ) == len(rows):
        rows = rows[np.argsort(seconds[rows])]  # saved newest first, or sorted by another column
    # The order of the rows stands in for the order of arrival, also where the time starts again.
    times = seconds[rows]
    offsets = rewind_offsets(times, -np.diff(times))
    sampled = filled(first.column)[rows] | (not first.is_state)

    found = {}
    for each in chosen:
        used = filled(each.column)[rows]
        if not used.any():
            raise DataError(f"column {each.column.name!r} is empty")
        # In a command column that is mostly blank, a blank means "unchanged". Otherwise the value was lost.
        if not each.is_state and used[sampled].sum() > _MOSTLY * sampled.sum():
            used |= sampled
        values = read_numbers(each.column, each.sheet.columns, warnings)[rows[used]]
        stamps = _spread_repeats(written := times[used], values)
        if stamps is not written and each.is_state:
            warnings.append(
                "Several rows share each time; they are taken for evenly spaced samples of one plant."
            )
        found[each] = Series(each.name, values, stamps + offsets[used], stamps)
    return found


def _spread_repeats(times: Array, values: Array) -> Array:
    """Rows that share a coarse time, such as whole seconds, are spaced evenly up to the next."""
    fresh = np.append(True, np.diff(times) != 0)
    starts = np.flatnonzero(fresh)
    if fresh.mean() > 0.6 or len(starts) < 3 or not (np.abs(np.diff(values))[~fresh[1:]] > 0).any():
        return times
    sizes = np.diff(starts, append=len(times))
    tick, usual = typical_period(times), np.median(sizes)
    group = np.cumsum(fresh) - 1
    place = np.arange(len(times)) - starts[group]
    place[: sizes[0]] += int(max(usual - sizes[0], 0))  # the log began part-way through a tick
    sizes[[0, -1]] = np.maximum(sizes[[0, -1]], usual)
    return times + tick * place / sizes[group]
