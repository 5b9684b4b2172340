"""`load_dataset`: from any supported files to transitions."""

from __future__ import annotations

import math
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import compress, product
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lpc_ros.control.transitions import DataError, Transitions
from lpc_ros.data.alignment.align import align, natural_dt
from lpc_ros.data.alignment.series import Series
from lpc_ros.data.foreign import refuse_foreign
from lpc_ros.data.pool_file import PoolFile, is_pool, read_pool
from lpc_ros.data.signals import SignalError
from lpc_ros.data.tables.arrays import holds_series
from lpc_ros.data.tables.lerobot import is_lerobot
from lpc_ros.data.tables.recording import TableRecording, group_tables
from lpc_ros.data.tables.table import Table
from lpc_ros.data.tables.time_column import Timing

if TYPE_CHECKING:
    from lpc_ros.data.bags.bag import Bag

PathLike = str | os.PathLike[str]
Signals = str | int | Sequence[str | int] | None  # a number is a column of a table

DEFAULT_STATE, DEFAULT_COMMAND = ("state:data",), ("command:data",)
_NAMED_ELEMENT = re.compile(r"(.*:.*)\[(?!\d+\]).*\]")


class DataWarning(UserWarning):
    """A file was damaged or incomplete, and what could be read of it was used."""


@dataclass(frozen=True)
class Dataset:
    """What `read_dataset` found."""

    transitions: Transitions
    dropped: Counter[str]  # transitions lost, by reason
    warnings: list[str]
    dt: float | None  # s; None only for arrays that do not say it
    row_period: float | None = None  # s between rows, if the data is tables without times


def load_dataset(
    path: PathLike | Sequence[PathLike],
    dt: float | None = None,
    state: Signals = None,
    command: Signals = None,
    time: str | int | None = None,
    row_period: float | None = None,
) -> Transitions:
    """Read the transitions in one or several recordings.

    Args:
        path: A bag, a LeRobot folder, a table (delimited text, serial lines, JSON, .npz, .mat, .parquet or
            .ulg) or a saved pool, or a list of them.
        dt: The control period in seconds. Default: the period of the slowest state.
        state: The signals that make up the n states, in order: ``TOPIC:FIELD`` in a bag, a column in a
            table, or ``FILE:COLUMN`` to align several tables by time. A whole array gives several states.
            Default: ``state:data``.
        command: The signals that make up the m inputs, likewise. Default: ``command:data``.
        time: The time column of a table, with a unit if need be, as in ``"millis (ms)"``. Default: guessed.
        row_period: The seconds between the rows of a table, in place of a time column.

    Returns:
        k transitions one `dt` apart: `x` (k, n), `u` (k, m) and `x_next` (k, n).

    Raises:
        DataError: A ValueError that names the cause: a file is missing, unreadable or too large, a signal
            is not in it or is both a state and a command, the state is slower than `dt`, a saved pool has
            another `dt` or other signals, or no transition is left.

    Warns:
        DataWarning: For each kind of damage that was skipped, and each guess that was made.
    """
    dataset = read_dataset(path, dt, state, command, time, row_period=row_period)
    for warning in dataset.warnings:
        warnings.warn(warning, DataWarning, stacklevel=2)
    return dataset.transitions


