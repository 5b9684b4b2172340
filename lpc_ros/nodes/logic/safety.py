"""What may be sent, what is sent when control stops, and which states stop it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lpc_ros.control.controller import check_sizes
from lpc_ros.control.cost import Cost, wrap
from lpc_ros.control.limits import Limits, per_signal
from lpc_ros.control.options import SettingError
from lpc_ros.control.settings import Settings
from lpc_ros.control.transitions import Array
from lpc_ros.nodes.logic.motion.setpoints import spread
from lpc_ros.nodes.logic.parameters import STALL_TIMEOUT, NodeSettings

STEP = 0.5  # share of error_max; a reference that jumps further at once has stepped, and not moved
SAME = 0.01  # share of an input's range within which two commands count as the same
ROUNDING = 1e-6  # relative error of a command that has passed through a 32-bit field


def tolerance(limits: Limits, command: Array) -> Array:
    """For each input, how far another command (m,) may be from `command` and still count as the same."""
    span = limits.input_max - limits.input_min
    return np.where(np.isfinite(span), SAME * span, 0.0) + ROUNDING * (np.abs(command) + ROUNDING)


class SafetyLimits:
    """The safety parameters for n states and m inputs. Making one checks that they agree with each other."""

    def __init__(self, node: NodeSettings, settings: Settings, n: int, m: int) -> None:
        # Without data there is no controller yet, whose own checks would come only after exploring.
        check_sizes(settings, n, m)
        cost = Cost(settings, n, m)
        per_signal(node, "explore_amplitude", m, 0.0)
        self.node, self.limits = node, (limits := Limits(settings, n, m))
        if node.hardware and not np.isfinite([limits.input_min, limits.input_max]).all():
            raise SettingError("hardware needs limits: set a finite input_min and input_max for every input")

        if node.safe_hold and (len(node.safe_hold) != m or max(node.safe_hold) >= n):
            found = list(node.safe_hold)
            raise SettingError(f"safe_hold is {found}; expected {m} state indices, each below {n}")
        self._joints = np.array(node.safe_hold or limits.servo_states)
        self.held = self._joints >= 0  # the inputs that are target positions
        self.servos = np.isin(np.arange(n), self._joints)  # the states that they are targets for
        safe = per_signal(node, "safe_command", m, 0.0)
        self.fixed = limits.clip(safe)  # the safe command of the inputs that are not held
        if node.safe_command and (self.fixed != safe)[~self.held].any():
            raise SettingError(f"safe_command {safe.tolist()} must lie between input_min and input_max")
        self.stall_timeout = per_signal(node, "stall_timeout", m, np.inf)
        if not node.stall_timeout:
            self.stall_timeout = np.where(self.held, STALL_TIMEOUT, np.inf)

        self._trip_min = per_signal(node, "trip_min", n, -np.inf)
        self._trip_max = per_signal(node, "trip_max", n, np.inf)
        if (self._trip_min >= self._trip_max).any():
            raise SettingError("trip_min must lie below trip_max for every state")
        # States without weight need no reference, and have no tracking error.
        self.weighted = weighted = (cost.Q.diagonal() > 0) | (cost.S.diagonal() > 0)
        self.error_max = np.where(weighted, per_signal(node, "error_max", n, np.inf), np.inf)
        self.trajectory_tolerance = per_signal(node, "trajectory_tolerance", n, np.inf)
        self.goal_tolerance = per_signal(node, "goal_tolerance", n, np.inf)
        per_signal(node, "setpoint_speed_max", n, np.inf)
        if 1 < len(node.setpoint or ()) == weighted.sum():
            self.setpoint = spread(node.setpoint, weighted)[0]
        else:
            self.setpoint = per_signal(node, "setpoint", n, 0.0)
        if node.setpoint and (beyond := self.trip(self.setpoint)):
            raise SettingError(f"the setpoint would trip the controller: {beyond}")

    def safe_command(self, x: Array, resting: Array | None = None) -> Array | None:
        """The command that stops a plant last seen at `x`; None if that is to hold a position that is NaN.

        `resting` replaces the parameter `safe_command`.
        """
        command = np.where(self.held, x[self._joints], self.fixed if resting is None else resting)
        return None if np.isnan(command).any() else self.limits.clip(command)

    def allowed(self, command: Array, standing: Array | None, x: Array, reference: Array) -> Array:
        """The nearest command within all limits. The range overrules the lead, and the lead the step."""
        limits = self.limits
        if not limits.on_lead:
            return limits.clip(command, standing)
        if limits.on_step:
            command = limits.clip(command, standing)
        low, high = limits.lead_range(x, reference)
        return limits.clip(np.minimum(np.maximum(command, low), high))

    def out_of_reach(self, x: Array) -> str:
        """Which joint of `x` no target within the input limits can hold where it is, or ''."""
        limits, joints = self.limits, x[self._joints]
        slack = np.minimum(tolerance(limits, joints), limits.lead_max)
        beyond = self.held & (np.abs(limits.clip(joints) - joints) > slack)
        if not beyond.any():
            return ""
        j = int(beyond.argmax())
        return (
            f"state {self._joints[j]} is {joints[j]:.4g}, beyond the limits of its target, "
            f"{limits.input_min[j]:g} to {limits.input_max[j]:g}, so a command would make it jump: "
            "move it inside, or widen input_min and input_max"
        )

    def beyond(self, x: Array) -> NDArray[np.bool_]:
        return (x < self._trip_min) | (x > self._trip_max)

    def trip(self, x: Array) -> str:
        """Which trip limit `x` is beyond, or ''."""
        beyond = self.beyond(x)
        if not np.count_nonzero(beyond):
            return ""
        i = int(beyond.argmax())
        limits = f"{self._trip_min[i]:g} to {self._trip_max[i]:g}"
        return f"state {i} is {x[i]:g}, beyond its trip limits of {limits}"


class TrackingCheck:
    """Finds a state that is further than `error_max` from a moving reference.

    The error that a step of the reference leaves is excused, and the excuse shrinks with the error. Until the
    states that stepped have caught up, the others are not checked, as the catching up disturbs them.
    """

    def __init__(self, size: int, angles: Sequence[int] = ()) -> None:
        self._angles = angles
        self._excused = np.zeros(size)
        self._catching_up = np.zeros(size, bool)
        self._previous: Array | None = None  # the reference at the last tick

    def rest(self) -> None:
        """Skip a tick. A setpoint found afterwards is a step; a trajectory that has moved on is not."""
        self._previous = None

    def check(self, x: Array, reference: Array, periods: float, error_max: Array) -> str:
        """Why `x` (n,) must stop control, or ''. `reference` (horizon + 1, n) runs from now on."""
        previous, self._previous = self._previous, reference[0].copy()
        checked = np.isfinite(error_max)
        if not np.count_nonzero(checked):
            return ""
        rows = np.concatenate([reference[:1] if previous is None else previous[None], reference])
        moves = np.abs(wrap(rows[1:] - rows[:-1], self._angles))  # the last tick's, then those to come
        error, small = np.abs(wrap(reference[0] - x, self._angles)), STEP * error_max
        if previous is None:
            stepped = checked & ~moves.any(axis=0)
            self._excused[:], self._catching_up[:] = 0.0, False
        else:
            stepped = self._steps(moves, periods, small)
        catching_up = self._catching_up = stepped | (self._catching_up & (error > small))
        excused = np.minimum(self._excused, error) * (error > small)
        if previous is not None and np.count_nonzero(catching_up):
            stepped = stepped | ~catching_up
        self._excused = np.where(stepped, error, excused)
        beyond = error > self._excused + error_max
        if not (np.count_nonzero(beyond) and moves[:2, checked].any()):
            return ""
        i = int(beyond.argmax())
        return f"state {i} is {error[i]:.3g} from its moving reference, beyond error_max of {error_max[i]:g}"

    @staticmethod
    def _steps(moves: Array, periods: float, small: Array) -> NDArray[np.bool_]:
        """The states whose reference jumps, now or within the horizon, by more than it moves around then."""
        if not np.count_nonzero(moves > small):
            return np.zeros(len(small), bool)
        around = np.zeros_like(moves)
        around[:-1] = moves[1:]
        around[0] *= max(periods, 1.0)
        around[1:] = np.maximum(around[1:], moves[:-1])
        return (moves - around).max(axis=0) > small


class StallTimer:
    """Times the inputs that the controller reports to have no effect."""

    def __init__(self, size: int) -> None:
        self._seconds = np.zeros(size)

    def rest(self) -> None:
        self._seconds[:] = 0.0

    def expired(self, stalled: Sequence[int], command: Array, x: Array, safety: SafetyLimits) -> int | None:
        """Count a tick, and return an input whose `stall_timeout` has run out.

        A target that is less than half its lead from its joint does not count, as friction can hold a sound
        servo there. The time runs back while an input acts, so a report that flickers still adds up.
        """
        if not (len(stalled) or np.count_nonzero(self._seconds)):
            return None
        limits, change = safety.limits, np.full(len(command), -safety.node.dt)
        near = np.isfinite(limits.lead_max) & (np.abs(command - x[limits.servo_states]) < limits.lead_max / 2)
        change[[j for j in stalled if not near[j]]] *= -1
        self._seconds = np.maximum(self._seconds + change, 0.0)
        over = self._seconds > safety.stall_timeout
        return int(over.argmax()) if over.any() else None
