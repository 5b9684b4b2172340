"""When each row of a table was sampled: which column is the time and in what unit, or else the row period."""

from __future__ import annotations

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lpc_ros.control.transitions import Array, DataError
from lpc_ros.data.alignment.series import typical_period
from lpc_ros.data.tables.cells import filled, holds_clock_times, read_clock_times, read_numbers
from lpc_ros.data.tables.sheet import Column, Sheet

_NAME_IT = "name the time column, with its unit if that is not seconds, as in --time 'millis (ms)'"
_ROW_PERIOD = "give the seconds between rows by --row-period, or dataset_row_period"

_TIME_WORDS = {"time", "timestamp", "stamp", "datetime", "date", "elapsed", "clock", "zeit", "temps", "tout"}
_COUNTER = re.compile(r"[kin]|no|index|idx|row|step|sample|tick|seq|id|unnamed|iter.*|frame|count.*|record")
_PERIOD = re.compile(r"(.*\.)?(t_?s|dt|sampl(e|ing)[ _]?(time|period))( [(\[].*[)\]])?", re.IGNORECASE)
_UNITS = {
    "nanoseconds": (1e-9, "ns nsec nsecs nanos nanosec"),
    "microseconds": (1e-6, "us μs usec micros microsec"),
    "milliseconds": (1e-3, "ms msec millis millisec"),
    "seconds": (1.0, "s sec secs second"),
    "minutes": (60.0, "min mins"),
    "hours": (3600.0, "h hr hrs"),
    "days": (86400.0, "d"),
}
_SECONDS_IN = {word: size for name, (size, words) in _UNITS.items() for word in (name, *words.split())}
_JUDGED_ROWS = 2000  # enough to tell whether a column advances like a time
_JUDGED_COLUMNS = 200
_RATE_ROWS = 10  # over which a signal's change is compared with the integral of its rate, to outgrow noise
_RATE_MISFIT = 0.2  # of the changes, RMS: what that integral may leave unexplained
_SLOW = 0.5  # s between rows; times that step by more may well be milliseconds
_LONGEST_LOG = 1e10  # s; a time further from the others is corrupt, and adding dt might not change it
_STEADY = 0.8  # share of rows at which a time takes its usual step


@dataclass(frozen=True)
class Timing:
    """What the user said about the time of a table's rows. Periods are in seconds."""

    column: str | None = None
    row_period: float | None = None
    dt: float | None = None


class RowTimes(NamedTuple):
    """The time of each row, NaN where it has none, and the column or the period that it comes from."""

    seconds: Array
    column: Column | None = None
    period: float | None = None
    guessed_unit: str = ""  # if neither the file nor the user says it

    @classmethod
    def evenly(cls, sheet: Sheet, period: float) -> RowTimes:
        return cls(period * np.arange(len(sheet), dtype=float), period=period)


class _Pace(NamedTuple):
    steadiness: float  # share of rows at which a column takes its usual step; 0 if it wanders
    step: float


def unit_of(name: str) -> float | None:
    """In seconds, the unit of time that a column's name mentions."""
    return next((_SECONDS_IN[word] for word in reversed(_words(name)) if word in _SECONDS_IN), None)


def is_called_time(name: str) -> bool:
    words = _TIME_WORDS | {"t", "times", "timestamps"}
    return bool(words & set(_words(name))) or name.lower() in _SECONDS_IN


def row_times(
    sheet: Sheet,
    column: Column | None,
    unit: float | None,
    signals: list[Column],
    dt: float | None,
    warnings: list[str],
) -> RowTimes | None:
    """The times in `column`, or in the one guessed among those that are not `signals`. None if none fits."""
    column = column or _guess_column(sheet, signals, warnings)
    if column is None:
        return None
    unit = unit or _stated_unit(column) or _unit_by_comparison(column, sheet)
    seconds, guess = _seconds(column, sheet, unit, dt, warnings, by_rates=True)
    sane = np.abs(seconds - np.nanmedian(seconds)) < _LONGEST_LOG
    return RowTimes(np.where(sane, seconds, np.nan), column, guessed_unit=guess)


def stated_period(sheets: list[Sheet], dt: float | None, warnings: list[str]) -> float:
    """The period of rows without a time: a lone number in the file with a name such as Ts, or else `dt`."""
    for column in (c for sheet in sheets for c in sheet.columns if _PERIOD.fullmatch(c.name)):
        values = np.unique(read_numbers(column, [column], [])[filled(column)])
        values *= unit_of(column.name.partition(" ")[2]) or 1.0
        if len(values) == 1 and 0 < values[0] < np.inf:
            stated = f"{column.name.partition(' (')[0]} = {values[0]:g}"
            if dt is None or values[0] <= 1.05 * dt:
                warnings.append(f"No column looks like time, so the rows are taken to be {stated} s apart.")
                return float(values[0])
            warnings.append(f"The file says {stated}, which is longer than dt if it is in seconds.")
    if dt is None:
        raise DataError(f"no column looks like time; {_NAME_IT}, or {_ROW_PERIOD}")
    warnings.append(
        f"No column looks like time, so the rows are taken to be dt = {dt:g} s apart; "
        f"if they are not, {_ROW_PERIOD}."
    )
    return dt


