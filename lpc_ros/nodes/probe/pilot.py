"""When a probe starts, which target it sends, and why it stops. Time is an argument, so it needs no ROS."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from lpc_ros.control.transitions import Array
from lpc_ros.data.alignment.series import typical_period
from lpc_ros.data.probe.plan import Plan
from lpc_ros.data.signals import Signal, stamp_of

WATCH, WATCHED_SAMPLES = 1.0, 5  # s and samples, at least, for which the robot is watched before it moves
AT_REST = 0.25  # of `error_max`: the most that a robot at rest may move while it is watched
DONE = "the probe is complete"


class Readings:
    """The newest finite value of each state. A message whose stamp has not advanced does not count."""

    def __init__(self, signals: Sequence[Signal]) -> None:
        self.signals = list(signals)
        self.values = np.full(len(signals), np.nan)
        self.times = np.full(len(signals), -np.inf)  # the stamp, or without one the arrival
        self.arrivals = np.full(len(signals), -np.inf)

    def add(self, topic: str, message: Any, arrival: float) -> None:
        time = stamp_of(message) or arrival
        for i, signal in enumerate(self.signals):
            found = signal.read(message) if signal.topic == topic and time > self.times[i] else None
            if found and math.isfinite(found[0]):
                self.values[i], self.times[i], self.arrivals[i] = found[0], time, arrival

    def stale(self, before: float) -> Signal | None:
        """A state that has not arrived since then."""
        oldest = int(self.arrivals.argmin())
        return self.signals[oldest] if self.arrivals[oldest] < before else None


class Pilot:
    """`watch` the states until it is `ready`, then `start`, and `step` until there is a `stop` reason.

    It advances by one target for each `dt` of the states' own clock, and never skips one. So it keeps pace
    with a slow simulator, and a stall is not followed by a jump.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.targets = plan.targets  # from `start` on, with the approach before them
        self.sent = 0
        self.stop = ""
        self._seen: deque[tuple[float, Array]] = deque(maxlen=10_000)  # times and tracked states
        self._due = self._slack = 0.0
        self._blocked_at: Array | None = None

    @property
    def ready(self) -> bool:
        return len(self._seen) >= WATCHED_SAMPLES and self._seen[-1][0] - self._seen[0][0] >= WATCH

    @property
    def last_target(self) -> Array | None:
        """What to leave standing, whatever ended the probe. None if nothing has been sent."""
        if not self.sent:
            return None
        target = self.targets[self.sent - 1]
        if self.plan.kind == "speed":
            return np.zeros_like(target)
        if self._blocked_at is None:
            return target
        # Where it is, so that it stops pushing. But a sensor that has failed must not send it far away.
        reach = 1.5 * self.plan.error_max
        held = np.clip(self._blocked_at, target - reach, target + reach)
        return np.clip(held, np.minimum(self.plan.low, target), np.maximum(self.plan.high, target))

    def watch(self, time: float, state: Array) -> bool:
        """Note all the states at a time on their own clock, and say whether they are new."""
        if new := not self._seen or time > self._seen[-1][0]:
            self._seen.append((time, state[list(self.plan.tracked)]))
        return new

    def start(self) -> None:
        """Plan the approach from where the robot is. Raises ValueError if it must not move from there."""
        plan, here = self.plan, self._position()
        times, seen = map(np.array, zip(*self._seen, strict=True))
        if (period := typical_period(times)) > 1.25 * plan.dt:
            raise ValueError(f"the state comes every {period:.3g} s, and dt is only {plan.dt:g} s")
        rest = here if plan.kind == "position" else 0.0
        moving = np.quantile(np.abs(seen - rest), 0.9, axis=0) > AT_REST * plan.error_max
        for i in np.flatnonzero(moving):
            raise ValueError(f"{plan.names[i]} is not at rest; stop whatever else commands the robot")
        for i in np.flatnonzero(np.abs(here - np.clip(here, plan.low, plan.high)) > plan.error_max):
            raise ValueError(
                f"{plan.names[i]} is {here[i]:.4g}, and the log only ran from {plan.low[i]:.4g} to "
                f"{plan.high[i]:.4g}; bring it into that range, and check the signals' units and order"
            )
        self.targets = np.vstack([plan.approach(here), plan.targets])
        self._due, self._slack = times[-1], min(period, plan.dt) / 2

    def step(self, time: float, state: Array) -> Array | None:
        """The target to send in answer to this state, if one is due."""
        if self.stop or not self.watch(time, state) or time < self._due - self._slack:
            return None
        self._due = max(self._due, time - self._slack) + self.plan.dt
        here = self._position()
        error = np.abs(here - self.targets[max(self.sent - 1, 0)])
        for i in np.flatnonzero(error > self.plan.error_max):
            self._blocked_at = here
            self.stop = (
                f"{self.plan.names[i]} is {error[i]:.3g} from its target, "
                f"and --error-max is {self.plan.error_max[i]:.3g}"
            )
            return None
        if self.sent == len(self.targets):
            self.stop = DONE
            return None
        self.sent += 1
        return self.targets[self.sent - 1]

    def _position(self) -> Array:
        """The median of the last three readings, which one wild reading does not move."""
        return np.median([self._seen[-i][1] for i in (1, 2, 3)], axis=0)
