"""CSV and its relatives: which column is which, and the time of each row."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lpc_ros.control.transitions import Array, DataError
from lpc_ros.data.contents import Source, suggest
from lpc_ros.data.series import Series, typical_period
from lpc_ros.data.table_cells import Column, holds_clock_times, is_value, read_clock_times, read_numbers
from lpc_ros.data.table_layout import read_table

_BRACKETS = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
_TIME_WORDS = {"t", "time", "timestamp", "stamp", "datetime", "date", "elapsed", "clock", "zeit", "temps"}
_COUNTER_WORDS = {
    "k",
    "i",
    "n",
    "no",
    "index",
    "idx",
    "row",
    "step",
    "sample",
    "tick",
    "seq",
    "id",
    "unnamed",
}
_SECONDS_IN = {
    word: seconds
    for seconds, words in {
        1e-9: "ns nsec nanos nanosec nanoseconds",
        1e-6: "us μs usec micros microsec microseconds",
        1e-3: "ms msec millis millisec milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "min mins minutes",
        3600.0: "h hr hrs hours",
        86400.0: "d days",
    }.items()
    for word in words.split()
}
_NAME_IT = "name the time column, with its unit if that is not seconds, as in --time 'millis (ms)'"


class Table:
    """A text file with a row per sample. `warnings` gathers what was skipped or assumed."""

    def __init__(self, path: Path, time: str | None, dt: float | None) -> None:
        self.path, self._time, self._dt = path, time, dt
        self.warnings: list[str] = []
        try:
            self._layout = read_table(path)
        except DataError as error:
            raise DataError(f"{path}: {error}") from None
        self.warnings += self._layout.warnings

    def contents(self) -> list[Source]:
        try:
            clock, times = self._times([])
            period = typical_period(times[np.isfinite(times)])
        except DataError as error:
            if self._time is not None:
                raise
            clock, period = None, np.nan
            self.warnings.append(f"No rates are given: {error}.")
        sources = []
        for column in self._layout.columns:
            count = sum(map(is_value, column.cells))
            kind = "time" if column is clock else "number" if count else "text"
            rate = count / len(column.cells) / period if count and period > 0 else None
            sources.append(Source(column.name, kind, count, rate, (column.name,) * (kind == "number")))
        return sources

    def series(self, state: Sequence[str], command: Sequence[str]) -> tuple[list[Series], list[Series]]:
        states, commands = ([self._column(name) for name in names] for names in (state, command))
        _, times = self._times(states + commands)
        rows = np.flatnonzero(np.isfinite(times))
        if len(rows) < len(times):
            line = states[0].lines[int(np.argmin(np.isfinite(times)))]
            self.warnings.append(
                f"Skipped {len(times) - len(rows)} rows without a time, the first on line {line}."
            )
        if np.mean(np.diff(times[rows]) < 0) > 1 / 3 and len(np.unique(times[rows])) == len(rows):
            rows = rows[np.argsort(times[rows])]  # saved newest first, or sorted by another column

        def series_of(column: Column, used: np.ndarray) -> Series:
            if not used.any():
                raise DataError(f"column {column.name!r} is empty")
            values = read_numbers(column, self._layout.columns, self.warnings)[rows[used]]
            stamps = _spread_repeats(times[rows[used]], values)
            return Series(column.name, values, stamps + arrival[used], stamps)

        # Rows arrive in their order even where the time column jumps back.
        arrival = np.cumsum(2 * np.maximum(-np.diff(times[rows], prepend=times[rows[0]]), 0))
        filled = [np.array(list(map(bool, column.cells)))[rows] for column in states + commands]
        for mask in filled[len(states) :]:
            # In a column that is mostly blank a command holds; in one that is mostly filled, it was lost.
            if mask[filled[0]].sum() > 0.8 * filled[0].sum():
                mask |= filled[0]
        series = [series_of(column, used) for column, used in zip(states + commands, filled, strict=True)]
        return series[: len(states)], series[len(states) :]

    def _column(self, name: str) -> Column:
        """By its header: as written, else whatever the case and spacing, else without its unit."""
        columns = self._layout.columns
        for same in (
            lambda header: header == name,
            lambda header: _plain(header) == _plain(name),
            lambda header: _plain(_BRACKETS.sub("", header)) == _plain(name),
        ):
            found = [column for column in columns if same(column.name)]
            if len(found) > 1:
                numbers = " and ".join(str(i) for i, column in enumerate(columns) if same(column.name))
                raise DataError(f"{name!r} is ambiguous: it heads columns {numbers}; give the number instead")
            if found:
                return found[0]
        if self._layout.has_header and name.isdecimal() and int(name) < len(columns):
            return columns[int(name)]
        headerless = "" if self._layout.has_header else "with no header, columns go by their number, so "
        present = suggest(repr(name), [repr(column.name) for column in columns])
        raise DataError(f"{headerless}there is no column {name!r}{present}")

    def _times(self, signals: list[Column]) -> tuple[Column | None, Array]:
        """The time column, and its cells in seconds."""
        if self._time is not None:
            try:
                column = self._column(self._time)
            except DataError:
                column = self._column(_BRACKETS.sub("", self._time))
            return column, self._seconds(column, _unit(self._time) or _unit(column.name), self.warnings)
        if column_found := self._guess_time(
            [c for c in self._layout.columns if all(c is not s for s in signals)]
        ):
            return column_found, self._seconds(column_found, _unit(column_found.name), self.warnings)
        if self._dt is None:
            raise DataError(
                f"no column looks like time; {_NAME_IT}, or give dt if the rows are that far apart"
            )
        self.warnings.append(
            f"No column looks like time, so the rows are taken to be dt = {self._dt:g} s apart."
        )
        return None, self._dt * np.arange(len(self._layout.columns[0].cells), dtype=np.float64)

    def _guess_time(self, columns: list[Column]) -> Column | None:
        """The column that is called time and advances, else the only one that advances steadily."""
        named = [c for c in columns if _TIME_WORDS & set(_words(c.name)) or c.name.lower() in _SECONDS_IN]
        advance = {id(column): self._advance(column) for column in columns}
        if advancing := [column for column in named if advance[id(column)] > 0]:
            return max(advancing, key=lambda column: round(advance[id(column)], 1))
        if called := [c for c in named if (_TIME_WORDS - {"t"}) & set(_words(c.name))]:
            self._seconds(called[0], None, [])  # raises, if the trouble is in its cells
            raise DataError(f"{called[0].at(0)}, and that column does not advance like a time; {_NAME_IT}")
        steady = [
            column
            for index, column in enumerate(self._layout.columns)
            if advance.get(id(column), 0) > 0.8 and not _COUNTER_WORDS & set(_words(column.name)[:1])
            if not (self._layout.has_header and column.name == str(index) == "0")  # a row index
        ]
        if len(steady) > 1:
            raise DataError(
                f"{' and '.join(repr(c.name) for c in steady)} could each be the time; {_NAME_IT}"
            )
        if steady and self._layout.has_header:
            self.warnings.append(f"Column {steady[0].name!r} is taken to be the time.")
        return steady[0] if steady else None

    def _advance(self, column: Column) -> float:
        """The share of the first rows at which a column moves on by its usual step; 0 if it wanders."""
        try:
            steps = np.diff(self._seconds(Column(column.name, column.cells[:2000], column.lines), 1.0, []))
        except DataError:
            return 0.0
        steps = steps[np.isfinite(steps)]
        moves = steps[steps != 0]
        if not len(moves):
            return 0.0
        usual = np.quantile(moves, 0.5)
        share = float(np.mean(np.abs(steps - usual) < 0.6 * abs(usual)))
        return max(share, 0.01) if np.mean(np.sign(moves) == np.sign(usual)) > 0.6 else 0.0

    def _seconds(self, column: Column, unit: float | None, warnings: list[str]) -> Array:
        if holds_clock_times(column):
            return read_clock_times(column)
        values = read_numbers(column, self._layout.columns, warnings)
        known = values[np.isfinite(values)]
        if not len(known):
            raise DataError(f"column {column.name!r} holds no times; {_NAME_IT}")
        origin = known[len(known) // 2]
        if unit is None:  # a time since 1970 shows its unit by its size
            unit = next((u for u in (1.0, 1e-3, 1e-6, 1e-9) if 1e9 <= origin * u < 4e9), None)
            step = typical_period(np.sort(known))
            if step >= 5e5 and (unit is None or step * unit > 3600):
                unit = 1e-9
                warnings.append(
                    f"Column {column.name!r} is taken to be in nanoseconds; if it is not, {_NAME_IT}."
                )
            elif unit is None and (step > 2 * (self._dt or np.inf) or step < 5e-5):
                warnings.append(
                    f"Column {column.name!r} is taken to be in seconds; if it is not, {_NAME_IT}."
                )
        return (values - known[0]) * (unit or 1.0)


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


def _plain(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name)
    return re.findall(r"[^\W\d_]+", unicodedata.normalize("NFKC", spaced).casefold())


def _unit(name: str) -> float | None:
    return next((_SECONDS_IN[word] for word in reversed(_words(name)) if word in _SECONDS_IN), None)
