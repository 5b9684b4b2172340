"""The limits of a written config."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lpc_ros.control.learning.model import Model
from lpc_ros.control.transitions import Array, Transitions
from lpc_ros.data.assessment.kinds import Kinds, drives_base
from lpc_ros.data.assessment.tuning import linearise

MARGIN = 0.5  # of a signal's range, beyond the data on either side
STEP_MARGIN = 6.0  # times an effort's largest step in the log; at half of this, sticking joints can swing
SATURATED = 0.002  # share of the samples at one extreme value, which a free peak never has
RAMP = 2.5  # growth of a step response over twice the time: an integrator's is 2, a free mass's 4


@dataclass(frozen=True)
class Bounds:
    input_min: Array
    input_max: Array
    input_step_max: Array  # infinite but for the efforts of joints
    state_min: Array
    state_max: Array
    kinds: Kinds


def find_bounds(data: Transitions, model: Model, kinds: Kinds) -> Bounds:
    """Bounds from the recorded ranges."""
    efforts, slopes = kinds.are("effort"), linearise(model, data).mean(axis=0)
    reserve = efforts | (not drives_base(data) and _runs_away(slopes, data))
    low, high = _input_limits(data, kinds.are("position"), reserve)
    margin = MARGIN * np.ptp(data.x, axis=0)
    margin[model.features.angles] = math.inf
    step = STEP_MARGIN * np.abs(np.diff(data.u, axis=0)[data.follows[1:]]).max(axis=0, initial=0)
    step = np.where(efforts & (step > 0) & (step < high - low), step, math.inf)
    states = data.x.min(axis=0) - margin, data.x.max(axis=0) + margin
    return Bounds(low, high, step, *states, kinds)


def _input_limits(
    data: Transitions, positions: NDArray[np.bool_], reserve: NDArray[np.bool_]
) -> tuple[Array, Array]:
    """The recorded range, and more for `positions` or a plant that is lost without a `reserve`."""
    least, most = data.u.min(axis=0), data.u.max(axis=0)
    margin = MARGIN * (most - least)
    # There is no reserve where the drive is seen at its own limit.
    free = [np.mean(data.u == end, axis=0) <= SATURATED + 1 / len(data) for end in (least, most)]
    low = np.where(positions | (reserve & free[0]), least - margin, least)
    high = np.where(positions | (reserve & free[1]), most + margin, most)
    # Stopping must be within the limits, unless zero is so far away that it cannot mean "off".
    near = ~positions & (drives_base(data) | (np.maximum(least, -most) < most - least))
    return np.where(near, np.minimum(low, 0), low), np.where(near, np.maximum(high, 0), high)


def _runs_away(slopes: Array, data: Transitions) -> bool:
    """Whether a held input makes the linearised plant accelerate, over a time as long as the log allows."""
    (n, d), m = slopes.shape, data.u.shape[1]
    step = np.vstack([np.eye(m, d), slopes, np.eye(d - m - n, d)])
    with np.errstate(all="ignore"):
        early = np.linalg.matrix_power(step, len(data) // 8)
        before, after = (np.abs(each[m : m + n, :m]).sum(axis=1) for each in (early, early @ early))
        return not (np.isfinite(after) & (after <= RAMP * before)).all()
