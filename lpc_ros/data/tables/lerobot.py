"""LeRobot datasets: a folder of Parquet files, with the names and the rate in `meta/info.json`.

Version 2 has a file for each episode, and version 3 has many episodes in a file.
"""

from __future__ import annotations

import json
import math
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from lpc_ros.control.transitions import Array, DataError
from lpc_ros.data.alignment.series import typical_period
from lpc_ros.data.contents import MAX_SAMPLES, progress_bar
from lpc_ros.data.foreign import refuse_foreign
from lpc_ros.data.tables.parquet import read_parquet
from lpc_ros.data.tables.sheet import Column, Sheet
from lpc_ros.data.tables.text import read_lines

_INFO = "meta/info.json"
_PATTERNS = [
    f"{folder}{name}.parquet" for folder in ("data/*/", "chunk-*/", "") for name in ("episode_*", "file[-_]*")
]
_RATE_TOLERANCE = 0.05


def is_lerobot(path: Path) -> bool:
    """Whether this is a dataset's folder, its `data` folder or one chunk of that."""
    return path.is_dir() and ((path / _INFO).is_file() or bool(_data_files(path)))


def read_lerobot(folder: Path, warnings: list[str], progress: bool = False) -> list[Sheet]:
    """One sheet of all episodes, whose time starts again with each. Elements go by name: `action[elbow]`."""
    info = _info(folder)
    columns, file_of_row = _read_files(folder, warnings, progress)
    episode = np.asarray(columns.get("episode_index", file_of_row))
    first = np.append(True, (episode[1:] != episode[:-1]) | (np.diff(file_of_row) != 0))
    seconds = _seconds(columns.pop("timestamp", None), first, info.get("fps"), warnings)
    episodes, promised = int(first.sum()), info.get("total_episodes")
    if (folder / _INFO).is_file() and isinstance(promised, int) and promised != episodes:
        warnings.append(f"It has {episodes:,} episodes, though {_INFO} says {promised:,}.")
    names = _element_names(info, set(columns))
    signals = [Column(names.get(name, name), cells, aliases=[name]) for name, cells in columns.items()]
    return [Sheet([Column("timestamp", seconds, unit=1.0), *signals], episodes=episodes)]


def _data_files(folder: Path) -> list[Path]:
    return sorted(chain.from_iterable(map(folder.glob, _PATTERNS)))


def _info(folder: Path) -> dict[str, Any]:
    """The description of the dataset that the folder belongs to; empty if there is none."""
    paths = (root / _INFO for root in (folder, *folder.resolve().parents[:2]))
    if (path := next(filter(Path.is_file, paths), None)) is None:
        return {}
    refuse_foreign(path)
    try:
        info = json.loads("\n".join(read_lines(path)))
    except (ValueError, RecursionError) as error:
        raise DataError(f"its {_INFO} cannot be read ({error})") from None
    return info if isinstance(info, dict) else {}


def _read_files(folder: Path, warnings: list[str], progress: bool) -> tuple[dict[str, Array], Array]:
    """The columns of numbers that all files have, end to end, and the file that each row is from."""
    files, count = _data_files(folder), 0
    if not files:
        raise DataError("it is a LeRobot dataset without Parquet files in data/chunk-*; download them too")
    parts: list[dict[str, Array]] = []
    with progress_bar(len(files), " files", progress) as bar:
        for path in files:
            refuse_foreign(path)
            try:
                (sheet,) = read_parquet(path, [])
            except DataError as error:
                raise DataError(f"in {path.relative_to(folder)}, {error}") from None
            if (count := count + len(sheet) * len(sheet.columns)) > MAX_SAMPLES:
                raise DataError(
                    f"its first {len(parts) + 1:,} files hold more than the limit of {MAX_SAMPLES:,} "
                    "numbers; give one chunk's folder, or some of the files"
                )
            numbers = [column for column in sheet.columns if isinstance(column.cells, np.ndarray)]
            parts.append({c.name: np.asarray(c.cells) * (c.unit or 1.0) for c in numbers})
            bar.update()
    alike = [part for part in parts if part.keys() >= parts[0].keys()]
    if len(alike) < len(parts):
        path, part = next(pair for pair in zip(files, parts, strict=True) if parts[0].keys() - pair[1].keys())
        warnings.append(
            f"Skipped {len(parts) - len(alike)} files that lack columns of the first: "
            f"{path.relative_to(folder)} has no {min(parts[0].keys() - part.keys())!r}."
        )
    if not parts[0]:
        raise DataError(f"{files[0].relative_to(folder)} holds no numbers")
    lengths = [len(next(iter(part.values()))) for part in alike]
    columns = {name: np.concatenate([part.pop(name) for part in alike]) for name in list(parts[0])}
    return columns, np.repeat(np.arange(len(alike), dtype=float), lengths)


def _seconds(stamps: Array | None, first: np.ndarray, fps: Any, warnings: list[str]) -> Array:
    """The time of each row since its episode began. `first` marks the rows that begin one."""
    rate = fps if isinstance(fps, int | float) and 0 < fps < math.inf else None
    if stamps is None:
        if rate is None:
            raise DataError(f"it has neither a timestamp column nor an fps in {_INFO}")
        stamps = np.arange(len(first)) / rate
    seconds = stamps - stamps[first][np.cumsum(first) - 1]
    period = typical_period(seconds)
    if rate and abs(period * rate - 1) > _RATE_TOLERANCE:
        warnings.append(
            f"Its timestamps run at {1 / period:.3g} Hz and are used, though its fps is {rate:g}."
        )
    return seconds


def _element_names(info: dict[str, Any], columns: set[str]) -> dict[str, str]:
    """From `action[0]` to `action[elbow]`, for each feature that has one name for each of its elements."""
    renamed, features = dict[str, str](), info.get("features")
    for feature, about in features.items() if isinstance(features, dict) else ():
        names = _flat(about.get("names")) if isinstance(about, dict) else []
        indexed = [f"{feature}[{i}]" for i in range(len(names))]
        fits = columns.issuperset(indexed) and f"{feature}[{len(names)}]" not in columns
        if fits and len(set(names)) == len(names) and not any(map(str.isdecimal, names)):
            renamed |= {old: f"{feature}[{name}]" for old, name in zip(indexed, names, strict=True)}
    return renamed


def _flat(names: Any) -> list[str]:
    """Names come as a list, a list in a list, `{"motors": [...]}` or `{"delta_x": 0, ...}`."""
    if isinstance(names, dict):
        by_index = all(isinstance(index, int) for index in names.values())
        names = sorted(names, key=names.__getitem__) if by_index else list(names.values())
    if isinstance(names, list):
        return [name for each in names for name in _flat(each)]
    return [names.strip(" \0")] if isinstance(names, str) else []
