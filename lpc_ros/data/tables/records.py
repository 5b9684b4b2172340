"""JSON and JSON Lines: a record for each sample, or a list for each signal."""

from __future__ import annotations

import json
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lpc_ros.control.transitions import DataError
from lpc_ros.data.contents import screenful
from lpc_ros.data.tables.sheet import MAX_COLUMNS, Column, Sheet, check_numbers
from lpc_ros.data.tables.text import COMMENT, HEAD

_OPENING = re.compile(r'\s*(\[\s*)*(\{\s*["}]|\[\s*\[)')

_Cells = dict[str, tuple[Any, list[Any]]]  # for each name, the rows that have it and its values there


def holds_json(lines: list[str]) -> bool:
    """Whether most of the first lines are records, or the first opens a document that is the whole file."""
    head = [line for line in _uncommented(lines[:HEAD]) if line.strip()]
    if len(head) > 1 and 2 * sum(_record(line) is not None for line in head) >= len(head):
        return True
    # A table may have its settings as one line of JSON above it.
    opens = _OPENING.match("".join(line[:100] for line in head[:5]))
    return bool(opens) and (len(head) == 1 or _record(head[0]) is None)


def read_json(lines: list[str], warnings: list[str]) -> list[Sheet]:
    """A column for each number or text: `speed`, `pose.x` in an object, `action[0]` in a list."""
    check_numbers(sum(line.count(",") for line in lines))  # before parsing, which takes the most memory
    try:
        document, numbers = _parse(_uncommented(lines), warnings)
        sheets = _sheets(document, numbers, warnings)
    except RecursionError:
        raise DataError("its JSON is nested too deeply to be a log") from None
    if not any(len(sheet) > 1 for sheet in sheets):
        raise DataError("it is JSON, but holds no list of at least two records or numbers")
    return sheets


def _uncommented(lines: list[str]) -> list[str]:
    """With blanks for comments, and for the fence around text that was copied from a page."""
    return ["" if line.lstrip().startswith((*COMMENT, "```")) else line for line in lines]


def _record(line: str) -> dict[str, Any] | list[Any] | None:
    if not line.lstrip().startswith(("{", "[")):
        return None
    try:
        return json.loads(line.rstrip(", \t"), parse_int=float)
    except (ValueError, RecursionError):
        return None


def _parse(lines: list[str], warnings: list[str]) -> tuple[Any, list[int]]:
    """The document, and the line of each record if it has one record a line."""
    try:
        return json.loads("\n".join(lines), parse_int=float), []
    except json.JSONDecodeError as error:
        fault = f"line {error.lineno}, character {error.colno}: {error.msg}"
    parsed = {number: _record(line) for number, line in enumerate(lines, 1) if line.strip()}
    records = {number: record for number, record in parsed.items() if record is not None}
    if len(records) < max(2, len(parsed) / 2):
        raise DataError(f"its JSON is cut short or malformed ({fault})")
    if skipped := [number for number in parsed if number not in records]:
        warnings.append(f"Skipped {len(skipped)} lines that are not JSON, the first on line {skipped[0]}.")
    return list(records.values()), list(records)


def _sheets(document: Any, lines: Sequence[int], warnings: list[str]) -> list[Sheet]:
    """A sheet for each list of records, and one for the other lists of each length."""
    lists = list(_lists("", document))
    tables = [name for name, rows in lists if isinstance(rows[0], dict)]
    sheets: dict[tuple[str, int], list[Column]] = defaultdict(list)
    unread, count = set[str](), 0
    for name, rows in lists:
        of_records = isinstance(rows[0], dict)
        cells = _cells("" if of_records and len(tables) == 1 else name, rows, unread)
        check_numbers(count := count + len(cells) * len(rows))
        columns = [_column(key, *cells[key], len(rows), lines) for key in cells]
        sheets[name * of_records, len(rows)] += columns
    if unread:
        warnings.append(f"Left out lists of over {MAX_COLUMNS:,} in one record: {screenful(sorted(unread))}.")
    # A setting gives way to a signal of the same name.
    signals = {column.name for (_, length), columns in sheets.items() if length > 1 for column in columns}
    kept = [[c for c in columns if len(c.cells) > 1 or c.name not in signals] for columns in sheets.values()]
    return [Sheet(columns, has_header=columns[0].name != "0") for columns in kept if columns]


def _lists(name: str, value: Any) -> Iterator[tuple[str, list[Any]]]:
    """The outermost lists by their full names, and lone numbers as lists of one."""
    if isinstance(value, dict) and isinstance(value.get("columns"), list) and _is_matrix(value.get("data")):
        value = [dict(zip(map(str, value["columns"]), row, strict=False)) for row in value["data"]]
    elif isinstance(value, dict) and len(value) > 1 and all(map(str.isdecimal, value)):
        value = list(value.values())  # pandas writes a list as an object with the row numbers for keys
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _lists(f"{name}.{key}" if name else key, inner)
    elif isinstance(value, list) and len(value) == 1:
        yield from _lists(name, value[0])
    elif isinstance(value, list) and value:
        by_signal = _is_matrix(value) and len(value) < len(value[0]) and name  # time runs the longer way
        yield name, [list(row) for row in zip(*value, strict=False)] if by_signal else value
    elif isinstance(value, float):
        yield name, [value]


def _is_matrix(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(row, list) for row in value)


def _cells(name: str, rows: list[Any], unread: set[str]) -> _Cells:
    cells: _Cells = defaultdict(lambda: (array("i"), []))

    def gather(name: str, value: Any, row: int) -> None:
        if isinstance(value, dict):
            for key, inner in value.items():
                gather(f"{name}.{key}" if name else key, inner, row)
        elif isinstance(value, list) and len(value) > MAX_COLUMNS:
            unread.add(name)
        elif isinstance(value, list):
            for i, inner in enumerate(value):
                gather(f"{name}[{i}]" if name else str(i), inner, row)
        elif value is not None:
            cells[name][0].append(row)
            cells[name][1].append(value)

    for row, value in enumerate(rows):
        gather(name, value, row)
    return cells


def _column(name: str, rows: Sequence[int], values: list[Any], length: int, lines: Sequence[int]) -> Column:
    if any(isinstance(value, str) for value in values):
        texts = np.full(length, "", object)
        texts[rows] = [str(value).strip() for value in values]
        return Column(name, texts.tolist(), lines)
    numbers = np.full(length, np.nan)
    numbers[rows] = values
    return Column(name, numbers, lines)
