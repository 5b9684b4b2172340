"""What the files hold, and what to run next: the first part of the report of `lpc inspect`."""

from __future__ import annotations

import argparse
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

from lpc_ros.cli.inspect.proposal import propose
from lpc_ros.data.bags.bag import Bag
from lpc_ros.data.contents import Source
from lpc_ros.data.dataset import explained, open_file
from lpc_ros.data.pool_file import PoolFile
from lpc_ros.data.tables.table import Table

_HEADINGS = {"bag": ("topic", "messages"), "table": ("column", "values"), "pool": ("array", "rows")}


def list_files(args: argparse.Namespace) -> dict[str, Any]:
    """The report's `files`, and its `proposals`, which take the signals of the first bag or table."""
    files = [_list(path, args) for path in args.paths]
    chosen, options = [file for file in files if file["kind"] == "bag"], list[str]()
    if not chosen:
        tables = [file for file in files if file["kind"] == "table"]
        chosen = [file for file in tables if _names(file) == _names(tables[0])]
        options += [f"--time={args.time}"] if args.time else []
        options += [f"--row-period={args.row_period}"] if args.row_period else []
    sources = [Source(**source) for file in chosen[:1] for source in file["contents"]]
    return {"files": files, "proposals": propose([file["path"] for file in chosen], sources, options)}


def _names(file: dict[str, Any]) -> set[str]:
    return {source["name"] for source in file["contents"]}


def _list(path: str, args: argparse.Namespace) -> dict[str, Any]:
    file = open_file(path, args.dt, args.time, progress=True, row_period=args.row_period)
    with explained(file):
        contents = [asdict(source) for source in file.contents()]
    return {
        "path": str(file.path),
        "kind": "bag" if isinstance(file, Bag) else "pool" if isinstance(file, PoolFile) else "table",
        "contents": contents,
        "episodes": file.sheets[0].episodes if isinstance(file, Table) else 0,
        "warnings": list(dict.fromkeys(file.warnings)),
    }


def format_listing(file: dict[str, Any], with_signals: bool) -> Iterator[str]:
    """The lines for one entry of `files`. Names are quoted as a shell needs them."""
    sources = file["contents"]
    has_topics = file["kind"] == "bag" or any(source["type"] == "topic" for source in sources)
    part, unit = _HEADINGS["bag" if has_topics else file["kind"]]
    size = f": {sum(source['count'] for source in sources)} messages" if has_topics else ""
    yield file["path"] + (f": {file['episodes']} episodes" if file["episodes"] else size)
    rows = [
        (
            shlex.quote(source["name"]),
            source["type"],
            str(source["count"]),
            f"{source['rate']:.4g} Hz" if source["rate"] else "",
        )
        for source in sources
    ]
    header, *lines = aligned((part, "type", unit, "rate"), rows, left=2)
    yield header
    for source, line in zip(sources, lines, strict=True):
        yield line
        if with_signals and source["note"]:
            yield f"      ({source['note']})"
        if with_signals and part != "column":
            yield from (f"      {shlex.quote(signal)}" for signal in source["signals"])
    yield ""


def format_next_step(report: dict[str, Any]) -> Iterator[str]:
    """The lines that end a report without a verdict."""
    for proposal in report["proposals"]:
        yield f"To judge the data for controlling {proposal['description']}:"
        yield f"  {proposal['command_line']}"
    if "error" in report:
        return
    if report["proposals"]:
        yield "Add --write-config FILE to get a parameter file, and --dt SECONDS for another period."
        return
    yield "To judge the data, add: --state SIGNAL ... --command SIGNAL ... --dt SECONDS"
    if sum(file["kind"] == "table" for file in report["files"]) > 1:
        yield "If the tables were recorded together, write each signal as FILE:COLUMN."


def aligned(header: Sequence[str], rows: Sequence[Sequence[str]], left: int = 1) -> list[str]:
    """Aligned lines: the first `left` columns to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return [
        "".join(f"  {cell:{'<' if i < left else '>'}{widths[i]}}" for i, cell in enumerate(row)).rstrip()
        for row in (header, *rows)
    ]
