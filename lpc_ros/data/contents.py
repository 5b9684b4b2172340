"""What bags, tables and pool files have in common: their listing, limits on size and progress bar."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches

from tqdm import tqdm

MAX_SAMPLES = 50_000_000  # numbers taken from one file: 14 signals at 100 Hz for ten hours
MAX_UNPACKED_BYTES = 8 * MAX_SAMPLES  # of the arrays in a compressed file
MAX_TABLE_BYTES = 200_000_000  # a text table takes up to 20 times its size in memory
_SCREENFUL = 800  # characters of choices in an error: ten lines of a narrow terminal


@dataclass(frozen=True)
class Source:
    """A topic of a bag, a column of a table or an array of a pool."""

    name: str
    type: str
    count: int
    rate: float | None  # Hz
    signals: tuple[str, ...]
    note: str = ""
    varying: tuple[str, ...] = ()  # the signals that change; of a bag, in a sample of the messages


def progress_bar(total: int, unit: str, wanted: bool) -> tqdm:
    """Appears after a second, and only on a terminal."""
    return tqdm(
        total=total, unit=unit, unit_scale=True, delay=1, leave=False, disable=None if wanted else True
    )


def screenful(choices: Iterable[str]) -> str:
    """The first of the choices, separated by commas, and how many more there are."""
    names, shown, room = list(choices), list[str](), _SCREENFUL
    for name in names:
        if shown and len(name) > room:
            break
        shown.append(name[:room])
        room -= len(name) + 2
    return ", ".join(shown) + (f" and {len(names) - len(shown):,} more" if len(shown) < len(names) else "")


def suggest(wanted: str, present: Iterable[str]) -> str:
    """The end of a sentence about something missing: the nearest name, and what there is."""
    names = list(present)
    nearest = "".join(f" (did you mean {name}?)" for name in get_close_matches(wanted, names, 1, 0.75))
    return f"{nearest}; it has {screenful(names) or 'nothing else'}."
