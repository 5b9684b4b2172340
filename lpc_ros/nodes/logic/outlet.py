"""The command that stands on the plant, and the one that would stop it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lpc_ros.control.transitions import Array
from lpc_ros.nodes.logic.command_source import CommandSource
from lpc_ros.nodes.logic.motion.layout import at_rest
from lpc_ros.nodes.logic.safety import SafetyLimits
from lpc_ros.nodes.logic.sensing.clock import Clock
from lpc_ros.nodes.logic.sensing.states import StateReader


class Outlet:
    """Every command leaves through here."""

    def __init__(
        self,
        safety: SafetyLimits,
        source: CommandSource,
        states: StateReader,
        clock: Clock,
        send: Callable[[Array], None],
    ) -> None:
        self.safety, self._source, self._states, self._clock, self._send = safety, source, states, clock, send
        self.command: Array | None = None  # what this activation has left standing on the plant
        self.sent = clock.now
        self.halt: tuple[Array, float] | None = None  # the safe command, if it was sent last, and since when
        self.heard = False  # whether the commands have a subscriber
        # Each state's last value within its trip limits: one beyond them may be a glitch, not to be held.
        self._inside = np.full(len(safety.weighted), np.nan)

    @property
    def safe_command(self) -> Array | None:
        """What stops the plant now; None if that depends on a state, and none has come that can be held."""
        safety, resting = self.safety, None
        if self.halt and self.command is not None:
            # Keep what was first sent: a command that followed the measured joints would let them sag.
            kept = safety.held | safety.node.safe_rest
            return safety.limits.clip(np.where(kept, self.command, safety.fixed))
        if self.command is None and safety.out_of_reach(self._inside):
            return None
        if safety.node.safe_rest and self._source.controller:
            if np.isnan(self._inside).any():
                return None
            # At the measured speeds the command would cancel friction, and so keep the joints moving.
            resting = self._source.holding_command(at_rest(self._inside, self._states.signals))
        return safety.safe_command(self._inside, resting)

    def start(self) -> None:
        """Forget the last activation."""
        self.command = self.halt = None
        self._inside[:] = np.nan

    def note(self, x: Array) -> None:
        """Take a state at which the plant may have to be held."""
        self._inside = np.where(self.safety.beyond(x), self._inside, self.unwrapped(x))

    def unwrapped(self, x: Array) -> Array:
        """`x` (n,), with the turns that joints with target positions have made during this activation."""
        limits = self.safety.limits
        return limits.unwrapped(x, self._inside[limits.servo_states])

    def send(self, command: Array) -> None:
        self.command, self.sent, self.halt = command, self._clock.now, None
        self._send(command)

    def send_safe(self) -> None:
        if (command := self.safe_command) is not None:
            since = self.halt[1] if self.halt else self._clock.now.ros
            self.command, self.sent, self.halt = command, self._clock.now, (command, since)
            self._send(command)
