"""Which reference is in force: the newest that arrived, or else the setpoint."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lpc_ros.control.cost import wrap
from lpc_ros.control.transitions import Array
from lpc_ros.nodes.logic.motion.references import Reference
from lpc_ros.nodes.logic.motion.scaling import SpeedScaling
from lpc_ros.nodes.logic.safety import SafetyLimits
from lpc_ros.nodes.logic.sensing.clock import Clock
from lpc_ros.nodes.logic.sensing.states import StateReader


class ReferenceFeed:
    def __init__(
        self, safety: SafetyLimits, states: StateReader, angles: Sequence[int], clock: Clock
    ) -> None:
        node, self._states, self._angles, self._clock = safety.node, states, angles, clock
        self.reference = Reference(node.signals("reference"), len(safety.weighted), node.dt, angles)
        self._topics = {signal.topic for signal in node.signals("reference")}
        self._queue: deque[tuple[str, Any, float]] = deque(maxlen=100)  # waiting for a state
        self._x: Array | None = None  # the newest state
        self._problem = ""
        self._scaling: SpeedScaling | None = None
        for signal in node.signals("speed_scaling"):
            self._scaling = SpeedScaling(signal, node.speed_scaling_full, self.reference.time, clock.now.ros)
        self.retune(safety, new_setpoint=True)

    @property
    def slowed(self) -> bool:
        return bool(self._scaling and self._scaling.slowed)

    def problems(self) -> list[str]:
        return [self._problem, *(part.problem for part in (self.reference.path, self._scaling) if part)]

    def retune(self, safety: SafetyLimits, new_setpoint: bool) -> None:
        self._safety = safety
        self.reference.tune(safety.node, safety.weighted, safety.servos)
        if new_setpoint:
            self._drop()

    def start(self) -> None:
        """Begin an activation. Hardware must not move because of what was sent before."""
        if self._safety.node.hardware:
            self._queue.clear()
            self._drop()

    def shift(self, jump: float) -> None:
        self.reference.shift(jump)
        self._queue.clear()

    def add(self, topic: str, message: Any, arrival: float) -> None:
        """Take a message from any topic."""
        self.reference.note_frame(topic, message)
        if topic in self._topics:
            self._queue.append((topic, message, arrival))
        if self._scaling:
            self._scaling.add(topic, message, self._clock.now.ros)

    def take(self, x: Array) -> None:
        """Put the references that have arrived in force, given the newest state."""
        self._x = x
        while self._queue:
            try:
                self.reference.add(*self._queue.popleft(), x, self._states.signals)
                self._problem = ""
            except ValueError as error:
                self._problem = f"a reference was ignored: {error}"

    def window(self, due: float, horizon: int, x: Array, afresh: bool) -> tuple[Array, Array]:
        """`Reference.windows` at the time `due`. With `afresh`, the way to it starts from the state `x`."""
        reference, now, signals = self.reference, self._clock.now.ros, self._states.signals
        if self._scaling:
            self._scaling.update(now)
        if reference.overdue(now) > (self._safety.node.reference_timeout or math.inf):
            self._drop()
        if afresh:
            rate, (positions, velocities) = np.zeros(len(x)), reference.joints(signals).pairs
            rate[positions] = x[velocities]
            reference.approach(x, rate, due, x, signals)
        rows, wanted = reference.windows(due, horizon, x, signals)
        if rows is not wanted and (held_up := self._held_up(x, rows[0], wanted[0])).any():
            # The way to a setpoint waits for a state that is held up, which would otherwise dash on release.
            start, rate = reference.present(due, x, signals)
            before, _ = reference.present(due - self._safety.node.dt, x, signals)
            reference.approach(np.where(held_up, before, start), rate * ~held_up, due, x, signals)
            return reference.windows(due, horizon, x, signals)
        return rows, wanted

    def _held_up(self, x: Array, passed: Array, wanted: Array) -> NDArray[np.bool_]:
        """The states that are more than `error_max` short of the point `passed` on the way to `wanted`.

        Those with target positions are left to their lead and `stall_timeout`.
        """
        behind = wrap(passed - x, self._angles) * np.sign(wanted - passed)
        return (behind > self._safety.error_max) & ~self._safety.servos

    def _drop(self) -> None:
        """Go back to the setpoint. Hardware without one holds the next state."""
        reference, node, x = self.reference, self._safety.node, self._x
        now, signals = self._clock.now.ros, self._states.signals
        before = None if x is None else reference.present(now, x, signals)
        reference.forget()
        self._problem = ""
        if node.setpoint or not (node.hardware or reference.path):
            reference.set(self._safety.setpoint[None], now)
            if before and x is not None:
                reference.approach(*before, now, x, signals)
