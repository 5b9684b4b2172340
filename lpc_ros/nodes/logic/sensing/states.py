"""From messages to complete states, dated on the node's clock."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lpc_ros.control.transitions import Array
from lpc_ros.data.signals import Signal, SignalError, stamp_of
from lpc_ros.nodes.logic.sensing.stamps import StampClock

TRANSIT_LEAK = 0.02  # s per s by which the shortest transit is forgotten
INTERVAL_GAIN = 0.2  # weight of the newest message in the usual time between messages


@dataclass(frozen=True)
class Sample:
    """A complete, finite state. Times are on the node's clock."""

    x: Array
    time: float  # when its oldest part was measured
    arrival: float  # of that part
    earliest: float  # when it would have been complete, had nothing held up its messages or this process
    interval: float  # the usual time between messages of the slowest signal
    stamped: bool  # whether `time` comes from a stamp, and not from the arrival


@dataclass(frozen=True, eq=False)
class _Timing:
    """When a signal was last measured. Signals that come in the same messages share one."""

    clock: StampClock = StampClock()
    stamped: bool = False
    time: float = -math.inf
    arrival: float = -math.inf
    transit: float = math.inf  # the least time from measurement to arrival, of late
    interval: float = math.inf

    def after(self, clock: StampClock, stamp: float | None, now: float, dt: float) -> _Timing:
        """The timing after a fresh message. A stamp that is stuck gives way to the arrival."""
        time = now if stamp is None or stamp == self.clock.stamp else stamp + clock.offset
        gap = min(abs(time - self.time), 2 * dt)
        interval = gap if self.interval >= 2 * dt else self.interval + INTERVAL_GAIN * (gap - self.interval)
        transit = self.transit + TRANSIT_LEAK * gap if clock.offset == self.clock.offset else math.inf
        return _Timing(clock, stamp is not None, time, now, min(now - time, transit), interval)


_NEVER = _Timing()


class _Part:
    """The latest reading of one signal."""

    def __init__(self, signal: Signal) -> None:
        self.signal = signal
        self.values: list[float] = []  # the last that were fresh
        self.heard: tuple[float | None, list[float]] = None, []  # the last stamp and values, fresh or not
        self.timing = _NEVER
        self.problem = ""
        self._names: list[str] | None = None  # the joints of the last message,
        self._place = 0  # and this signal's place among them

    def read(self, message: Any, stamp: float | None) -> list[float] | None:
        """This signal's values in a message; None, with a `problem`, if they are not new and usable."""
        try:
            values = self._look_up(message)
        except SignalError as error:
            self.problem = str(error)
            return None
        if values is None:
            names = ", ".join(getattr(message, "name", ()))
            self.problem = f"{self.signal} is missing from the messages" + (names and f" (on {names})")
        elif not all(map(math.isfinite, values)):
            self.problem = f"{self.signal} is not finite"
        elif stamp is not None and (stamp, values) == self.heard:
            self.problem = f"{self.signal} repeats one value with one stamp"
        else:
            return values
        return None

    def _look_up(self, message: Any) -> list[float] | None:
        """`Signal.read`, which is slow, with a short cut for a joint while the order of joints stays."""
        field, key = self.signal.steps[0]
        if self._names is not None and self._names == getattr(message, "name", None):
            array = getattr(message, field)
            return [float(array[self._place])] if self._place < len(array) else None
        values = self.signal.read(message)
        names = getattr(message, "name", None)
        if values and len(self.signal.steps) == 1 and isinstance(key, str) and isinstance(names, list):
            self._names, self._place = list(names), names.index(key)
        return values


