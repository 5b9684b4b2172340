"""Finds the table in a text file: its encoding, separator, header and rows."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path

from lpc_ros.control.transitions import DataError
from lpc_ros.data.contents import MAX_TABLE_BYTES
from lpc_ros.data.table_cells import Column, is_missing, is_value

_SEPARATORS = "\t;|, "  # on a tie the earlier wins: a comma may be a decimal mark
_HEAD = 300  # lines that the layout is judged by
_COMMENT = ("#", "%", "//")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[mµμun]?s|secs?|seconds|min|[-%°VAWKNm]|°C|deg ?C?|rad|Nm|mm|rpm|k?Pa|\w+/\w+"
)

Row = tuple[int, list[str]]  # line number, cells


@dataclass(frozen=True)
class Layout:
    columns: list[Column]  # named by their index when there is no header
    has_header: bool
    warnings: list[str]


def read_table(path: Path) -> Layout:
    text = _decode(path)
    head = list(islice(io.StringIO(text, newline=None), _HEAD))
    separator = max(_SEPARATORS, key=lambda candidate: _fit(head, candidate))
    sample = _typical_rows(head, separator)
    if len(sample) < 2:
        raise DataError(
            "it is not a bag, an .npz file or a table with at least two rows and columns of numbers"
        )
    rows = list(_rows(io.StringIO(text, newline=None), separator))

    width = len(sample[0])
    numeric = [i for i in range(width) if 2 * sum(is_value(cells[i]) for cells in sample) > len(sample)]

    def is_data(cells: list[str]) -> bool:
        """Values where values belong, but for one that is mistyped."""
        if len(cells) < width or not any(map(is_value, cells)):
            return False
        text = [cells[i] for i in numeric if not (is_value(cells[i]) or is_missing(cells[i]))]
        return not text or (len(text) == 1 and any(map(str.isdigit, text[0])))

    first = next((index for index, (_, cells) in enumerate(rows) if is_data(cells)), 0)
    counting = [cell for cell in rows[first][1] if cell]
    if len(counting) > 2 and counting == [str(i) for i in range(len(counting))]:  # pandas' default header
        first += 1
    names, warnings = _header(rows[:first], numeric, separator)
    body = _body(rows[first:], width, max(width, len(names)), warnings)
    lines = [line for line, _ in body]
    cells = zip_longest(*(cells for _, cells in body), fillvalue="")
    columns = [
        Column(name or str(index), column, lines)
        for index, (name, column) in enumerate(zip_longest(names, cells))
        if column and (name or any(column))
    ]
    return Layout(columns, bool(names), warnings)


def _decode(path: Path) -> str:
    if (size := path.stat().st_size) > MAX_TABLE_BYTES:
        raise DataError(f"it has {size:,} bytes and the limit for a table is {MAX_TABLE_BYTES:,}; split it")
    raw = path.read_bytes()
    if raw.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise DataError("it is a spreadsheet or an archive; save or unpack it as CSV")
    zeros = [raw[start:400:2].count(0) > len(raw[:400]) // 4 for start in (0, 1)]
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = raw.decode("utf-32", "replace")
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", "replace")
    elif any(zeros):
        text = raw.decode("utf-16-be" if zeros[0] else "utf-16-le", "replace")
    else:
        # Bytes that are not UTF-8 are taken for Windows-1252: a wrong guess garbles a name, never a number.
        text = re.sub(
            "[\udc80-\udcff]",
            lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace"),
            raw.decode(errors="surrogateescape"),
        )
    text = re.sub("[\0\x1a\ufeff\u200b]", "", text)
    if not text.strip():
        raise DataError("it is empty")
    return text


def _rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """The rows that are not blank."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise DataError(
            f"line {reader.line_num} is not CSV; is a quote left open above it? ({error})"
        ) from None


def _typical_rows(lines: list[str], separator: str) -> list[list[str]]:
    """The rows that hold several values and have the commonest number of cells."""
    rows = [cells for _, cells in _rows(lines, separator) if sum(map(is_value, cells)) >= 2]
    widths = Counter(len(cells) for cells in rows if not cells[0].startswith(_COMMENT))
    return [cells for width, _ in widths.most_common(1) for cells in rows if len(cells) == width]


def _fit(lines: list[str], separator: str) -> float:
    """How much of the text this separator turns into values."""
    return sum(sum(map(is_value, cells)) / sum(map(bool, cells)) for cells in _typical_rows(lines, separator))


def _header(above: list[Row], numeric: list[int], separator: str) -> tuple[list[str], list[str]]:
    """The column names among the rows above the data, with any row of units joined on; and warnings."""
    rows = []
    for _, cells in above:
        first = cells[0].lstrip("#%/ ")  # numpy.savetxt and `rostopic echo -p` comment the header out
        rows.append([first, *cells[1:]] if first or separator != " " else cells[1:])
    # The first name may be blank, above a row index.
    full = [i for i, row in enumerate(rows) if len(row) > max(numeric) and all(row[j] for j in numeric[1:])]
    if separator == " ":
        full = [i for i in full if len(rows[i]) == max(numeric) + 1]  # else names with spaces would shift
    if not full:
        if above and sum(map(bool, above[-1][1])) > 1:
            return [], [
                f"Line {above[-1][0]} has too few or too many cells to be the header. "
                "With decimal commas or spaces in names, separate the columns by semicolons."
            ]
        return [], []

    def holds_units(row: list[str]) -> bool:
        return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in row) > sum(map(bool, row))

    index = full[-1] - 1 if full[-1] - 1 in full and holds_units(rows[full[-1]]) else full[-1]
    units = next((row for row in rows[index + 1 : index + 2] if holds_units(row)), [])
    pairs = zip_longest(rows[index], units, fillvalue="")
    return [" ".join(name.split()) + (f" ({unit.strip('()[]')})" if unit else "") for name, unit in pairs], []


def _body(rows: list[Row], narrowest: int, widest: int, warnings: list[str]) -> list[Row]:
    """The rows of data. Comments and repeated headers go quietly; a row of the wrong length is named."""
    body, ragged = [], []
    for line, cells in rows:
        if len(cells) < narrowest or any(cells[widest:]):
            if any(map(is_value, cells)) and not cells[0].startswith(_COMMENT):
                ragged.append(f"line {line} has {len(cells)} cells where {narrowest} are usual")
        elif any(map(is_value, cells)) and (is_missing(cells[0]) or not cells[0].startswith(_COMMENT)):
            body.append((line, cells))
    if len(ragged) > 1 + len(body) / 10:
        raise DataError(
            f"{ragged[0]}, and {len(ragged) - 1} more lines differ too; if numbers hold commas, "
            "quote them or separate the columns by semicolons"
        )
    if ragged:
        warnings.append(f"Skipped {len(ragged)} incomplete or overlong rows: {ragged[0]}.")
    return body
