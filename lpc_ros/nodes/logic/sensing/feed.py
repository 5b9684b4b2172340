"""The newest state that can be acted on, and when it is due for a tick."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpc_ros.control.transitions import Array
from lpc_ros.data.signals import Signal, stamp_of
from lpc_ros.nodes.logic.motion.layout import positions
from lpc_ros.nodes.logic.parameters import NodeSettings
from lpc_ros.nodes.logic.sensing.clock import Clock, Notice
from lpc_ros.nodes.logic.sensing.jumps import JumpCheck
from lpc_ros.nodes.logic.sensing.states import Sample, StateReader
from lpc_ros.nodes.logic.sensing.timing import Pacer

OVERDUE = 1.5  # periods after which a state that came too early is used after all


class StateFeed:
    """`servos` (n,) marks the states that have target positions. `steps` is as for `JumpCheck`, or None."""

    def __init__(
        self,
        node: NodeSettings,
        signals: Sequence[Signal],
        servos: NDArray[np.bool_],
        steps: Array | None,
        angles: Sequence[int],
        clock: Clock,
    ) -> None:
        self._dt, self._timeout, self._clock = node.dt, node.timeout, clock
        self._servos, self._steps, self._angles = servos, steps, angles
        self.reader = StateReader(signals, len(servos), node.dt, node.timeout, node.stamp_clock)
        self.pacer = Pacer(node.dt, angles)
        self.notice = Notice(clock)  # of a reading that was impossible
        self.sample: Sample | None = None  # the newest usable state
        self.seen = False  # whether any message has come on a state topic
        self._jumps: JumpCheck | None = None  # made once a message has named the joints
        self._impossible = False  # whether the last reading was
        self._used: Sample | None = None
        self._awaited = clock.now.ros  # since when a first state is due
        self._deaf_until = -math.inf

    @property
    def age(self) -> float:
        """Seconds since the newest usable state arrived, or for which one has been awaited."""
        return self._clock.now.ros - (self.sample.arrival if self.sample else self._awaited)

    @property
    def fresh(self) -> Sample | None:
        return self.sample if self.age <= self._timeout else None

    def problem(self) -> str:
        """Why no usable state is coming."""
        return (self.notice.text if self._impossible else "") or self.reader.problem()

    def start(self) -> None:
        """Wait for a new state."""
        self.sample, self._used, self._awaited = None, None, self._clock.now.ros
        self.pacer.reset()

    def add(self, topic: str, message: Any) -> Sample | None:
        """The fresh state that a message completes, if any. It becomes `sample` unless it is impossible."""
        clock = self._clock
        if clock.now.wall < self._deaf_until or not self.reader.listens_to(topic):
            return None
        if clock.now.simulated:
            clock.catch_up(stamp_of(message))
        if not self.seen:
            self.seen, self._awaited = True, clock.now.ros
        sample = self.reader.add(topic, message, clock.now.ros)
        if self.reader.changed:
            clock.note_motion()
        if sample is None or clock.now.ros - sample.arrival > self._timeout or clock.frozen:
            return None
        self._impossible = not self._possible(sample)
        if self._impossible:
            self.reader.discard()
        else:
            self.sample = sample
            self.pacer.add(sample)
        return sample

    def take_due(self, sent: float) -> Sample | None:
        """The newest state if it is due for a tick, and then only once. The last command left at `sent`."""
        sample, used = self.fresh, self._used
        if sample is None or sample is used:
            return None
        overdue = used and sample.time > used.time and self._clock.now.ros - sent > OVERDUE * self._dt
        if not (self.pacer.is_due(sample) or overdue):
            return None
        self._used = sample
        return sample

    def skip(self, queued: bool = False) -> None:
        """Let no state that has already come get a tick, nor with `queued` those that wait to be read."""
        self._used = self.sample
        if queued:
            self._deaf_until = self._clock.now.wall + self._dt

    def shift(self, jump: float) -> None:
        """Start afresh after a jump of the clock. Ages are kept, so that jumps cannot put off the timeout."""
        self.reader.forget()
        self.pacer.reset()
        self._jumps, self._awaited = None, self._awaited + jump
        if (sample := self.sample) is not None:
            self._used = self.sample = replace(
                sample, time=self._clock.now.ros, arrival=sample.arrival + jump
            )

    def _possible(self, sample: Sample) -> bool:
        if self._steps is None:
            return True
        if self._jumps is None:
            marked = self._servos | positions(self.reader.signals, len(sample.x))
            self._jumps = JumpCheck(self._steps, marked, self._dt, self._angles)
        if (jump := self._jumps.check(sample)) is None:
            return True
        i, size = jump
        self.notice.give(
            f"state {i} jumps by {size:.3g} to {sample.x[i]:.3g}, further than the plant moves in a tick, "
            "and is ignored: is there a second publisher, or did the driver restart?"
        )
        return False