def _guess_column(sheet: Sheet, signals: list[Column], warnings: list[str]) -> Column | None:
    """The column that is called time and advances, else the only one that advances steadily."""
    if sheet.topic or sheet.episodes:
        return next(column for column in sheet.columns if column.unit)
    if sheet.columns[0].name == "__time":  # PlotJuggler's; each topic's own stamps fill only some rows
        return sheet.columns[0]
    if not sheet.has_header and _is_ros_stamp(sheet, signals):
        return sheet.columns[0]
    columns = [column for column in sheet.columns if column not in signals]
    paces = {column: _pace(column, sheet) for column in columns}
    named = [column for column in columns if column.unit or is_called_time(column.name)]
    if advancing := [column for column in named if paces[column].steadiness > 0]:
        best = max(advancing, key=lambda column: round(paces[column].steadiness, 1))
        speeds = {c: paces[c].step / paces[best].step for c in advancing if paces[c].steadiness > _STEADY}
        if rivals := [column for column, speed in speeds.items() if abs(speed - 1) > 0.05]:
            warnings.append(
                f"Column {best.name!r} is taken to be the time, though {rivals[0].name!r} runs at another "
                f"speed; if that is wrong, {_NAME_IT}."
            )
        return best
    if len(sheet) > 1 and (called := [c for c in named if _TIME_WORDS & set(_words(c.name))]):
        _seconds(called[0], sheet, 1.0, None, [])  # raises if the trouble is in its cells
        raise DataError(
            f"{called[0].at(0)}, and that column does not advance like a time; {_NAME_IT}, or {_ROW_PERIOD}"
        )
    steady = [
        column
        for column in columns
        if paces[column].steadiness > _STEADY and not any(map(_COUNTER.fullmatch, _words(column.name)[:1]))
        if not (sheet.has_header and column is sheet.columns[0] and column.name == "0")  # a row index
    ]
    if len(steady) > 1:
        raise DataError(
            f"{' and '.join(repr(c.name) for c in steady[:5])} could each be the time; {_NAME_IT}"
        )
    if steady and sheet.has_header:
        warnings.append(f"Column {steady[0].name!r} is taken to be the time.")
    return steady[0] if steady else None


def _seconds(
    column: Column,
    sheet: Sheet,
    unit: float | None,
    dt: float | None,
    warnings: list[str],
    by_rates: bool = False,
) -> tuple[Array, str]:
    """The times in a column, and their unit if it was guessed, `by_rates` also from the other columns.

    They keep their origin, so that tables on one clock can be aligned.
    """
    if holds_clock_times(column):
        return read_clock_times(column), ""
    values = read_numbers(column, sheet.columns, warnings)
    known = values[np.isfinite(values)]
    if not len(known):
        raise DataError(f"column {column.name!r} holds no times; {_NAME_IT}")
    if unit in (None, 1.0) and (fractions := _fractions(column, values, sheet)) is not None:
        return values + fractions, ""
    if unit is not None:
        return values * unit, ""
    name, doubtful = _guess_unit(known, dt)
    reason = ""
    if doubtful and by_rates and (shown := _unit_by_rates(values, sheet)):
        name, reason = shown
    if doubtful:
        warnings.append(f"Column {column.name!r} is taken to be in {name}{reason}; if it is not, {_NAME_IT}.")
    return values * _SECONDS_IN[name], name


def _fractions(column: Column, seconds: Array, sheet: Sheet) -> Array | None:
    """If `column` holds the whole seconds of a stamp in two columns, the rest of each from the second.

    `ros2 topic echo --csv` starts each row with `sec` and `nanosec`, and writes no header that says so.
    """
    names = [each.name for each in sheet.columns]
    following = sheet.columns[names.index(column.name) + 1 :][:1]
    if not following or (np.nan_to_num(seconds) % 1).any():
        return None
    unit = unit_of(following[0].name) if sheet.has_header else 1e-9
    if unit is None or unit >= 1:
        return None
    try:
        counts = read_numbers(_head(following[0], len(seconds)), sheet.columns, [])
    except DataError:
        return None
    fractions, known = unit * counts, np.nan_to_num(counts)
    if (known % 1).any() or known.min() < 0 or unit * known.max() >= 1:
        return None
    # The fraction starts again just when the second changes. Within one second it can only rise.
    ticks, falls = np.diff(seconds) != 0, np.diff(fractions) < 0
    if np.count_nonzero(falls & ~ticks) > len(seconds) / 20:
        return None
    # Small counts beside a column of integers are more likely a signal than its nanoseconds.
    since_1970 = 1e9 <= np.nanmedian(seconds) < 4e9
    plausible = unit * known.max() >= 1e-3 and (unit == 1e-9 or not ticks.all())
    return fractions if plausible or (since_1970 and not sheet.has_header) else None


