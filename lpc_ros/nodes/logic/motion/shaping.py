"""What is added to a reference as it was sent: a smooth way to it, and the way on from a streamed point."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from lpc_ros.control.transitions import Array

RISE = 0.3  # s in which an approach reaches its greatest speed
STREAM = 0.25  # s, at most, between the messages of a stream
LOST = 2  # messages of a stream that may be lost before it counts as ended
GAPS = 8  # gaps between messages that are averaged, since arrivals jitter


class Approach:
    """Brings the `offset` (n,) of a reference from its target to zero, by a trapezoid of speed.

    `rate` is how fast the offset changes at first. States whose `speed` is infinite have no offset.
    """

    def __init__(self, offset: Array, rate: Array, speed: Array) -> None:
        limited = np.isfinite(speed)
        speed = np.where(limited, speed, 1.0)
        self._offset, rate = (
            np.where(limited, offset, 0.0),
            np.clip(np.where(limited, rate, 0), -speed, speed),
        )
        self._a = a = speed / RISE
        self._sign = np.where(self._offset + rate * np.abs(rate) / (2 * a) > 0, -1.0, 1.0)
        distance, self._first = -self._sign * self._offset, self._sign * rate
        self._peak = peak = np.minimum(speed, np.sqrt(np.maximum(a * distance + rate**2 / 2, 0.0)))
        cruise = distance - (2 * peak**2 - rate**2) / (2 * a)
        # The times to speed up, to cruise and to slow down.
        self._spans = np.maximum(
            [(peak - self._first) / a, cruise / np.maximum(peak, 1e-9 * speed), peak / a], 0
        )
        self._begins = np.cumsum(self._spans, axis=0) - self._spans
        self.duration = float(self._spans.sum(axis=0).max())

    def __call__(self, t: Array) -> tuple[Array, Array]:
        """The offset (k, n) and its rate at the times `t` (k,) since the start."""
        up, level, down = np.clip(t[:, None] - self._begins[:, None], 0.0, self._spans[:, None])
        travel = self._first * up + self._a * (up**2 - down**2) / 2 + self._peak * (level + down)
        return self._offset + self._sign * travel, self._sign * (self._first + self._a * (up - down))


class Stream:
    """Tells a stream of references from single ones, and says how to go on from its newest point."""

    def __init__(self, dt: float) -> None:
        self._dt = dt
        self._arrivals: deque[float] = deque(maxlen=GAPS + 1)
        self._points: deque[Array] = deque(maxlen=3)
        self.velocity: Array | None = None  # (n,), if the newest point is carried forward
        self.until = -math.inf  # when the stream counts as ended

    def end(self) -> None:
        self._arrivals.clear()
        self._points.clear()
        self.velocity = None

    def add(self, now: float, point: Array, velocity: Array, guessed_max: Array) -> None:
        """Take the last `point` (n,) of a message. Where its `velocity` is zero, the points may show one."""
        arrivals, points = self._arrivals, self._points
        if arrivals and not 0 <= now - arrivals[-1] <= max(STREAM, 1.5 * self._dt):
            self.end()
        arrivals.append(now)
        points.append(point)
        gap = (now - arrivals[0]) / max(len(arrivals) - 1, 1)
        if len(points) == 3 and gap > 0 and guessed_max.any():
            # The smaller of the last two changes, and none if they disagree: a single step has no velocity.
            changes = np.nan_to_num(np.diff(np.array(points), axis=0))
            change = np.median([*changes, np.zeros(len(point))], axis=0)
            velocity = np.where(velocity == 0, np.clip(change / gap, -guessed_max, guessed_max), velocity)
        self.velocity = velocity if len(points) > 1 and velocity.any() else None
        self.until = now + min((1 + LOST) * gap, STREAM) + self._dt
