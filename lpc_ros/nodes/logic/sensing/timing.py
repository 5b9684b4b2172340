"""When a message arrived, and which states get a tick.

The controller has no free-running timer, which would race the plant's. It ticks when the state that is due
arrives, so each command is as fresh as it can be and covers the interval up to the next tick.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from lpc_ros.control.cost import wrap
from lpc_ros.control.transitions import Array
from lpc_ros.nodes.logic.sensing.states import Sample

JITTER = 0.25  # periods by which two ticks may differ from dt and still make a transition
PHASE_GAIN = 0.25  # share of the phase error corrected at each tick
UNEVEN = 0.1  # periods by which the states' spacing may miss dt on average before they are resampled
SPACING_GAIN = 0.05  # weight of the newest tick in that average, so that one late state changes nothing
EARLIEST, LATEST = -0.5, 0.75  # periods from its grid point within which a state is resampled
HOLE = 1.5  # periods without a state, across which nothing is interpolated
KEPT = 64  # recent states; enough to reach back a period at any rate that needs resampling
TRANSIT = 0.005  # s; a smaller offset is time spent on the way, and correcting it would reorder messages
OFFSET_LEAK = 2e-5  # s per message by which a clock offset shrinks, so that one slow message is forgotten


class Tick(NamedTuple):
    sample: Sample  # that set it off
    x: Array  # the state at its grid point
    lag: float  # s from that grid point to the sample
    periods: float | None  # since the last tick; None for a new start


class Pacer:
    """Picks one sample per period, on a grid of period `dt`.

    Evenly spaced states are used as they are, and the grid follows their phase. Uneven ones are resampled:
    the grid stays fixed, and the state at each grid point is read off the line through two samples.
    """

    def __init__(self, dt: float, angles: Sequence[int] = ()) -> None:
        self._dt, self._angles = dt, angles
        self._recent: deque[Sample] = deque(maxlen=KEPT)
        self._mean_excess = self._mean_miss = 0.0  # of the spacing over dt, and of its size, in periods
        self.reset()

    def reset(self) -> None:
        self._last: float | None = None
        self._due = 0.0
        self._recent.clear()
        self._lag = 0.0

    def add(self, sample: Sample) -> None:
        """Keep a sample to resample with, whether or not it is due."""
        if self._recent and sample.time < self._recent[-1].time:
            self._recent.clear()
        if not self._recent or sample.time > self._recent[-1].time:
            self._recent.append(sample)

    def is_due(self, sample: Sample) -> bool:
        """Whether this sample is the nearest to the next grid point, or time has gone back."""
        if self._last is None or sample.time < self._last - self._dt / 2:
            return True
        return sample.time >= self._due - min(sample.interval, self._dt) / 2 and sample.time > self._last

    def tick(self, sample: Sample) -> Tick:
        """Move the grid past `sample`."""
        last, last_lag, dt = self._last, self._lag, self._dt
        self._last, x, self._lag = sample.time, sample.x, 0.0
        if last is None or sample.time <= last:
            self._due = sample.time + dt
            return Tick(sample, x, 0.0, None)
        if self._uneven(sample, (sample.time - last) / dt) and (resampled := self._resample(sample)):
            x, self._lag = resampled
            self._due = sample.time - self._lag + dt
        else:
            # States come late more often than early, so three quarters of a period count as the same slot.
            slot = self._due + dt * max(0, math.floor((sample.time - self._due) / dt + 0.25))
            self._due = slot + dt + PHASE_GAIN * (sample.time - slot)
        return Tick(sample, x, self._lag, (sample.time - self._lag - (last - last_lag)) / dt)

    def _uneven(self, sample: Sample, spacing: float) -> bool:
        """Whether states come often enough for the grid, but keep missing it."""
        if spacing < 2:  # a longer one is a missed tick
            self._mean_excess += SPACING_GAIN * (spacing - 1 - self._mean_excess)
            self._mean_miss += SPACING_GAIN * (abs(spacing - 1) - self._mean_miss)
        # One message a period, dated only by its arrival: the jitter is more likely the link's.
        from_link = not sample.stamped and sample.interval > (1 - JITTER / 2) * self._dt
        return self._mean_miss > UNEVEN > self._mean_excess and not from_link

    def _resample(self, sample: Sample) -> tuple[Array, float] | None:
        """The state at the grid point and its lag, or None if the samples around it are too far apart."""
        late = (sample.time - self._due) / self._dt
        lag = min(max(late, EARLIEST), LATEST) * self._dt
        # At least as far back as the grid point is away, so that noise is not magnified much.
        base = next((old for old in reversed(self._recent) if old.time < sample.time - abs(lag)), None)
        if base is None or late > LATEST + JITTER or sample.time - base.time > HOLE * self._dt:
            return None
        slope: Array = wrap(sample.x - base.x, self._angles) / (sample.time - base.time)
        return sample.x - lag * slope, lag


class ArrivalClock:
    """Dates one topic's messages by their arrival, also where the middleware does not report it.

    Cyclone DDS reports the time of the take instead, or on Humble zero. There, a message still carries the
    time at which it was sent, on its publisher's clock. It arrived after the queue was last found empty and
    before it was taken. The offset between the clocks changes only to satisfy that.
    """

    def __init__(self) -> None:
        self._offset = 0.0
        self._reports_arrivals = False

    def arrival(self, sent: float, reported: float, read: tuple[float, float, float]) -> float:
        """`read` is when the queue's previous read began, when this one began, and the time now."""
        emptied, begun, now = read
        # Decided once, not per message: one that arrives during a read would be put ahead of older ones.
        self._reports_arrivals |= 0 < reported < begun
        if self._reports_arrivals:
            return reported
        taken = reported or now
        sent = sent or taken
        offset = self._offset - math.copysign(min(OFFSET_LEAK, abs(self._offset)), self._offset)
        arrival = min(max(sent + offset, emptied), taken)
        self._offset = arrival - sent if abs(arrival - sent) > TRANSIT else 0.0
        return sent + self._offset
