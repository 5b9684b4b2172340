"""The targets of a probe, tick by tick, for the controller that the robot already has."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from lpc_ros.control.transitions import Array, DataError, Transitions
from lpc_ros.data.alignment.series import wrap_period
from lpc_ros.data.probe.dither import PEAK, default_band, dither, least_step
from lpc_ros.data.probe.tracked import commands_are_targets, find_tracked

KINDS = ("position", "speed")
DURATION, LEAST_TICKS = 30.0, 1000  # the default length: s, but at least so many ticks
MOST_TICKS = 200_000
DITHER_SPEED = 0.6  # of the logged top speed. The motion is slowed to fit into the rest
APPROACH_SPEED = 0.1  # of the logged top speed
AMPLITUDE = {"position": 0.015, "speed": 0.05}  # of the logged range, unless the speeds allow only less
ERROR_MAX = 0.1  # of the logged range, beyond the dither and the lag that the log shows
_SMOOTHING = 0.04  # s, and at least a tick: takes the sensor's noise out of the logged motion
_EASING = 1.0  # s, and at least ten ticks, to start or to end a motion
_SHORTEST = 20  # ticks of unbroken log


@dataclass(frozen=True)
class Plan:
    """`targets` for the `tracked` states, one row every `dt`. They start and end at rest."""

    dt: float
    tracked: tuple[int, ...]
    names: tuple[str, ...]  # of the tracked states
    kind: str  # "position": a robot is at rest under any steady target. "speed": only under zero
    kind_known: bool  # false if that is only assumed
    motion: Array  # (ticks, tracked): the log's own, slowed
    dither: Array  # (ticks, tracked)
    amplitude: Array  # the dither's RMS
    band: tuple[float, float]  # Hz
    slowdown: float
    low: Array  # the logged range
    high: Array
    rate_max: Array  # the logged top rate of change, per second
    error_max: Array  # the distance of a state from its target that stops the probe

    @property
    def targets(self) -> Array:
        return np.clip(self.motion + self.dither, self.low, self.high)  # the clip only undoes rounding

    def approach(self, start: ArrayLike) -> Array:
        """Targets (ticks, tracked) that lead slowly, in a straight line, from `start` to the first one."""
        if self.kind == "speed":
            return self.targets[:0]
        way = self.targets[0] - np.asarray(start, float)
        # The joints share a unit, and one that the log hardly moved should not make the others wait.
        speed = APPROACH_SPEED * np.maximum(self.rate_max, np.median(self.rate_max))
        seconds = 1.5 * np.max(np.abs(way) / np.maximum(speed, 1e-9))  # the ramp peaks at 1.5 times its mean
        ticks = max(math.ceil(min(seconds / self.dt, MOST_TICKS)), _easing_ticks(self.dt))
        return self.targets[0] - (1 - _ramp(np.arange(ticks) / ticks))[:, None] * way


def plan_probe(
    data: Transitions,
    dt: float,
    amplitude: ArrayLike | None = None,
    tracked: Sequence[int] | None = None,
    kind: str | None = None,
    duration: float | None = None,
    band: tuple[float, float] | None = None,
    seed: int = 0,
) -> Plan:
    """Plan to repeat the liveliest stretch of a log with dither, within the log's range and speeds.

    Args:
        data: The log, with `dt` seconds between its rows.
        amplitude: The dither's RMS in the tracked states' units: one, or one for each. Default: proposed.
        tracked: The indices of the states that the present controller takes targets for. Default: guessed.
        kind: What those states are: "position" or "speed". Default: guessed, and else "position".
        duration: Seconds. Positions go to and fro in a log that is too short for it; speeds end early.
        band: The dither's lowest and highest frequency in Hz.

    Raises:
        ValueError: The log has no motion to repeat, or the dither does not fit into its range and speeds.
    """
    if not len(data.rows_with_past(_SHORTEST - 1)):
        raise DataError(f"the log has no motion to repeat: it never runs for {_SHORTEST} ticks without a gap")
    tracked, shown = find_tracked(data, dt, tracked)
    known, kind, band = bool(kind or shown), kind or shown or "position", band or default_band(dt)
    ticks = max(round(DURATION / dt), LEAST_TICKS) if duration is None else round(duration / dt)
    if not _SHORTEST <= ticks <= MOST_TICKS:
        raise ValueError(f"the duration must be from {_SHORTEST * dt:g} to {MOST_TICKS * dt:g} s")
    if not 0 < band[0] < band[1] <= 0.5 / dt:
        raise ValueError(f"the band must rise, and end at or below {0.5 / dt:g} Hz, which is half the rate")
    names, runs = tuple(data.state_names[i] for i in tracked), _runs(data, tracked, dt)
    low, high, lag = _logged_range(data, tracked, runs, kind)
    step_max = np.max([np.abs(np.diff(run, axis=0)).max(axis=0) for run in runs], axis=0)
    if not (high > low).any():
        raise DataError(f"the log has no motion to repeat: {', '.join(names)} never moved")

    def noise(i: int, size: float) -> Array:
        steps = DITHER_SPEED * step_max[i] / size
        return dither(ticks, dt, band, steps, np.random.default_rng([seed, i]))

    largest = np.minimum(DITHER_SPEED * step_max / least_step(dt, band), (high - low) / (4 * PEAK))
    if amplitude is None:
        amplitude = [_round_down(a) for a in np.minimum(AMPLITUDE[kind] * (high - low), 0.8 * largest)]
    sizes = one_each("amplitude", amplitude, names)
    shake = np.column_stack([a * noise(i, a) if a else np.zeros(ticks) for i, a in enumerate(sizes)])
    peak, spare = np.abs(shake).max(axis=0), step_max - np.abs(np.diff(shake, axis=0)).max(axis=0)
    for i in np.flatnonzero((spare < 0.5 * (1 - DITHER_SPEED) * step_max) | (2 * peak > high - low)):
        raise ValueError(
            f"an amplitude of {sizes[i]:g} would take {names[i]} beyond the range or the speeds of the log; "
            f"{_round_down(largest[i]):g} fits"
        )

    runs = [np.clip(run, low + peak, high - peak) for run in runs]
    slowdown = 1.0
    while True:
        motion, pace = _repeat(runs, ticks, slowdown, _easing_ticks(dt), kind)
        faded = pace[:, None] * shake[: len(pace)]
        if (np.abs(np.diff(motion + faded, axis=0)) <= step_max + 1e-12).all():
            break
        if (slowdown := 1.1 * slowdown) > 100:
            raise ValueError("the dither leaves no speed for the motion; lower the amplitude")
    error_max = ERROR_MAX * (high - low) + 2 * peak + lag
    limits = low, high, step_max / dt, error_max
    return Plan(dt, tuple(tracked), names, kind, known, motion, faded, sizes, band, slowdown, *limits)


def one_each(what: str, values: ArrayLike, names: Sequence[str]) -> Array:
    given = np.atleast_1d(np.asarray(values, float))
    if given.shape not in ((1,), (len(names),)) or not (np.isfinite(given) & (given >= 0)).all():
        raise ValueError(f"{what} takes one number of 0 or more, or one for each of {', '.join(names)}")
    return np.resize(given, len(names))


def _runs(data: Transitions, tracked: list[int], dt: float) -> list[Array]:
    """The unbroken stretches of the tracked states, smoothed. An angle that wraps breaks one."""
    x = data.x[:, tracked]
    turns = np.array([wrap_period(column) or np.inf for column in x.T])
    wraps = (np.abs(np.diff(x, axis=0, prepend=x[:1])) > turns / 2).any(axis=1)
    runs = [run for run in np.split(x, np.flatnonzero(~data.follows | wraps)) if len(run) >= _SHORTEST]
    if not runs:
        raise DataError(f"the log has no motion to repeat: an angle wraps within every {_SHORTEST} ticks")
    return [gaussian_filter1d(run, max(_SMOOTHING / dt, 1.0), axis=0, mode="nearest") for run in runs]


def _logged_range(
    data: Transitions, tracked: list[int], runs: list[Array], kind: str
) -> tuple[Array, Array, Array]:
    """The least and greatest targets, and how far the states usually were from logged targets."""
    rows = np.vstack(runs)
    low, high, lag = rows.min(axis=0), rows.max(axis=0), np.zeros(len(tracked))
    if commands_are_targets(data, tracked):
        low, high = np.clip([low, high], data.u.min(axis=0), data.u.max(axis=0))
        lag = np.median(np.abs(data.u - data.x[:, tracked]), axis=0)
    if kind == "speed":
        low, high = np.minimum(low, 0.0), np.maximum(high, 0.0)
    return low, high, lag


def _repeat(runs: list[Array], ticks: int, slowdown: float, easing: int, kind: str) -> tuple[Array, Array]:
    """The slowed motion, and its pace: 1, but for easing from and to 0 at its ends.

    Speeds are scaled with the pace, so that a vehicle keeps to the path of the log.
    """
    stretch = _liveliest(runs, math.ceil(ticks / slowdown))
    last = len(stretch) - 1
    if kind == "speed":
        ticks = min(ticks, int(last * slowdown))
    pace = _ramp(np.minimum(np.arange(ticks), np.arange(ticks)[::-1]) / easing)
    rows = np.cumsum(pace) / slowdown
    if rows[-1] > last:  # to and fro, with the turns rounded off
        rows = uniform_filter1d(last - np.abs(rows % (2 * last) - last), easing, mode="reflect")
    motion = np.column_stack([np.interp(rows, np.arange(last + 1), column) for column in stretch.T])
    return motion * (pace[:, None] / slowdown if kind == "speed" else 1.0), pace


def _liveliest(runs: list[Array], length: int) -> Array:
    """The stretch of at most `length` rows in which the states, each in its own range, travel furthest."""
    scale = np.maximum(np.ptp(np.vstack(runs), axis=0), 1e-12)
    found = []
    for run in runs:
        travel = np.append(0.0, np.cumsum((np.abs(np.diff(run, axis=0)) / scale).sum(axis=1)))
        steps = min(length, len(run) - 1)
        gained = travel[steps:] - travel[:-steps]
        found.append((gained.max(), run[gained.argmax() :][: steps + 1]))
    return max(found, key=lambda each: each[0])[1]


def _easing_ticks(dt: float) -> int:
    return max(round(_EASING / dt), 10)


def _ramp(share: Array) -> Array:
    """From 0 to 1, with no slope at either end."""
    share = np.clip(share, 0.0, 1.0)
    return share**2 * (3 - 2 * share)


def _round_down(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1) if value > 0 else 1.0
    return float(f"{value // unit * unit:.2g}")
