"""One tick: say what has acted, look ahead, solve, and vet the command."""

from __future__ import annotations

import math

import numpy as np

from lpc_ros.control.controller import StepReport
from lpc_ros.control.transitions import Array
from lpc_ros.nodes.logic.applied import Actuation
from lpc_ros.nodes.logic.command_source import CommandSource
from lpc_ros.nodes.logic.motion.feed import ReferenceFeed
from lpc_ros.nodes.logic.outlet import Outlet
from lpc_ros.nodes.logic.safety import StallTimer, TrackingCheck
from lpc_ros.nodes.logic.sensing.clock import Clock, Notice
from lpc_ros.nodes.logic.sensing.states import Sample
from lpc_ros.nodes.logic.sensing.timing import JITTER, Tick

COVERAGE = 1 / 3  # periods for which a command must have stood for its transition to be learned


class Pilot:
    """Turns ticks into commands. It neither sends them nor stops the plant."""

    def __init__(
        self, source: CommandSource, outlet: Outlet, references: ReferenceFeed, clock: Clock
    ) -> None:
        self._source, self._outlet, self._references, self._clock = source, outlet, references, clock
        safety = outlet.safety
        self.actuation = Actuation(safety.node, source, len(safety.held))
        self.notice = Notice(clock)  # of the controller's doubts
        self.learnable = False  # whether the standing command is a tick's own, and acts as it was sent
        self._dt = safety.node.dt
        self._tracking = TrackingCheck(len(safety.weighted), source.settings.angles)
        self._stalls = StallTimer(len(safety.held))
        self._planned = -math.inf  # when the last solve of this activation ended
        self._solved = False  # whether a solve has succeeded since the takeover
        self._failures = 0

    @property
    def report(self) -> StepReport | None:
        return self._source.controller.report if self._source.controller else None

    def start(self) -> None:
        """Begin an activation."""
        self._planned, self._failures = -math.inf, 0
        self._stalls.rest()

    def halt(self) -> None:
        """Control ends. A load that wound up is forgotten, or `safe_rest` and a takeover would push at it."""
        self.learnable, report = False, self.report
        if report and (report.stalled or (report.saturated and report.warning)):
            self._source.roll_back()

    def timely(self, tick: Tick) -> bool:
        """Whether the timing of the period before `tick` allows its transition to be learned."""
        covered = (
            tick.sample.earliest if self._clock.real_time else tick.sample.time
        ) - self._outlet.sent.ros
        return tick.periods is not None and abs(tick.periods - 1) <= JITTER and covered >= COVERAGE * self._dt

    def step(self, tick: Tick, takeover: bool) -> Array:
        """The command for `tick`. A ValueError says why control must stop."""
        source, safety, now, x = self._source, self._outlet.safety, self._clock.now.ros, tick.x
        if not (self.learnable and self.timely(tick)) or self._references.slowed:
            source.interrupt()
        source.overrun(max(round(tick.periods or 1) - 1, self._latency(tick.sample)))
        overridden = self.actuation.overridden
        if takeover or self._outlet.command is None:
            standing = self._take_over(x)
        else:
            standing = self.actuation.account(
                x, self._outlet.command, self._outlet.sent.ros, now, safety.limits
            )

        # A late tick must compare its state with the reference of that state's time.
        due, afresh = min(now, tick.sample.earliest) - tick.lag, takeover or bool(overridden)
        reference, wanted = self._references.window(due, source.settings.horizon, x, afresh)
        self._check_tracking(x, wanted, tick.periods)
        solved, joints = source.step(x, reference, standing), self._outlet.unwrapped(x)
        command = safety.allowed(self._vet(solved), standing if self._solved else None, joints, reference)
        self._check_stalls(command, joints)
        if not (source.controller or np.allclose(command, solved)):
            source.interrupt()  # an explorer can learn only from its own command
        self.actuation.sent(command, solved, standing, tick.lag)
        return command

    def finish(self, tick: Tick) -> None:
        """Say that the solve for `tick` has ended, with the clock read since."""
        self._planned = self._clock.now.ros
        self._source.overrun(self._latency(tick.sample))

    def _latency(self, sample: Sample) -> float:
        """The periods for which the plant has run on since `sample`."""
        return max(self._clock.now.ros - sample.earliest, 0.0) / self._dt if self._clock.real_time else 0.0

    def _take_over(self, x: Array) -> Array:
        """Start control from the command that stands on the plant, and return that."""
        source, outlet, now = self._source, self._outlet, self._clock.now.ros
        standing = outlet.command
        if standing is None and source.controller:
            standing = self.actuation.found_standing(x, now, outlet.safety.limits)
        if standing is None:
            standing = outlet.safe_command
        assert standing is not None
        standing = outlet.safety.allowed(standing, None, outlet.unwrapped(x), x[None])
        # A first plan takes as long as twenty ticks, so on a busy machine it would cause the next stop.
        if source.controller and 0 <= now - self._planned <= source.settings.horizon * self._dt:
            source.override(standing)
        else:
            source.reset(standing)
        if self._clock.real_time:  # a first overrun makes the planner start afresh, which costs nothing now
            source.overrun(JITTER)
        self.actuation.start(standing, now)
        self._tracking.rest()
        self._solved = False
        return standing

    def _check_tracking(self, x: Array, reference: Array, periods: float | None) -> None:
        """Raise ValueError if the plant has fallen behind a moving reference."""
        if self.actuation.overridden or not self._source.controller:
            self._tracking.rest()
            return
        reason = self._tracking.check(x, reference, periods or 1.0, self._outlet.safety.error_max)
        if reason and self.actuation.confirmed:  # unconfirmed, the cause may be a newly locked mux
            self._source.roll_back()
            raise ValueError(reason)

    def _check_stalls(self, command: Array, x: Array) -> None:
        """Raise ValueError if an input has been without effect for too long."""
        safety, report = self._outlet.safety, self.report
        excused = self.actuation.overridden or self._references.slowed
        stalled = report.stalled if report and not excused else ()
        if (j := self._stalls.expired(stalled, command, x, safety)) is not None:
            raise ValueError(
                f"{self._source.input_name(j)} has had no effect for its stall_timeout of "
                f"{safety.stall_timeout[j]:g} s: is it blocked, or has the robot stopped itself?"
            )

    def _vet(self, command: Array) -> Array:
        """The command that stands for the one that was solved. Raises ValueError if control must stop."""
        report = self.report
        failure = report.failure if report else None
        self._failures = self._failures + 1 if failure else 0
        if self._failures >= self._outlet.safety.node.max_failures:
            raise ValueError(f"{self._failures} solves in a row failed: {failure}")
        if not np.isfinite(command).all():
            raise ValueError("the command is not finite")
        if report and report.warning and not self.actuation.overridden:
            self.notice.give(report.warning)
        self._solved |= not failure
        if not self._solved and (safe := self._outlet.safe_command) is not None:
            return safe  # there is no good policy to fall back on
        return command
