"""Wording that the findings about a log share."""

from __future__ import annotations

from collections.abc import Iterable

# Advice that holds these words gets the `lpc probe` command that does so.
PROBE = "record with a random signal added to the inputs"
MOST_NAMES = 6  # in one piece of advice


def listed(noun: str, names: Iterable[str]) -> str:
    """The signals that one piece of advice is about.

    >>> listed("input", ["a"]), listed("state", "abc"), listed("state", "abcdefgh")
    ('input a', 'states a, b and c', 'states a, b, c, d, e and 3 more')
    """
    *first, last = every = list(names)
    if len(every) > MOST_NAMES:
        first, last = every[: MOST_NAMES - 1], f"{len(every) - MOST_NAMES + 1} more"
    return f"{noun}s {', '.join(first)} and {last}" if first else f"{noun} {last}"
