"""Which command really stands on the plant, when others can command it too."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from lpc_ros.control.limits import Limits
from lpc_ros.control.transitions import Array
from lpc_ros.data.signals import Signal
from lpc_ros.nodes.logic.command_source import CommandSource
from lpc_ros.nodes.logic.parameters import NodeSettings
from lpc_ros.nodes.logic.safety import tolerance
from lpc_ros.nodes.logic.sensing.states import StateReader
from lpc_ros.nodes.logic.sensing.timing import JITTER

ECHO = 0.1  # s that a command may take to come back through a mux; at least three periods
FRESH = 0.5  # s after which a driver may have dropped a command, as diff_drive_controller does
KEPT = 1000  # commands between two ticks; the oldest go if no tick comes


class SeenCommands:
    """The commands seen on `signals`, compared with those that this controller sent. Times are in seconds."""

    def __init__(self, signals: Sequence[Signal], size: int, dt: float, timeout: float) -> None:
        self._reader = StateReader(signals, size, dt, math.inf, stamp_clock="none")
        self._dt, self._timeout = dt, timeout
        self._seen: deque[tuple[float, Array]] = deque(maxlen=KEPT)  # arrival and value, since the last tick
        self._sent: deque[Array] = deque(maxlen=1 + max(3, math.ceil(ECHO / dt)))
        self._before: Array | None = None  # what stood at the last tick
        self._started = -math.inf
        self.latest: Array | None = None
        self.arrival = -math.inf  # of `latest`

    def listens_to(self, topic: str) -> bool:
        return self._reader.listens_to(topic)

    def add(self, topic: str, message: Any, now: float) -> bool:
        """Take a message, and say whether it completed a finite command."""
        sample = self._reader.add(topic, message, now)
        if sample is not None:
            self.latest, self.arrival = sample.x, sample.arrival
            self._seen.append((now, sample.x))
        return sample is not None

    def start(self, standing: Array, now: float) -> None:
        """Control begins, from the command `standing`."""
        self._sent.clear()
        self._sent.append(standing)
        self._seen.clear()
        self._before, self._started = standing, now

    def sent(self, command: Array) -> None:
        self._sent.append(command)

    def shift(self, seconds: float) -> None:
        """Keep ages as they are after the clock has jumped."""
        self._reader.forget()
        self._seen.clear()
        self.arrival += seconds
        self._started += seconds

    def mean(self, start: float, end: float) -> Array | None:
        """The mean of the held command since the tick at `start`; None if no message has come since."""
        mean = held = self._before
        seen, self._seen, self._before = self._seen, deque(maxlen=KEPT), self.latest
        if not seen or held is None or mean is None:
            return None
        for arrival, command in seen:
            # A prompt answer to the tick counts from the tick, as it does in a dataset.
            prompt = arrival - start <= JITTER * self._dt or end <= start
            # Under a simulated clock that moves a period at a time, a prompt echo may be dated a period late.
            prompt |= arrival >= end and np.array_equal(command, self._sent[-1])
            share = 1.0 if prompt else max(end - arrival, 0.0) / (end - start)
            mean, held = mean + share * (command - held), command
        return mean

    def silent(self, now: float) -> bool:
        return now - max(self.arrival, self._started) > self._timeout

    def foreign(self, limits: Limits) -> bool:
        """Whether the latest command lies outside the range of those that were recently sent."""
        if self.latest is None or self.arrival <= self._started:
            return False
        sent = np.array(self._sent)
        beyond = np.maximum(sent.min(axis=0) - self.latest, self.latest - sent.max(axis=0))
        return bool((beyond > tolerance(limits, self.latest)).any())

    def problem(self) -> str:
        """Why no new command is being seen."""
        return self._reader.problem()


class Actuation:
    """Keeps a `CommandSource` informed of the command that acts on the plant, which need not be its own."""

    def __init__(self, node: NodeSettings, source: CommandSource, size: int) -> None:
        self._source, self._dt, self._applied = source, node.dt, bool(node.applied)
        self._echo = max(ECHO, node.timeout)
        signals = node.signals("applied" if node.applied else "command")
        self.seen = SeenCommands(signals, size, node.dt, node.timeout)
        self.overridden = ""  # how `applied` shows that others command the plant
        self.confirmed = True  # False while `applied` leaves open what acted over the last period
        self._seen_at: Array | None = None  # the state when the latest command was seen
        self._carried = np.zeros(size)  # what the command before the last adds to this period's mean
        self._amended = False  # whether that mean differs from the command that the source returned

    def add(self, topic: str, message: Any, now: float, x: Array | None) -> None:
        """Take a message from any topic. `x` is the newest state."""
        if self.seen.listens_to(topic) and self.seen.add(topic, message, now):
            self._seen_at = x

    def blocks(self, safe: Array, since: float, now: float, limits: Limits) -> str:
        """A warning if `applied` does not show the command `safe`, which is needed `since` then, or ''."""
        latest = self.seen.latest
        if not self._applied or now - since <= self._echo:
            return ""
        if latest is not None and (np.abs(latest - safe) <= tolerance(limits, safe)).all():
            return ""
        shown = "nothing" if latest is None else f"[{', '.join(f'{value:.3g}' for value in latest)}]"
        return (
            f"the safe command does not reach the plant: applied last showed {shown}. "
            "A locked mux sends no zero, so stop the plant by other means"
        )

    def left_alone(self, since: float) -> bool:
        """Whether nobody else has been seen to command the plant after this node's command at `since`."""
        return self.seen.arrival <= since + self._echo

    def found_standing(self, x: Array, now: float, limits: Limits) -> Array | None:
        """The command last seen, unless it has probably lapsed; else the one that holds the plant at `x`."""
        seen = self.seen.latest
        if seen is not None and now - self.seen.arrival <= FRESH:
            return limits.clip(seen)
        holding = self._source.holding_command(x)
        if seen is None or holding is None or self._seen_at is None:
            return holding
        # An old command still stands if the plant needs as much now as it did then.
        then = self._source.holding_command(self._seen_at)
        unchanged = then is not None and (np.abs(holding - then) <= tolerance(limits, holding)).all()
        return limits.clip(seen) if unchanged else holding

    def start(self, standing: Array, now: float) -> None:
        """Control begins, from the command `standing`."""
        self.seen.start(standing, now)
        self.overridden, self.confirmed = "", True

    def sent(self, command: Array, solved: Array, standing: Array, lag: float) -> None:
        """`command` went out for `solved` and replaced `standing`, `lag` seconds after the grid point."""
        self.seen.sent(command)
        self._carried = lag / self._dt * (not self.overridden) * (standing - command)
        self._amended = bool(lag or (command != solved).any())

    def account(self, x: Array, command: Array, sent: float, now: float, limits: Limits) -> Array:
        """Tell the source what has acted since `command` was `sent`, and return what stands now."""
        source, seen = self._source, self.seen
        if not self._applied:
            if self._amended:
                source.override(command + self._carried)
            return command
        acted, found, self.overridden = seen.mean(sent, now), None, ""
        self.confirmed = acted is not None
        if seen.silent(now):
            self.overridden = f"what reaches the plant is unknown: {seen.problem()}"
            found = source.holding_command(x)
        elif seen.foreign(limits):
            self.overridden, found = "another command reaches the plant", seen.latest
        standing = command if found is None else found
        if self.overridden and (acted is None or not source.controller):
            source.reset(standing)
        elif acted is None:
            source.interrupt()
        else:
            source.override(acted + self._carried)
        return standing
