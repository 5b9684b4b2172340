"""The rows of a log that are judged: none with wild values, and no more than can be judged in seconds."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lpc_ros.control.learning.excitation import measure_excitation
from lpc_ros.control.transitions import Array, Transitions

RARE = 0.02  # share of a signal's samples, on either side, that can be wild
GAP = 2.0  # ranges of all the nearer values, by which a wild one lies apart from them
MOST_VALUES = 100_000  # rows times signals: 95 s of seven joints at 50 Hz
STRETCHES = 8  # that are taken from a longer log


def without_wild_values(data: Transitions) -> tuple[Transitions, list[str]]:
    """The rows in which no signal lies far apart from its other values, and the signals that did."""
    m = data.u.shape[1]
    wild = np.column_stack(
        [_wild(each) | _wild(-each) for each in np.hstack([data.u, data.x, data.x_next]).T]
    )
    if not wild.any() or measure_excitation(tame := data[~wild.any(axis=1)]).problems:
        return data, []  # the rare values are all the movement that there is
    found = np.append(wild[:, :m].any(axis=0), wild[:, m:].reshape(-1, data.x.shape[1]).any(axis=0))
    return tame, [
        name for name, is_wild in zip(data.input_names + data.state_names, found, strict=True) if is_wild
    ]


def _wild(values: Array) -> NDArray[np.bool_]:
    """The samples above a wide gap near the top of the sorted values."""
    rare = int(RARE * len(values)) + 1
    ordered = np.sort(values)[rare:]
    below, above = ordered[-rare - 1 : -1], ordered[-rare:]
    if len(ordered) < 10 * rare:
        return np.zeros(len(values), dtype=bool)
    apart = (above - below > GAP * (below - ordered[0])) & (below > ordered[0])
    return values >= above[apart].min(initial=np.inf)


def liveliest(data: Transitions) -> Transitions:
    """All of a log of ordinary size, and of a longer one the stretches in which the signals vary most."""
    signals = np.hstack([data.u, data.x])
    if signals.size <= MOST_VALUES:
        return data
    length = max(MOST_VALUES // signals.shape[1] // STRETCHES, 1)
    stretches = np.arange(len(data) // length * length).reshape(-1, length)
    steps = np.diff(signals, axis=0, prepend=signals[:1]) * data.follows[:, None]  # a new run is no movement
    # The inputs' steps count too, as a probe's dither teaches much and moves little.
    variation = np.hstack([np.cumsum(steps, axis=0), steps[:, : data.u.shape[1]]])[stretches].std(axis=1)
    chosen: list[int] = []
    for _ in range(STRETCHES):  # a signal counts for less once a stretch in which it moves has been taken
        gain = np.sum(variation / (variation[chosen].sum(axis=0) + variation.mean(axis=0) + 1e-300), axis=1)
        gain[chosen] = -1
        chosen.append(int(gain.argmax()))
    return data[stretches[sorted(chosen)].ravel()]
