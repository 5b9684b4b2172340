"""What kind of command each input is, which decides its limits and what is sent when control stops.

The user's word comes first, then the field of a message type, then the data. A signal's name never decides
against the data: where the two disagree, the kind is unknown, and the user is asked.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lpc_ros.control.transitions import Array, Transitions
from lpc_ros.data.assessment.relations import LAGS, changes, correlations, explained, following, smoothed
from lpc_ros.data.signals import Signal, SignalError

Mask = NDArray[np.bool_]

KINDS = ("position", "velocity", "effort", "other")
LOOSELY, CLOSELY = 0.5, 0.9  # shares of a signal's variance that one other signal explains
UNIT_GAIN = 1.35  # factor by which a servo's gain may differ from 1, as for a soft joint or a gripper
SAG = 0.1  # of a signal's range; a servo with a larger offset would jump when its state is sent back to it
PROMPT = 6.0  # ticks; a rate that lags its input by more is limited by inertia, and not by a speed loop
SLOWEST_SERVO = 2.0  # s; a longer time constant belongs to a process
INERTIA = 0.1  # share of an input's variance, beyond what holds the positions, that accelerations explain
CARRIED = 0.25  # share of the variance of a state's change that the speeds which move it may leave
AT_ZERO = 0.02  # share of a log that commands of speed spend at exactly zero
UNITS = (1.0, 180 / math.pi, 1000.0)  # the same with an offset, degrees per radian, millimetres per metre
UNIT_ERROR = 0.05  # of a gain that is taken for one of those factors
AMBIGUOUS = "a state follows it"  # the reason for a position that no rate confirms

_FIELDS = {"position": "position", "positions": "position", "effort": "effort"}
_FIELDS |= {"velocity": "velocity", "velocities": "velocity"}
_POSITION_NAME = re.compile(r"pos|angle|theta|grip|finger|(\b|_)q[\d_m]*\b", re.IGNORECASE)
_SPEED_NAME = re.compile(
    r"speed|rpm|omega|twist|(?<![a-z])(vel|(rate|linear|angular|v[xyz]?|w|dq)(?![a-z]))", re.I
)
_EFFORT_NAME = re.compile(r"effort|torque|force|\btau|\bN ?m\b", re.IGNORECASE)


@dataclass(frozen=True)
class Kinds:
    """One entry for each input, but for `positions`."""

    names: tuple[str, ...]  # one of KINDS, or "unknown"
    servo_states: tuple[int, ...]  # the state that it is a target for, in that state's own units, else -1
    reasons: tuple[str, ...] = ()  # what shows the kind
    followers: tuple[int, ...] = ()  # the state that follows it closely, or whose rate does, else -1
    positions: tuple[int, ...] = ()  # the states of a mechanism that are no rates

    def are(self, kind: str) -> Mask:
        return np.array(self.names) == kind


def find_kinds(
    data: Transitions, dt: float | None, angles: Sequence[int] = (), stated: Sequence[str] = ()
) -> Kinds:
    """The kinds of the inputs. Those that are `stated`, for all inputs or one each, are taken as they are."""
    m = data.u.shape[1]
    if len(stated) not in (0, 1, m):
        raise ValueError(f"--command-kind names {len(stated)} kinds; expected 1, or {m}: one for each input")
    log = _Evidence(data, dt, angles)
    found = _by_majority([log.kind(i) for i in range(m)], log)
    for i, name in enumerate(data.input_names):
        if stated:
            found[i] = stated[i % len(stated)], "as stated"
        elif declared := _declared(name):
            found[i] = declared, "by the field of the message"
    names, reasons = zip(*found, strict=True)
    servo_states = tuple(log.servo_state(i) if names[i] == "position" else -1 for i in range(m))
    followers = np.where(log.share > CLOSELY, log.state, np.where(log.rate_share > CLOSELY, log.moved, -1))
    speeds = log.is_rate.copy()
    speeds[log.state[(np.array(names) == "velocity") & (log.share > log.rate_share)]] = True
    joints = np.array([_declared(name) == "position" for name in data.state_names])
    positions = np.flatnonzero(joints | (~speeds & bool(set(names) - {"other", "unknown"}))).tolist()
    return Kinds(names, servo_states, reasons, tuple(followers.tolist()), tuple(positions))


def drives_base(data: Transitions) -> bool:
    """Whether the inputs are fields of a twist."""
    return all(":" in name and ("linear." in name or "angular." in name) for name in data.input_names)


def _by_majority(found: list[tuple[str, str]], log: _Evidence) -> list[tuple[str, str]]:
    """An arm's inputs are alike, but for a gripper.

    Under efforts, a light wrist passes for a speed loop, and a shoulder that gravity loads for a servo.
    """
    kinds = [kind for kind, _ in found]
    common = max(kinds, key=kinds.count)
    if 2 * kinds.count(common) <= len(kinds):
        return found
    for i, kind in enumerate(kinds):
        follows = log.share[i] > LOOSELY and not log.is_rate[log.state[i]]
        if common == "effort" and kind != common and not (kind == "position" and log.own_units[i]):
            found[i] = found[kinds.index(common)]
        elif common == "position" and kind not in ("position", "velocity"):
            found[i] = (common, "like the other inputs") if follows else ("unknown", "no state follows it")
        elif common == "velocity" and kind in ("effort", "other") and follows:
            found[i] = "unknown", "a state follows it loosely, as a gripper's does"
    return found


class _Evidence:
    """For each input, the `state` that follows it best, and the one whose rate does, which it `moved`."""

    def __init__(self, data: Transitions, dt: float | None, angles: Sequence[int]) -> None:
        self._data, self._dt, inputs = data, dt, np.arange(data.u.shape[1])
        self._steps, self._u = changes(data, angles), smoothed(data.u, data.follows)
        self._x = smoothed((data.x + data.x_next) / 2, data.follows)

        fits = following(data.u, data.x, data.x_next, data.follows)
        offsets = np.array([np.median(u[:, None] - data.x_next, axis=0) for u in data.u.T])
        alike = (
            _near_one(fits.gain) & (np.abs(offsets) < SAG * np.ptp(data.x, axis=0)) & (fits.share > LOOSELY)
        )
        self.state = (fits.share + alike).argmax(axis=1)
        self.share, self._gain, self._lag, self.own_units = (
            each[inputs, self.state] for each in (fits.share, fits.gain, fits.lag, alike)
        )
        fits = following(self._u, self._steps, self._steps, data.follows)
        self.moved = fits.share.argmax(axis=1)
        self.rate_share, self._rate_gain, self._rate_lag = (
            each[inputs, self.moved] for each in (fits.share, fits.gain, fits.lag)
        )

        self._find_rates(angles)

    def _find_rates(self, angles: Sequence[int]) -> None:
        """Which states have a rate among the states, and which are one: of a position, or of anything."""
        # [i, j]: state i is the rate of state j. Places on a circle only look like that, in both directions.
        alike, states = correlations(self._x, self._steps), np.arange(self._x.shape[1])
        scale = self._steps.std(axis=0) / np.maximum(self._x.std(axis=0), 1e-300)[:, None]
        pairs = (alike > CLOSELY) & (
            (alike + alike.T > 1 - CLOSELY) | _near_one(scale / (self._dt or np.inf))
        )
        np.fill_diagonal(pairs, False)
        # Under sines, a joint that is a quarter period ahead of another looks like its rate.
        pairs &= ~pairs.T.any(axis=1, keepdims=True) | (alike >= (alike * pairs).max(axis=0))
        servos = np.isin(states, self.state[self.own_units | (self.share > CLOSELY)])
        self._rate_of_servo = np.asarray(pairs[:, servos].any(axis=1))
        pairs[np.ix_(servos, servos)] = False
        self.has_rate = np.asarray(pairs.any(axis=0))
        driven = (servos | np.isin(states, self.moved[self.rate_share > LOOSELY])) & ~self.has_rate
        pairs[np.ix_(driven, ~servos)] |= self._carry(driven, ~servos, angles)
        np.fill_diagonal(pairs, False)
        declared = np.array([_declared(name) == "velocity" for name in self._data.state_names])
        self.is_rate = pairs.any(axis=1) | declared
        self._is_speed = pairs[:, ~self.is_rate].any(axis=1) | declared  # unlike the tilt of a quadrotor

    def kind(self, i: int) -> tuple[str, str]:
        """The kind that the data shows for one input by itself, and what shows it."""
        j, names = self.state[i], self._data.state_names
        # A slow lag can pass for an integrator, so a state must follow better than any rate does.
        least = max(self.rate_share[i], LOOSELY if self.own_units[i] and self._lag[i] < LAGS[-1] else CLOSELY)
        if not self.is_rate[j] and self.share[i] > least:
            return self._target_kind(i)
        if self.is_rate[j] and (self.own_units[i] or self.share[i] > CLOSELY):
            if self._sets_speed(i, self._data.x[:, j], self._gain[i], self._lag[i], self.own_units[i]):
                return "velocity", "a speed follows it"
        elif self.rate_share[i] > CLOSELY and not self._is_speed[self.moved[i]]:
            gain, steps = self._rate_gain[i], self._steps[:, self.moved[i]]
            own_units = bool(self._dt and _near_one(gain / self._dt))
            if self._sets_speed(i, steps, gain, self._rate_lag[i], own_units):
                return "velocity", "the rate of a state follows it"
        joints = any(_declared(name) == "position" for name in names)
        if joints or self.has_rate.any() or self._accelerates(i):
            return "effort", "it accelerates the plant"
        if _EFFORT_NAME.search(self._data.input_names[i]) or any(map(_POSITION_NAME.search, names)):
            return "unknown", "no state follows it, and the log shows too little inertia for an effort"
        return "other", "it sets no position, speed or acceleration"

    def servo_state(self, i: int) -> int:
        """The state that a position input is a target for in the same units, or -1."""
        names, joint = self._data.state_names, _joint(self._data.input_names[i])
        if joint is not None and joint in map(_joint, names):
            return [_joint(name) for name in names].index(joint)
        return int(self.state[i]) if self.own_units[i] else -1

    def _target_kind(self, i: int) -> tuple[str, str]:
        """For an input that a state settles at. By itself, a speed loop looks just like a position servo."""
        j, data = self.state[i], self._data
        names = f"{data.input_names[i]} {data.state_names[j]}"
        if not self.own_units[i] and self._dt and self._lag[i] * self._dt > SLOWEST_SERVO:
            if not _POSITION_NAME.search(names):
                return "other", "a state follows it too slowly for a servo"
            return "unknown", "a position follows it, but slowly and in other units"
        as_position = bool(_POSITION_NAME.search(names))
        as_speed = bool(_SPEED_NAME.search(names)) and not as_position
        if _declared(data.state_names[j]) == "position" or (self.has_rate[j] and not as_speed):
            return "position", "a position follows it"
        stands = np.mean(~data.u[:, self.share > LOOSELY].any(axis=1)) > AT_ZERO
        if stands and as_speed:
            return "velocity", "a state follows it, and the log stands still at zero"
        if as_speed or _EFFORT_NAME.search(names) or ((stands or self._rate_of_servo[j]) and not as_position):
            return "unknown", "a state follows it, which may be a position or a speed"
        if self.own_units[i]:
            return "position", AMBIGUOUS
        factor = abs(math.log(abs(self._gain[i])))
        if as_position or (np.abs(factor - np.log(UNITS)) < UNIT_ERROR).any():
            return "position", "a state follows it in other units"
        return "unknown", "a state follows it in other units, as under a servo, a motor or a valve"

    def _sets_speed(self, i: int, rate: Array, gain: float, lag: float, own_units: bool) -> bool:
        """Whether the `rate` obeys the input as under a speed loop, and is zero when the input is."""
        u = self._data.u[:, i]
        prompt = lag < (LAGS[-1] if own_units else PROMPT)
        return prompt and abs(u.mean() - rate.mean() / gain) < SAG * np.ptp(u)

    def _carry(self, speeds: Mask, others: Mask, angles: Sequence[int]) -> Mask:
        """Which of the `speeds` move which `others`, turned by the angles, as wheels move a pose."""
        x, steps = (
            smoothed(each, self._data.follows) for each in (self._x[:, speeds], self._steps[:, others])
        )
        turns = [np.ones(len(x)), *(turn(self._data.x[:, j]) for j in angles for turn in (np.cos, np.sin))]
        moves, needed = (
            x[:, :, None] * np.column_stack(turns)[:, None],
            np.zeros((x.shape[1], steps.shape[1]), bool),
        )
        if needed.size:
            left = 1 - explained(moves.reshape(len(x), -1), steps)
            for i in range(len(needed)):
                without = 1 - explained(np.delete(moves, i, axis=1).reshape(len(x), -1), steps)
                needed[i] = (left < CARRIED) & (without > 2 * left + 1e-3)
        return needed

    def _accelerates(self, i: int) -> bool:
        """Whether the input goes into the states' second differences, as a force does."""
        if self._dt and PROMPT * self._dt > SLOWEST_SERVO:
            return False
        rows = self._data.rows_with_past(2)
        if len(rows) < 10 * self._x.shape[1]:
            return False
        terms = [self._x[rows - 1], self._steps[rows - 1], self._steps[rows] - self._steps[rows - 2]]
        u = self._u[rows - 1][:, [i]]
        static, damped, inertial = (explained(np.hstack(terms[:count]), u)[0] for count in (1, 2, 3))
        return bool(inertial - damped > INERTIA * (1 - static))


def _near_one(gain: Array) -> Mask:
    return (gain > 1 / UNIT_GAIN) & (gain < UNIT_GAIN)


def _declared(name: str) -> str | None:
    """The kind that the field of a joint message or of a twist has by definition."""
    try:
        *parents, (field, key) = Signal.parse(name).steps
    except SignalError:  # a column of a table
        return None
    if key is None:
        return "velocity" if parents and parents[-1][0] in ("linear", "angular") else None
    return _FIELDS.get(field)


def _joint(name: str) -> str | None:
    """The joint whose position a field of a message is."""
    return Signal.parse(name).joint if _declared(name) == "position" else None