def read_dataset(
    path: PathLike | Sequence[PathLike],
    dt: float | None = None,
    state: Signals = None,
    command: Signals = None,
    time: str | int | None = None,
    progress: bool = False,
    row_period: float | None = None,
) -> Dataset:
    """`load_dataset`, with an account of what was lost or guessed in place of Python warnings.

    Args:
        path, dt, state, command, time, row_period: As for `load_dataset`.
        progress: Show a bar on a terminal during a long read.

    Returns:
        The transitions, with the `dt` that was used, the counts of those dropped, and the warnings.

    Raises:
        DataError: As for `load_dataset`.
    """
    paths = [_existing(each) for each in ([path] if isinstance(path, str | os.PathLike) else path or ())]
    if not paths:
        raise DataError("the list of dataset files is empty")
    timing, states, commands = _timing(dt, time, row_period), _as_list(state), _as_list(command)
    parts, notes, dropped, row_periods = [], [], Counter[str](), set()
    for files in group_recordings(paths, states + commands):
        opened = [_open(each, replace(timing, dt=dt), progress) for each in files]
        file = opened[0]
        if isinstance(file, PoolFile):
            file.check(dt, states, commands)
            data, lost, dt = file.transitions, Counter(not_finite=file.not_finite), dt or file.dt
            name = str(file.path)
        else:
            tables = [each for each in opened if isinstance(each, Table)]
            recording = TableRecording(tables) if isinstance(file, Table) else file
            with explained(recording):
                series = recording.series(states or DEFAULT_STATE, commands or DEFAULT_COMMAND)
                _refuse_shared(*series)
                dt = dt or natural_dt(series[0])
                alignment = align(*series, dt)
            data, lost, name = alignment.transitions, alignment.dropped, str(recording.path)
            notes += [f"{name}: {warning}" for warning in dict.fromkeys(recording.warnings)]
            if isinstance(recording, TableRecording):
                row_periods.add(recording.row_period)
                lost -= Counter(clock_jump=max(recording.episodes - 1, 0))  # an episode's end loses nothing
        if not len(data):
            notes.append(f"{name} gives no transitions: {describe_losses(lost) or 'it is too short'}.")
        parts.append(data)
        dropped += lost
    if not any(map(len, parts)):
        raise DataError(" ".join(notes))
    return Dataset(join(parts), dropped, notes, dt, row_periods.pop() if len(row_periods) == 1 else None)


def group_recordings(paths: Sequence[Path], signals: Sequence[str]) -> list[list[Path]]:
    """The files of each recording, in order: one apiece, except for tables that `FILE:COLUMN` joins."""
    from lpc_ros.data.bags.bag import is_bag  # rosbags is slow to import

    are_tables = [path.is_file() and not (is_bag(path) or _holds_transitions(path)) for path in paths]
    groups = group_tables(list(compress(paths, are_tables)), signals)
    groups += [[path] for path, is_table in zip(paths, are_tables, strict=True) if not is_table]
    return sorted(groups, key=lambda group: paths.index(group[0]))


def join(parts: Sequence[Transitions]) -> Transitions:
    """Several datasets as one, with a break between each and the next.

    Args:
        parts: Datasets at the same `dt`, each with n states and m inputs. Signals with the same names are
            matched by name, as each recording may list its joints in its own order, and others by position.

    Returns:
        All their rows, with the signal names and the order of the first. The model that a saved pool learned
        is kept if the pool grew from all the other parts. New data is fitted anew.

    Raises:
        DataError: There are no parts, their n or m differ, or they name different joints.
    """
    if not parts:
        raise DataError("there are no datasets to join")
    first, ordered = parts[0], []
    if len(parts) == 1:
        return first
    for part in parts:
        x, u = _order(part.state_names, first.state_names), _order(part.input_names, first.input_names)
        names = [part.state_names[i] for i in x], [part.input_names[i] for i in u]
        ordered.append(Transitions(part.x[:, x], part.u[:, u], part.x_next[:, x], part.follows, *names))
    joined = Transitions.concatenate(ordered)
    for part, reordered in zip(parts, ordered, strict=True):
        unmoved = part.state_names + part.input_names == reordered.state_names + reordered.input_names
        if part.learned and unmoved and all(_overlap(reordered, each) for each in ordered if len(each)):
            joined.learned = part.learned
    return joined


def _overlap(pool: Transitions, data: Transitions) -> bool:
    """Whether the pool has rows of `data`. One is not enough, as any two runs may start at rest at zero."""
    rows = {row.tobytes() for row in np.hstack([pool.x, pool.u])}
    return len(rows.intersection(row.tobytes() for row in np.hstack([data.x, data.u]))) > 1


