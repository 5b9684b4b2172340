"""The limits of a written config. The log's range is not the plant's, so they leave room beyond it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from lpc_ros.control.cost import wrap
from lpc_ros.control.learning.model import Model
from lpc_ros.control.transitions import Array, Transitions
from lpc_ros.data.assessment.kinds import Kinds, drives_base

# Of a signal's range, beyond the log on either side. A move in half the time takes twice the speed, but four
# times the effort.
MARGIN, EFFORT_MARGIN, POSITION_MARGIN = 0.5, 1.5, 1.0
STATE_MARGIN = 2.0  # wide, as a soft limit that binds is a stiff spring that the margins know nothing of
SAME_UNIT = 10  # factor between two joints' ranges, beyond which one is taken to be a gripper or a slide
SATURATED = 0.002  # share of the samples at one extreme value, which a free peak never has


@dataclass(frozen=True)
class Bounds:
    input_min: Array
    input_max: Array
    input_lead_max: Array  # infinite but for target positions
    state_min: Array
    state_max: Array
    kinds: Kinds


def find_bounds(data: Transitions, model: Model, kinds: Kinds) -> Bounds:
    """Bounds from the recorded ranges. Angles and invariant states have none."""
    low, high = _widened(data.x, STATE_MARGIN, ~np.isin(np.arange(data.x.shape[1]), kinds.positions))
    free = [*model.features.angles, *model.invariant_states]
    if min(kinds.servo_states) >= 0:  # the limits on the targets and their leads bound every state
        free = list(range(data.x.shape[1]))
    low[free], high[free] = -math.inf, math.inf
    # A target that leads by no more than in the log cannot make its joint faster than in the log.
    servos = np.array(kinds.servo_states)
    lead = np.abs(wrap(data.u - data.x[:, servos], np.flatnonzero(np.isin(servos, model.features.angles))))
    return Bounds(
        *_input_limits(data, kinds), np.where(servos < 0, math.inf, lead.max(axis=0)), low, high, kinds
    )


def _input_limits(data: Transitions, kinds: Kinds) -> tuple[Array, Array]:
    least, most, positions = data.u.min(axis=0), data.u.max(axis=0), kinds.are("position")
    efforts = kinds.are("effort")
    low, high = _widened(data.u, np.where(efforts, EFFORT_MARGIN, MARGIN), ~positions)
    # An input that never changed its sign may be unable to, but an effort may just have been carrying weight.
    low = np.where(efforts | (least < 0), low, low.clip(min=0))
    high = np.where(efforts | (most > 0), high, high.clip(max=0))
    # One that was seen at its limit has no more.
    saturated = [np.mean(data.u == end, axis=0) > SATURATED + 1 / len(data) for end in (least, most)]
    low, high = np.where(saturated[0], least, low), np.where(saturated[1], most, high)
    # Stopping must be within the limits, unless zero is so far away that it cannot mean "off".
    near = drives_base(data) | (np.maximum(least, -most) < most - least)
    low, high = np.where(near, low.clip(max=0), low), np.where(near, high.clip(min=0), high)
    # A joint that this log hardly moved gets the room of the one that moved most.
    room = POSITION_MARGIN * np.minimum(np.max((most - least) * positions), SAME_UNIT * (most - least))
    return np.where(positions, least - room, low), np.where(positions, most + room, high)


def _widened(values: Array, margin: Array | float, signed: np.ndarray | bool) -> tuple[Array, Array]:
    """Each column's range with a margin. A `signed` one that went both ways may go as far in either."""
    least, most = values.min(axis=0), values.max(axis=0)
    mirrored, peak = signed & (least < 0) & (most > 0), np.maximum(most, -least)
    low, high = least - margin * (most - least), most + margin * (most - least)
    reach = (1 + margin) * peak
    return np.where(mirrored, np.minimum(low, -reach), low), np.where(mirrored, np.maximum(high, reach), high)