class StateReader:
    """Assembles the state from any number of topics, and from messages that each hold part of it."""

    def __init__(
        self, signals: Sequence[Signal], size: int, dt: float, timeout: float, stamp_clock: str = "auto"
    ) -> None:
        self._parts = [_Part(signal) for signal in signals]
        self._size, self._dt, self._timeout, self._stamp_clock = size, dt, timeout, stamp_clock
        self.changed = False  # whether the last message had new values, however old they were
        self._topics = {signal.topic for signal in signals}
        self._named: set[str] = set()

    @property
    def signals(self) -> list[Signal]:
        return [part.signal for part in self._parts]

    def listens_to(self, topic: str) -> bool:
        return topic in self._topics

    def add(self, topic: str, message: Any, now: float) -> Sample | None:
        """The state as it stands after this message, or None if that adds nothing or leaves it incomplete."""
        if topic not in self._named:
            self._pin_names(topic, message)
        updated = self._update(topic, message, now)
        values = [value for part in self._parts for value in part.values]
        timings = {part.timing for part in self._parts}
        oldest = min(timings, key=lambda timing: timing.time)
        if not updated or len(values) != self._size or oldest.time == -math.inf:
            return None
        return Sample(
            np.array(values),
            time=oldest.time,
            arrival=min(timing.arrival for timing in timings),
            earliest=max(timing.time + timing.transit for timing in timings),
            interval=max(timing.interval for timing in timings),
            stamped=oldest.stamped,
        )

    def _update(self, topic: str, message: Any, now: float) -> bool:
        """Take what is new and usable in a message, and say whether there was any."""
        stamp = None if self._stamp_clock == "none" else stamp_of(message)
        dated: dict[_Timing, tuple[_Timing, bool]] = {}
        self.changed = False
        for part in self._parts:
            if part.signal.topic != topic or (values := part.read(message, stamp)) is None:
                continue
            self.changed |= values != part.heard[1]
            part.heard = stamp, values
            if part.timing not in dated:
                dated[part.timing] = self._date(part.timing, stamp, now)
            part.timing, fresh = dated[part.timing]
            if fresh:
                part.values, part.problem = values, ""
            else:
                lag = now - (stamp or now)
                side = "after" if lag >= 0 else "before"
                part.problem = f"{part.signal} arrives {abs(lag):.2g} s {side} its stamp"
        return any(fresh for _, fresh in dated.values())

    def _date(self, timing: _Timing, stamp: float | None, now: float) -> tuple[_Timing, bool]:
        """A signal's timing after a message, and whether that message is fresh."""
        clock = timing.clock
        if stamp is not None and not (clock.believed and stamp == clock.stamp):
            clock = clock.after(stamp, now, self._timeout, self._stamp_clock)
            if not clock.believed:
                return replace(timing, clock=clock), False
        return timing.after(clock, stamp, now, self._dt), True

    def discard(self) -> None:
        """Drop the values of a false state, or a message with only some signals would bring the rest back."""
        for part in self._parts:
            part.values = []

    def forget(self) -> None:
        """Drop all readings, whose times mean nothing after a clock jump."""
        self._parts = [_Part(signal) for signal in self.signals]

    def problem(self) -> str:
        """Why no new state is coming out."""
        found = sum(len(part.values) for part in self._parts)
        if found != self._size and all(part.values for part in self._parts):
            return f"the signals give {found} values, but the dataset or the weights have {self._size}"
        oldest = min(self._parts, key=lambda part: (part.timing.arrival, not part.problem))
        return (
            oldest.problem
            or f"no {'new ' * (oldest.timing is not _NEVER)}message has come on {oldest.signal.topic}"
        )

    def lag(self) -> str:
        """A warning if stamps that are taken to be on another clock may be late instead, or ''."""
        for part in self._parts if self._stamp_clock == "auto" else ():
            if doubt := part.timing.clock.doubt(self._timeout):
                cause = "the link is slow, or the clocks are not synchronised (see stamp_clock)"
                return f"the stamps on {part.signal.topic} {doubt}: {cause}"
        return ""

    def _pin_names(self, topic: str, message: Any) -> None:
        """Replace whole arrays of named elements by their names, as later messages may shuffle them."""
        if getattr(message, "name", None):
            self._named.add(topic)
            self._parts = [new for part in self._parts for new in _by_name(part, topic, message)]


def _by_name(part: _Part, topic: str, message: Any) -> list[_Part]:
    try:
        elements = part.signal.expand(message) if part.signal.topic == topic else []
    except SignalError:  # `read` reports it
        elements = []
    return [_Part(element) for element in elements] if len(elements) > 1 else [part]
