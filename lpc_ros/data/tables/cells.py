"""Reads the cells of a table as numbers and as clock times, however they are spelt."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from lpc_ros.control.transitions import Array, DataError
from lpc_ros.data.tables.sheet import Column

_TIDY = str.maketrans("−–－．\xa0\u202f\u2009’", "---.   '")
_NUMBER = re.compile(r"[-+]?(\d{1,3}([ '.,]\d{3})+|\d*)([.,]\d*)?(?<=[\d.])([eE][-+]?\d+)?")
_SPELLING = {  # by decimal mark
    ".": re.compile(r"[-+]?([1-9]\d{0,2}([ ',]\d{3})+|\d*)(\.\d*)?([eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?([1-9]\d{0,2}([ '.]\d{3})+|\d*)(,\d*)?([eE][-+]?\d+)?"),
}
_MISSING = re.compile(r"|[-+]?(nan|inf|infinity)|n/?a|ovf|null|none|[-?]+|#[A-Z/0]+[!?]?", re.IGNORECASE)
_ZERO = re.compile(r"-[0.,]+([eE][-+]?0+)?")
_TRUTH = {"true": 1.0, "false": 0.0}
_CLOCK = re.compile(
    r"(?P<date>.*?)[ T_]*(?<![\d:])(?P<a>\d+):(?P<b>\d\d)(?::(?P<c>\d\d))?(?P<fraction>[.,]\d+|:\d{3,})? ?"
    r"(?P<half>[AP]M)? ?(?:Z|UTC|GMT)?(?:(?P<zone>[-+]\d\d):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)
_DATE_FORMATS = [
    f"{start} {year}"
    for start in ("%d %m", "%m %d", "%d %b", "%b %d", "%d %B", "%B %d")
    for year in ("%Y", "%y")
] + ["%Y %m %d", "%Y%m%d", "%a %b %d %Y"]
_1970 = datetime(1970, 1, 1).toordinal()


def is_value(cell: str) -> bool:
    """Whether this is a number or a clock time, under any convention."""
    cell = cell.translate(_TIDY)
    if _NUMBER.fullmatch(cell):
        return any(map(str.isdigit, cell))
    return len(cell) < 50 and bool(_CLOCK.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def filled(column: Column) -> NDArray[np.bool_]:
    """Which cells are not blank."""
    if isinstance(column.cells, np.ndarray):
        return column.cells == column.cells  # false for NaN
    return np.array(list(map(bool, column.cells)))


def count_values(column: Column) -> int:
    if isinstance(column.cells, np.ndarray):
        return int(filled(column).sum())
    with suppress(ValueError):  # plain numbers need no pattern
        return sum(map(math.isfinite, map(float, column.cells)))
    return sum(map(is_value, column.cells))


def varies(column: Column) -> bool:
    """Whether the cells that are not blank differ."""
    if isinstance(column.cells, np.ndarray):
        numbers = column.cells[filled(column)]
        return bool((numbers != numbers[:1]).any())
    values = (cell.removeprefix("-") if _ZERO.fullmatch(cell) else cell for cell in column.cells if cell)
    first = next(values, None)
    return any(value != first for value in values)


def cut_short(cells: Sequence[str]) -> bool:
    """Whether the last of many cells lacks some of the decimals that all those before it have."""
    *others, last = (len(re.sub(r"^[^.,]*", "", cell)) for cell in cells[-50:])
    return len(others) >= 10 and min(others) == max(others) > max(last, 2)


def _decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove. "1,234" and "1.234" prove nothing."""
    proven = set()
    for cell in cells:
        fits = [mark for mark, spelling in _SPELLING.items() if spelling.fullmatch(cell.translate(_TIDY))]
        if len(fits) == 1 and is_value(cell):
            proven.add(fits[0])
    return proven


