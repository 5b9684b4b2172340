"""The node's time, and the ways in which it goes wrong: jumps, stalls, and a /clock that is slow or dead."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

FROZEN = 0.5  # wall s, at least, for which a state may keep changing while the clock stands still
AHEAD = 1.0  # s by which stamps may carry simulated time past the last /clock
COARSE = 1.5  # periods; a /clock whose steps are all longer cannot time the ticks
WARNING_HOLD = 1.5  # wall s for which a warning outlasts its cause, so that the diagnostics cannot miss it


class Instant(NamedTuple):
    """Seconds on the node's clock, which may be simulated, and on a steady clock."""

    ros: float
    wall: float
    simulated: bool = False


class Clock:
    """`now` is the time of the last `read`."""

    def __init__(self, source: Callable[[], Instant], dt: float, timeout: float) -> None:
        self._source, self._dt, self._timeout = source, dt, timeout
        self.now = source()
        self.real_time = True  # whether the plant, or a guard, runs on while this process stalls
        self.frozen = False  # whether the plant moves while the clock stands, so that no timeout can expire
        self._reading, self._awake = self.now.ros, self.now.wall
        self._moving_since: float | None = None
        self._steps: deque[float] = deque([0.0], maxlen=5)

    def read(self) -> float:
        """Update `now`. Returns the seconds by which it was rewound or first set, and otherwise 0."""
        before, now = self.now, self._source()
        step = now.ros - self._reading
        jumped = step < 0 or (self._reading == 0 and step > self._timeout)
        if step:
            self._reading, self._moving_since, self.frozen = now.ros, None, False
            self._steps.append(step)
        self.now = now if jumped or now.ros >= before.ros else now._replace(ros=before.ros)
        return now.ros - before.ros if jumped else 0.0

    def catch_up(self, stamp: float | None) -> None:
        """Move simulated time on to a state's stamp, which is newer than a /clock that comes seldom."""
        if stamp and self.now.ros < stamp <= min(self.now.ros + self._timeout, self._reading + AHEAD):
            self.now = self.now._replace(ros=stamp)

    def note_motion(self) -> None:
        """Say that the state has changed."""
        if self._moving_since is None:
            self._moving_since = self.now.wall
        self.frozen = self.now.wall - self._moving_since > max(self._timeout, FROZEN)

    def note_awake(self) -> None:
        """Say that the timeouts have been looked after."""
        self._awake = self.now.wall

    @property
    def stalled(self) -> bool:
        """Whether the plant has run on for the whole timeout since `note_awake`."""
        return self.real_time and self.now.wall - self._awake > self._timeout

    @property
    def warning(self) -> str:
        step = min(self._steps)
        if not (self.now.simulated and step > COARSE * self._dt):
            return ""
        return f"/clock advances in steps of {step:.2g} s, which is more than dt: publish it more often"


class Notice:
    """A warning that stands for a while after its cause."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._text, self._given = clock, "", -math.inf

    def give(self, text: str) -> None:
        self._text, self._given = text, self._clock.now.wall

    @property
    def text(self) -> str:
        return self._text if self._clock.now.wall - self._given < WARNING_HOLD else ""
