"""From the bytes of a text file to rows of cells: its encoding, its separator and its quotes."""

from __future__ import annotations

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from lpc_ros.control.transitions import DataError
from lpc_ros.data.contents import MAX_TABLE_BYTES
from lpc_ros.data.tables.cells import is_value

COMMENT = ("#", "%", "//")
_SEPARATORS = "\t;|, "  # on a tie the earlier wins: a comma may be a decimal mark
HEAD = 300  # lines that the form of a file is judged by
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp850", "mac_roman", "gbk", "big5", "cp932", "cp949")
_BINARY = "it is neither text, a bag, nor a .mat, .npy, .npz, .parquet or .ulg file; export it as CSV"

Row = tuple[int, Sequence[str]]  # line number, cells


def check_size(path: Path) -> None:
    if (size := path.stat().st_size) > MAX_TABLE_BYTES:
        raise DataError(f"it has {size:,} bytes and the limit for a table is {MAX_TABLE_BYTES:,}; split it")


def read_lines(path: Path) -> list[str]:
    check_size(path)
    raw = path.read_bytes()
    zeros = [raw[start:400:2].count(0) > len(raw[:400]) // 4 for start in (0, 1)]
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        text = raw.decode("utf-32", "replace")
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", "replace")
    elif any(zeros):
        text = raw.decode("utf-16-be" if zeros[0] else "utf-16-le", "replace")
        if 4 * sum(" " <= character <= "~" for character in text[:2000]) < len(text[:2000].strip("\0")):
            raise DataError(_BINARY)
    else:
        text = _unmarked(raw)
    text = re.sub(
        "[\0\x1a\ufeff\u200b]|\x1b\\[[0-9;]*m", "", text
    )  # invisible marks, and a terminal's colours
    if not text.strip():
        raise DataError("it is empty")
    if len(re.findall("[\1-\10\16-\31]", text[:2000])) > min(20, len(text) / 25):
        raise DataError(_BINARY)
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _unmarked(raw: bytes) -> str:
    """UTF-8, with other bytes taken for Windows-1252: a wrong guess garbles a name, never a number."""
    return re.sub(
        "[\udc80-\udcff]",
        lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace"),
        raw.decode(errors="surrogateescape"),
    )


def garblings(name: str) -> set[str]:
    """How `name` would come out of a file in another code page, which nothing in a file reveals."""
    saved = ((page, name.encode(page, "replace")) for page in _CODE_PAGES)
    return {_unmarked(raw) for page, raw in saved if raw.decode(page) == name}


def find_separator(lines: list[str]) -> str:
    """The one that turns most of the text into values."""

    def fit(separator: str) -> float:
        rows = typical_rows(lines, separator)
        score = sum(sum(map(is_value, cells)) / sum(map(bool, cells)) for cells in rows)
        # Blanks split a file of tabs too, but would also split its names.
        return 0.8 * score if separator == " " else score

    return max(_SEPARATORS, key=fit)


def typical_rows(lines: list[str], separator: str, fewest: int = 2) -> list[Sequence[str]]:
    """Of the first rows, those that hold the `fewest` values or more and have the commonest length."""
    rows = [cells for _, cells in split(lines[:HEAD], separator) if sum(map(is_value, cells)) >= fewest]
    widths = Counter(len(cells) for cells in rows if not cells[0].startswith(COMMENT))
    return [cells for width, _ in widths.most_common(1) for cells in rows if len(cells) == width]


def split(lines: list[str], separator: str) -> Iterator[Row]:
    """The rows that are not blank. A quote may span lines of text, but one left open ends with its line."""

    def parse(start: int, stop: int) -> tuple[list[str], int]:
        chosen = (line + "\n" for line in lines[start:stop])
        if separator == " ":
            chosen = (line.replace("\t", " ").strip() for line in chosen)
        reader = csv.reader(chosen, delimiter=separator, skipinitialspace=True)
        try:
            return next(reader), start + reader.line_num
        except csv.Error as error:
            raise DataError(f"line {start + 1} is not CSV ({error})") from None

    done = 0
    while done < len(lines):
        if separator != " " and '"' not in lines[done]:
            cells, end = lines[done].split(separator), done + 1
        else:
            cells, end = parse(done, min(done + 20, len(lines)))
            if any(sum(map(is_value, line.strip().split(separator))) > 1 for line in lines[done + 1 : end]):
                cells, end = parse(done, done + 1)
        if any(row := tuple(map(str.strip, cells))):
            yield end, row
        done = end