def read_numbers(column: Column, others: Sequence[Column], warnings: list[str]) -> Array:
    """The column's numbers, NaN where there is none. The `others` help to tell the decimal mark."""
    if isinstance(column.cells, np.ndarray):
        with np.errstate(invalid="ignore"):  # a signalling NaN
            return column.cells.astype(float)
    mark = _decimal_mark(column, others)
    if mark == ".":
        with suppress(ValueError):
            return np.array(list(map(float, column.cells)))
    values = np.array([_number(cell, mark) for cell in column.cells])
    unread = np.flatnonzero(np.isnan(values)).tolist()
    strange = [row for row in unread if not is_missing(column.cells[row])]
    if len(strange) > 1 + len(values) / 50:
        raise DataError(
            f"{column.at(strange[0])}, and {len(strange) - 1} more cells there are not numbers either"
        )
    if strange:
        warnings.append(
            f"Took {len(strange)} cells as missing because they are not numbers: {column.at(strange[0])}."
        )
    return values


def _decimal_mark(column: Column, others: Sequence[Column]) -> str:
    around = [cell for each in others if not isinstance(each.cells, np.ndarray) for cell in each.cells[:1000]]
    if "," not in "".join([*column.cells, *around]):
        return "."
    marks = _decimal_marks(column.cells) or _decimal_marks(around)
    if len(marks) == 1:
        return marks.pop()
    commas = [row for row, cell in enumerate(column.cells) if "," in cell and is_value(cell)]
    if commas:
        raise DataError(
            f"{column.at(commas[0])}, and it is ambiguous whether that comma marks decimals or thousands; "
            "save the file with one decimal mark and no thousands separators"
        )
    return "."


def _number(cell: str, mark: str) -> float:
    cell = cell.translate(_TIDY)
    if _SPELLING[mark].fullmatch(cell):
        with suppress(ValueError):
            return float(re.sub(r"[^-+\deE" + mark + "]", "", cell).replace(",", "."))
    return _TRUTH.get(cell.lower(), math.nan)


def holds_clock_times(column: Column) -> bool:
    head = () if isinstance(column.cells, np.ndarray) else column.cells[:100]
    return 2 * sum(":" in cell and is_value(cell) for cell in head) > sum(map(bool, head))


def read_clock_times(column: Column) -> Array:
    """Seconds since 1970, or since the first midnight if there are no dates; NaN for other cells."""
    seconds, dates = np.full(len(column.cells), np.nan), {}
    for row, cell in enumerate(column.cells):
        if not (match := _CLOCK.fullmatch(cell.translate(_TIDY))):
            continue
        parts = [int(part) for part in match.group("a", "b", "c") if part]
        if len(parts) == 2 and not (match["fraction"] or match["date"] or match["half"]):
            raise DataError(f"{column.at(row)}, which is ambiguous: write hours, minutes and seconds")
        hour, minute, second = [0, *parts] if len(parts) == 2 and match["fraction"] else [*parts, 0][:3]
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"].upper() == "PM")
        if match["zone"]:
            hour, minute = (
                hour - int(match["zone"]),
                minute - int(match["zone"][0] + (match["minutes"] or "0")),
            )
        fraction = float("." + (match["fraction"] or ".0")[1:])
        seconds[row] = 3600 * hour + 60 * minute + second + fraction
        dates[row] = " ".join(re.findall(r"[^\W_]+", match["date"]))
    rows, distinct = list(dates), sorted(set(dates.values()))
    if len(distinct) == 1:
        midnights = np.cumsum(np.diff(seconds[rows], prepend=0) < -23 * 3600)
        seconds[rows] += 86400 * midnights
        with suppress(DataError):  # a single date matters only beside another table
            seconds[rows] += 86400 * _day_numbers(distinct, column)[0]
    else:
        days = dict(zip(distinct, _day_numbers(distinct, column), strict=True))
        seconds[rows] += [86400 * days[date] for date in dates.values()]
    return seconds


def _day_numbers(dates: list[str], column: Column) -> list[int]:
    """Days since 1970.

    Whether 01/02 is in January or February matters only where a log runs through midnight, and then the
    reading that puts the days closest together is the right one.
    """
    readings = []
    with suppress(ValueError):
        readings.append([int(re.sub(" days?$", "", date)) for date in dates])  # pandas' durations
    for layout in _DATE_FORMATS:
        with suppress(ValueError):
            readings.append([datetime.strptime(date, layout).toordinal() - _1970 for date in dates])
    if not readings:
        raise DataError(
            f"{column.at(0)}, and the dates there follow no one known form; write them as 2024-01-31"
        )
    return min(readings, key=lambda days: max(days) - min(days))