def _order(names: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """The index in `names` of each `wanted` signal: by name if both lists have the same, else by position."""
    ours, theirs = (["/" + name.lstrip("/") for name in each] for each in (names, wanted))
    if sorted(ours) == sorted(theirs):
        return [ours.index(name) for name in theirs]
    for one, other in zip(ours, theirs, strict=False):
        a, b = _NAMED_ELEMENT.fullmatch(one), _NAMED_ELEMENT.fullmatch(other)
        if a and b and a[1] == b[1] and one != other:
            raise DataError(f"one dataset has {other} where another has {one}; name each joint to be used")
    return list(range(len(names)))


def open_file(
    path: PathLike,
    dt: float | None = None,
    time: str | None = None,
    progress: bool = False,
    row_period: float | None = None,
) -> Bag | Table | PoolFile:
    """The reader for a path, chosen by what is in it."""
    return _open(_existing(path), _timing(dt, time, row_period), progress)


def _open(path: Path, timing: Timing, progress: bool) -> Bag | Table | PoolFile:
    from lpc_ros.data.bags.bag import Bag, is_bag

    if path.is_file():
        refuse_foreign(path)
    if is_bag(path) and not is_lerobot(path):
        return Bag(path, progress)
    return read_pool(path) if _holds_transitions(path) else Table(path, timing, progress)


def _holds_transitions(path: Path) -> bool:
    return path.is_file() and is_pool(path) and not holds_series(path)


def _existing(path: PathLike) -> Path:
    file = Path(path).expanduser()
    if not str(path) or not file.exists():
        raise DataError(f"the dataset {str(path)!r} does not exist (looked for {file.absolute()})")
    if not (file.is_file() or file.is_dir()):
        raise DataError(f"the dataset {file} is a pipe or a device; save it as a file first")
    return file


def _timing(dt: float | None, time: str | int | None, row_period: float | None) -> Timing:
    for name, value in (("dt", dt), ("the row period", row_period)):
        if value is not None and not (isinstance(value, Real) and 0 < value < math.inf):
            raise DataError(f"{name} is {value!r}; expected a positive number of seconds")
    if time is not None and row_period is not None:
        raise DataError("both a time column and a row period are given; keep one of them")
    return Timing(None if time is None else str(time), row_period, dt)


def _refuse_shared(states: Sequence[Series], commands: Sequence[Series]) -> None:
    """Refuse a signal that is both a state and a command, also where one is by index and one by name."""
    for state, command in product(states, commands):
        ours, theirs = (series.name.lstrip("/") for series in (state, command))
        one_array = ours.endswith("]") and ours.rpartition("[")[0] == theirs.rpartition("[")[0]
        if ours == theirs or (
            one_array and state.values.any() and np.array_equal(state.values, command.values)
        ):
            raise DataError(
                f"{state.name!r} is given as both a state and a command; the command is what was sent to the "
                "plant. With one table for each topic, say which file each is from: FILE:COLUMN"
            )


@contextmanager
def explained(file: Bag | Table | TableRecording | PoolFile) -> Iterator[None]:
    """Name the file in an error, and put its warnings first: damage is the likelier cause."""
    try:
        yield
    except (DataError, SignalError) as error:
        raise DataError(" ".join([f"{file.path}:", *dict.fromkeys(file.warnings), str(error)])) from None


def describe_losses(dropped: Counter[str]) -> str:
    words = {
        "gap": "in gaps or pauses of the recording",
        "no_command": "with no command in force",
        "not_finite": "with a NaN or a missing value",
        "spike": "at sensor spikes",
        "clock_jump": "at clock jumps",
    }
    return ", ".join(f"{count:,} {words[reason]}" for reason, count in dropped.most_common() if count)


def _as_list(signals: Signals) -> list[str]:
    if signals is None:
        return []
    return [str(signals)] if isinstance(signals, str | int) else [str(signal) for signal in signals]