def _is_ros_stamp(sheet: Sheet, signals: list[Column]) -> bool:
    """Whether the first two columns are the seconds and nanoseconds of a stamp that advances."""
    first = _head(sheet.columns[0], _JUDGED_ROWS)
    if holds_clock_times(first) or any(column in signals for column in sheet.columns[:2]):
        return False
    return (
        _pace(first, sheet).steadiness > 0
        and _fractions(first, read_numbers(first, [], []), sheet) is not None
    )


def _stated_unit(column: Column) -> float | None:
    return column.unit or unit_of(column.name)


def _unit_by_comparison(column: Column, sheet: Sheet) -> float | None:
    """The unit at which a column keeps pace with a real clock in the same sheet, as a serial monitor's."""
    clock = next((other for other in sheet.columns if other.unit and other is not column), None)
    if clock is None or holds_clock_times(column):
        return None
    ticks, seconds = (
        typical_period(np.sort(unit * read_numbers(_head(each, _JUDGED_ROWS), sheet.columns, [])))
        for each, unit in ((column, 1.0), (clock, clock.unit or 1.0))
    )
    return next((unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if 0.5 < unit * ticks / seconds < 2), None)


def _unit_by_rates(times: Array, sheet: Sheet) -> tuple[str, str] | None:
    """The unit of time in which one column is the rate of another, as a velocity is, and that reason."""
    numbers = {}
    for column in sheet.columns[:_JUDGED_COLUMNS]:
        with suppress(DataError):
            numbers[column.name] = read_numbers(_head(column, _JUDGED_ROWS), [], [])
    times = times[:_JUDGED_ROWS]
    known = np.isfinite(times)
    numbers = {name: values[known] for name, values in numbers.items() if np.isfinite(values[known]).all()}
    if not numbers or known.sum() < 10 * _RATE_ROWS:
        return None
    values = np.column_stack(list(numbers.values()))
    with np.errstate(all="ignore"):  # columns that never vary, and huge numbers
        areas = np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(times[known])[:, None], axis=0)
        moves, areas = (np.diff(each[::_RATE_ROWS], axis=0) for each in (values[1:], areas))
        moves, areas = moves - moves.mean(axis=0), areas - areas.mean(axis=0)
        move_power, area_power, shared = (
            (moves**2).sum(axis=0)[:, None],
            (areas**2).sum(axis=0),
            moves.T @ areas,
        )
        for name in ("seconds", "milliseconds", "microseconds"):
            unit = _SECONDS_IN[name]
            misfit = 1 + (unit**2 * area_power - 2 * unit * shared) / move_power
            if len(pairs := np.argwhere(misfit < _RATE_MISFIT**2)):
                signal, rate = (list(numbers)[i] for i in pairs[0])
                return name, f", as {rate!r} is then the rate of {signal!r}"
    return None


def _guess_unit(times: Array, dt: float | None) -> tuple[str, bool]:
    """The likeliest unit, and whether it is open to doubt."""
    middle, step = times[len(times) // 2], typical_period(np.sort(times))
    # A time since 1970 shows its unit by its size.
    since_1970 = [name for name, (size, _) in _UNITS.items() if size <= 1 and 1e9 <= middle * size < 4e9]
    name = since_1970[0] if since_1970 else "seconds"
    period = step * _SECONDS_IN[name]
    if step >= 5e5 and period > (2 * dt if dt else 60):
        return "nanoseconds", name != "nanoseconds"
    if 36_526 < middle < 73_050 and step < 9e-4:  # a spreadsheet's serial date in this century
        return "days", True
    return name, not since_1970 and (period > (2 * dt if dt else _SLOW) or period < 5e-5)


def _pace(column: Column, sheet: Sheet) -> _Pace:
    try:
        unit = _stated_unit(column) or _unit_by_comparison(column, sheet)
        steps = np.diff(_seconds(_head(column, _JUDGED_ROWS), sheet, unit, None, [])[0])
    except DataError:
        return _Pace(0.0, 0.0)
    steps = steps[np.isfinite(steps)]
    moves = steps[steps != 0]
    if not len(moves):
        return _Pace(0.0, 0.0)
    usual = float(np.median(moves))
    share = float(np.mean(np.abs(steps - usual) < 0.6 * abs(usual)))
    one_way = np.mean(np.sign(moves) == np.sign(usual)) > 0.6
    return _Pace(max(share, 0.01) if one_way else 0.0, usual)


def _head(column: Column, rows: int) -> Column:
    return replace(column, cells=column.cells[:rows])


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][A-Za-z])", " ", name)
    return re.findall(r"[^\W\d_]+", unicodedata.normalize("NFKC", spaced).casefold())
