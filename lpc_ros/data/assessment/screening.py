"""Faults of single signals that show without a model."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from lpc_ros.control.learning.excitation import INDEPENDENCE_MIN, Excitation
from lpc_ros.control.transitions import Transitions
from lpc_ros.data.assessment.advice import PROBE, listed

TINY = 1e-9  # a range that no sensor resolves in its usual units; a simulator's rounding stays below it
SINGLE_PRECISION = 4 * 2.0**-23  # a few steps of a 32-bit float, relative to its value
COPIED = 0.9  # share of a state's moves that an input must match to be a copy of it
COPY_ERROR = 0.01  # of a move; resampling a copy leaves less, and a real servo and its sensor more
IDLE = 0.9  # share of the log that an idle state spends at one value


@dataclass
class Screening:
    obstacles: list[str] = field(default_factory=list)
    useless: list[str] = field(default_factory=list)  # the signals without which the rest can be judged


def screen(data: Transitions, excitation: Excitation) -> Screening:
    """Why no model can be fitted, with one piece of advice for each cause."""
    found, m = Screening(), data.u.shape[1]
    if excitation.problems and excitation.problems[0].startswith("too little data"):
        return Screening(list(excitation.problems))
    signals, names = np.hstack([data.u, data.x]), data.input_names + data.state_names
    span, size, is_state = np.ptp(signals, axis=0), np.abs(signals).max(axis=0), np.arange(len(names)) >= m
    constant, copies = span <= 1e-12 * size, _copies(data)
    few_values = np.array([len(np.unique(each)) < 10 for each in signals.T])
    noise = is_state & ~constant & ((span < TINY) | ((span < SINGLE_PRECISION * size) & few_values))
    if copies.any():
        found.obstacles.append(
            f"the values of {listed('input', compress(names, copies))} are only a copy of the state, as in a "
            "hand-guided or mock recording, so no command ever acted: record what is really sent"
        )
    for noun, chosen in (("input", constant & ~is_state), ("state", constant & is_state)):
        if chosen.any():
            one = (
                f"varies (always {signals[0, chosen.argmax()]:g}): record data in which it does, or leave it"
            )
            ending = one if chosen.sum() == 1 else "vary: record data in which they do, or leave them"
            found.obstacles.append(f"{listed(noun, compress(names, chosen))} never {ending} out")
    if noise.any():
        found.obstacles.append(
            f"the movement of {listed('state', compress(names, noise))} is only {span[noise].max():.2g}, "
            "which is rounding noise: check the sensor and record again, or leave it out. If the movement is "
            "real, give it in smaller units"
        )
    dependent = (excitation.independence < INDEPENDENCE_MIN) & ~constant[:m] & ~copies
    if dependent.any():
        name = names[dependent.argmax()]
        first = next(each for each in excitation.problems if each.startswith(f"input {name} ")).rpartition(
            ": "
        )[0]
        others = list(compress(names, dependent))[1:]
        likewise = f"; likewise {listed('input', others)}" if others else ""
        found.obstacles.append(f"{first}{likewise}: {PROBE}")
    found.useless = list(compress(names, constant | noise | np.pad(copies, (0, len(names) - m))))
    return found


def idle_states(data: Transitions) -> NDArray[np.bool_]:
    """The states that stay at exactly one value nearly throughout, while the inputs move."""
    moving = (data.u != np.roll(data.u, 1, axis=0)).any(axis=1)
    resting = (data.x_next == np.median(data.x, axis=0))[moving]
    return resting.sum(axis=0) > IDLE * max(len(resting), 1)


def _copies(data: Transitions) -> NDArray[np.bool_]:
    """The inputs that equal some state, as it is now or up to three ticks later, whenever that moves."""
    rows, found = data.rows_with_past(2), np.zeros(data.u.shape[1], dtype=bool)
    for before, after in zip(data.x[rows].T, data.x_next[rows].T, strict=True):
        moves = np.flatnonzero(after != before)
        tolerance = COPY_ERROR * np.abs(after - before)[moves, None]
        for state, lag in ((before, 0), (after, 0), (after, 1), (after, 2)):
            same = np.abs(data.u[rows[moves] - lag] - state[moves, None]) <= tolerance
            found |= same.sum(axis=0) > COPIED * max(len(moves), 10)
    return found
