"""The driver's speed scaling, and the time on which references run under it."""

from __future__ import annotations

import math
from typing import Any

from lpc_ros.data.signals import Signal

RECOVERY = 0.5  # s in which references return from a pause to full speed, so that they start without a jolt
FULL = 0.99  # share of full speed that counts as all of it


class ScaledTime:
    """A clock that runs at `rate` times the node's."""

    def __init__(self) -> None:
        self.rate, self._changed, self._reading = 1.0, 0.0, 0.0

    def at(self, now: float) -> float:
        return self._reading + self.rate * (now - self._changed)

    def set_rate(self, rate: float, now: float) -> None:
        if rate != self.rate:
            self._reading, self._changed, self.rate = self.at(now), now, rate

    def shift(self, seconds: float) -> None:
        """Keep the reading after the node's clock has jumped."""
        self._changed += seconds


class SpeedScaling:
    """Runs `time` at the share of `full` that `signal` last reported, and pauses it until it has."""

    def __init__(self, signal: Signal, full: float, time: ScaledTime, now: float) -> None:
        self._signal, self._full, self._time, self._updated = signal, full, time, now
        self._share: float | None = None
        self.problem = f"references are paused until speed_scaling comes on {signal.topic}"
        time.set_rate(0.0, now)

    @property
    def slowed(self) -> bool:
        """Whether the driver is slowing the robot, which then answers commands unlike in the data."""
        return (self._share or 0.0) < FULL

    def add(self, topic: str, message: Any, now: float) -> None:
        if topic != self._signal.topic:
            return
        try:
            (value,) = self._signal.read(message) or [math.nan]
        except ValueError:
            value = math.nan
        if not 0 <= value < math.inf:
            self.problem = f"speed_scaling was ignored: {self._signal} must be one finite number, at least 0"
            return
        self.update(now)
        first, share = self._share is None, min(value / self._full, 1.0)
        self._share, self.problem = share, ""
        if value > self._full / FULL:
            self.problem = f"speed_scaling is {value:g}, above speed_scaling_full of {self._full:g}"
        elif not share:
            self.problem = "references are paused, as speed_scaling is zero"
        self._time.set_rate(share if first else min(share, self._time.rate), now)

    def update(self, now: float) -> None:
        """Let the time speed up towards the reported share."""
        rise, self._updated = max(now - self._updated, 0.0) / RECOVERY, now
        self._time.set_rate(min(self._share or 0.0, self._time.rate + rise), now)
