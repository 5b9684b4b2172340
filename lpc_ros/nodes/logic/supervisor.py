"""Every decision of the control loop: when to tick, what to learn from, and when to stop. Needs no ROS."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lpc_ros.control.controller import StepReport
from lpc_ros.control.settings import Settings
from lpc_ros.control.transitions import Array
from lpc_ros.data.signals import Signal
from lpc_ros.nodes.logic.applied import Actuation
from lpc_ros.nodes.logic.command_source import CommandSource
from lpc_ros.nodes.logic.motion.layout import at_rest
from lpc_ros.nodes.logic.parameters import NodeSettings
from lpc_ros.nodes.logic.references import Reference
from lpc_ros.nodes.logic.safety import SafetyLimits, TrackingCheck
from lpc_ros.nodes.logic.states import Sample, StateReader
from lpc_ros.nodes.logic.statistics import Statistics
from lpc_ros.nodes.logic.timing import JITTER, Pacer

COVERAGE = 1 / 3  # periods for which a command must have stood for its transition to be learned
OVERDUE = 1.5  # periods after which a state that came too early is used after all
DISCOVERY = 2.0  # s that the first state may take, since DDS has to find its publisher
FROZEN = 0.5  # wall s, at least, for which a state may keep changing while the clock stands still
WARNING_HOLD = 1.5  # wall s for which a warning outlasts its cause, so that the diagnostics cannot miss it
STALE = "no usable state: "


class Instant(NamedTuple):
    """Seconds on the node's clock, which may be simulated, and on a steady clock."""

    ros: float
    wall: float


class Supervisor:
    """Feed it messages with `add`, then call `decide`; call `watch` on a wall timer.

    `phase` is inactive, waiting (for the first state), exploring, controlling, stopped (until the state
    is back) or tripped (until the next activation). Commands leave through `send`, and only through it.
    """

    def __init__(
        self,
        node: NodeSettings,
        source: CommandSource,
        state: Sequence[Signal],
        sizes: tuple[int, int],
        clock: Callable[[], Instant],
        send: Callable[[Array], None],
    ) -> None:
        self.node, self.source, self._sizes, self._clock, self._send = node, source, sizes, clock, send
        self.safety = SafetyLimits(node, source.settings, *sizes)
        self.states = StateReader(state, sizes[0], node.dt, node.timeout)
        self.statistics = Statistics(node.dt)
        self.phase, self.reason = "inactive", ""
        self.reference_problem = ""
        self.sample: Sample | None = None  # the newest usable state
        self.command: Array | None = None  # what this activation has left standing on the plant
        self.real_time = True  # whether the plant, or a guard, runs on while this process stalls

        self._pacer = Pacer(node.dt, source.settings.angles)
        self._tracking = TrackingCheck(sizes[0], source.settings.angles)
        self._actuation = Actuation(node, source, sizes[1])
        self._warning, self._warned = "", -math.inf
        self.reference = Reference(node.signals("reference"), sizes[0], node.dt, source.settings.angles)
        self.reference.tune(node, self.safety.weighted)
        self._reference_topics = {signal.topic for signal in node.signals("reference")}
        self._references: deque[tuple[str, Any, float]] = deque(maxlen=100)  # waiting for a first state
        self._now = self._watched = self._sent = self._activated = clock()
        self._ticked: Sample | None = None
        self._planned = -math.inf  # when the last solve ended
        # Each state's last value within its trip limits: one beyond them may be a glitch, not to be held.
        self._inside = np.full(sizes[0], np.nan)
        self._learnable = False  # whether the standing command is a tick's own, and had a subscriber
        self._seen = False  # whether any message has come on a state topic
        self._heard = False  # whether the commands have a subscriber
        self._solved = False  # whether a solve has succeeded since control began
        self._failures = 0
        self._deaf_until = -math.inf
        self._frozen_since: float | None = None
        self._drop_reference()

    @property
    def safe_command(self) -> Array | None:
        """What stops the plant now; None if that depends on a state, and none has come."""
        holds = self.node.safe_hold or self.node.safe_rest
        if self.phase in ("stopped", "tripped") and holds and self.command is not None:
            # Keep the first safe command: one that followed the measured joints would let them sag.
            return self.safety.limits.clip(self.command)
        if self.node.safe_rest and self.source.controller:
            if np.isnan(self._inside).any():
                return None
            # At the measured speeds the command would cancel friction, and so keep the joints moving.
            resting = self.source.holding_command(at_rest(self._inside, self.states.signals))
            if resting is not None:
                return self.safety.limits.clip(resting)
        return self.safety.safe_command(self._inside)

    @property
    def overridden(self) -> str:
        """How `applied` shows that others command the plant, or ''."""
        return self._actuation.overridden if self.phase in ("exploring", "controlling") else ""

    @property
    def warning(self) -> str:
        """Why the controller has lately doubted that it is in control, or ''."""
        return self._warning if self._now.wall - self._warned < WARNING_HOLD else ""

    def activate(self) -> None:
        self.source.start()
        self._now = self._watched = self._activated = self._clock()
        self.sample = self.command = self._ticked = None
        self._inside[:] = np.nan
        self._pacer.reset()
        if self.node.hardware:
            self._references.clear()
            self._drop_reference()
        # Set last, so that the node stays inactive if anything above raises.
        self.phase, self.reason, self._failures = "waiting", "", 0

    def deactivate(self) -> Array | None:
        """Send the safe command and return it. An inactive controller leaves the plant to others."""
        if self.phase == "inactive":
            return None
        self._undo_stall()
        self._send_safe()
        last, self.phase, self.reason, self.command = self.command, "inactive", "", None
        self.source.finish()
        return last

    def retune(self, node: NodeSettings, settings: Settings, new_setpoint: bool) -> None:
        """Change the live parameters: all of them, or none and a ValueError."""
        safety = SafetyLimits(node, settings, *self._sizes)
        self.source.retune(settings)
        self.node, self.safety = node, safety
        self.reference.tune(node, safety.weighted)
        if new_setpoint:
            self._drop_reference()

    def set_heard(self, heard: bool) -> None:
        """Say whether anybody subscribes to the commands. One that went unheard teaches nothing."""
        self._heard = heard
        self._learnable &= heard

    def add(self, topic: str, message: Any, waited: float = 0.0) -> None:
        """Take a message. A reference or a command counts from its arrival, `waited` seconds ago."""
        now = self._advance()
        if topic in self._reference_topics:
            self._references.append((topic, message, now.ros - waited))
        self._actuation.add(topic, message, now.ros - waited, self.sample.x if self.sample else None)
        if now.wall < self._deaf_until or not self.states.listens_to(topic):
            return
        self._seen = True
        self.reference.note_frame(topic, message)
        sample = self.states.add(topic, message, now.ros)
        if sample is None or now.ros - sample.arrival > self.node.timeout or self._frozen(sample, now):
            return
        self.sample = sample
        self._pacer.add(sample)
        if self.phase not in ("inactive", "tripped"):
            self._inside = np.where(self.safety.beyond(sample.x), self._inside, sample.x)
            if reason := self.safety.trip(sample.x):
                self._stop("tripped", reason)

    def decide(self) -> None:
        """Tick if the newest state is due."""
        sample = self.sample
        if sample is None:
            return
        while self._references:
            try:
                self.reference.add(*self._references.popleft(), sample.x, self.states.signals)
                self.reference_problem = ""
            except ValueError as error:
                self.reference_problem = f"a reference was ignored: {error}"
        if self.phase in ("inactive", "tripped") or sample is self._ticked:
            return
        if self.phase == "waiting" and not (self._heard or self.real_time):
            return  # a simulator in lock-step would wait for ever for a command that it missed
        now = self._now.ros
        overdue = (
            self._ticked and sample.time > self._ticked.time and now - self._sent.ros > OVERDUE * self.node.dt
        )
        if now - sample.arrival <= self.node.timeout and (self._pacer.is_due(sample) or overdue):
            self._tick(sample)

    def watch(self) -> None:
        """Stop when the state is stale, and keep repeating the safe command while stopped."""
        now = self._watched = self._advance()
        age = now.ros - max(self._activated.ros, self.sample.arrival if self.sample else -math.inf)
        if self.phase in ("stopped", "tripped"):
            if self.reason.startswith(STALE):
                self.reason = STALE + self.states.problem()
            if now.wall - self._sent.wall >= 0.9 * self.node.dt:
                self._send_safe()
        elif self.phase == "waiting" and not self._seen:
            # Sent only once, or a simulator that starts later would take it for the start of control.
            if self.command is None and age > max(self.node.timeout, DISCOVERY):
                self._send_safe()
        elif self.phase != "inactive" and age > self.node.timeout:
            self._stop("stopped", STALE + self.states.problem())
        self.decide()

    def _tick(self, sample: Sample) -> None:
        started, periods = self._now, self._pacer.tick(sample)
        x, self._ticked = self._pacer.x, sample
        covered = (sample.earliest if self.real_time else sample.time) - self._sent.ros
        timely = periods is not None and abs(periods - 1) <= JITTER and covered >= COVERAGE * self.node.dt
        if not (timely and self._learnable):
            self.source.interrupt()
        self.source.overrun(max(round(periods or 1) - 1, self._latency(sample)))
        if self.phase in ("waiting", "stopped") or self.command is None:
            standing = self._take_over(x)
        else:
            standing = self._actuation.account(
                x, self.command, self._sent.ros, started.ros, self.safety.limits
            )

        if self.reference.overdue(started.ros) > (self.node.reference_timeout or math.inf):
            self._drop_reference()
        # A late tick must compare its state with the reference of that state's time.
        due = min(started.ros, sample.earliest) - self._pacer.lag
        reference = self.reference.window(due, self.source.settings.horizon, x, self.states.signals)
        try:
            self._check_tracking(x, reference, periods)
            solved = self.source.step(x, reference, standing)
            report = self.source.controller.report if self.source.controller else None
            command = self._vet(solved, report, standing)
        except ValueError as error:
            return self._stop("tripped", str(error))

        self.phase, self.reason = "controlling" if self.source.controller else "exploring", ""
        self._planned = self._advance().ros  # the solve itself may have stalled, which makes its result stale
        self.source.overrun(self._latency(sample))
        if self.phase != "stopped":
            self._publish(command)
            self._actuation.sent(command, solved, standing, self._pacer.lag)
            self._learnable = self._heard
        self.statistics.add(self._now.wall - started.wall, periods, timely, report)
        return None

    def _latency(self, sample: Sample) -> float:
        """The periods for which the plant has run on since `sample`."""
        return max(self._now.ros - sample.earliest, 0.0) / self.node.dt if self.real_time else 0.0

    def _take_over(self, x: Array) -> Array:
        """Start control from the command that stands on the plant, and return that."""
        standing = self.command
        if standing is None and self.source.controller:
            standing = self._actuation.found_standing(x, self._now.ros, self.safety.limits)
        if standing is None:
            standing = self.safe_command
        assert standing is not None
        # A first plan takes as long as twenty ticks, so on a busy machine it would cause the next stop.
        pause, horizon = self._now.ros - self._planned, self.source.settings.horizon * self.node.dt
        if self.phase == "stopped" and self.source.controller and 0 <= pause <= horizon:
            self.source.override(standing)
        else:
            self.source.reset(standing)
        if self.real_time:  # a first overrun makes the planner start afresh, which costs nothing now
            self.source.overrun(JITTER)
        self._actuation.start(standing, self._now.ros)
        self._tracking.rest()
        self._solved = False
        return standing

    def _undo_stall(self, lagging: bool = False) -> None:
        """Forget a load that has wound up, which `safe_rest` and the next takeover would push against."""
        report = self.source.controller and self.source.controller.report
        if self.source.controller and (lagging or (report and report.saturated and report.warning)):
            self.source.controller.roll_back()

    def _warn(self, warning: str) -> None:
        self._warning, self._warned = warning, self._now.wall

    def _check_tracking(self, x: Array, reference: Array, periods: float | None) -> None:
        """Raise ValueError if the plant has fallen behind a moving reference."""
        if self.overridden or not self.source.controller:
            self._tracking.rest()
            return
        reason = self._tracking.check(x, reference, periods or 1.0, self.safety.error_max)
        if reason and self._actuation.confirmed:  # unconfirmed, the cause may be a newly locked mux
            self._undo_stall(lagging=True)
            raise ValueError(reason)

    def _vet(self, command: Array, report: StepReport | None, standing: Array) -> Array:
        """The command to send for the one that was solved. Raises ValueError if control must stop."""
        failure = report.failure if report else None
        self._failures = self._failures + 1 if failure else 0
        if self._failures >= self.node.max_failures:
            raise ValueError(f"{self._failures} solves in a row failed: {failure}")
        if not np.isfinite(command).all():
            raise ValueError("the command is not finite")
        if report and report.warning and not self.overridden and self._warned < self._now.wall:
            self._warn(report.warning)
        self._solved |= not failure
        if not self._solved and (safe := self.safe_command) is not None:
            return safe  # there is no good policy to fall back on
        return self.safety.limits.clip(command, standing)

    def _advance(self) -> Instant:
        """Read the clocks, and deal with a jump of one or a stall of this process."""
        before, now = self._now, self._clock()
        self._now, jump = now, now.ros - before.ros
        if jump:
            self._frozen_since = None
        if jump < 0 or (before.ros == 0 and jump > self.node.timeout):  # or the first /clock message
            self.reference.shift(jump)
            self._references.clear()
            self._actuation.seen.shift(jump)
            self._discard_states(jump)
            self._activated = self._activated._replace(ros=self._activated.ros + jump)
        if self.real_time and now.wall - self._watched.wall > self.node.timeout:
            # A guard has stopped the plant by now, and whatever waits in the queues is old.
            self._watched, self._deaf_until = now, now.wall + self.node.dt
            self._ticked = self.sample
            if self.phase in ("exploring", "controlling"):
                self._stop("stopped", "this process stalled for longer than state_timeout")
        return now

    def _drop_reference(self) -> None:
        """Go back to the setpoint. Hardware without one holds the next state."""
        self.reference.forget()
        self.reference_problem = ""
        if self.node.setpoint or not (self.node.hardware or self.reference.path):
            self.reference.set(self.safety.setpoint[None], self._now.ros)

    def _discard_states(self, jump: float) -> None:
        self.states.forget()
        self._pacer.reset()
        if self.sample is not None:  # it keeps its age, so that jumps cannot put off the timeout
            arrival = self.sample.arrival + jump
            self._ticked = self.sample = replace(self.sample, time=self._now.ros, arrival=arrival)

    def _frozen(self, sample: Sample, now: Instant) -> bool:
        """Whether the plant moves under a clock that stands still, where no timeout could ever expire."""
        if self.sample is None or np.array_equal(sample.x, self.sample.x):
            return False
        if self._frozen_since is None:
            self._frozen_since = now.wall
        if now.wall - self._frozen_since <= max(self.node.timeout, FROZEN):
            return False
        if self.phase in ("waiting", "exploring", "controlling"):
            self._stop("stopped", "the state changes while /clock stands still: check use_sim_time")
        return True

    def _stop(self, phase: str, reason: str) -> None:
        self._undo_stall()
        self._send_safe()
        self.phase, self.reason, self._ticked = phase, reason, self.sample
        self.statistics.stops += 1

    def _send_safe(self) -> None:
        self._learnable = False
        if (command := self.safe_command) is not None:
            self._publish(command)

    def _publish(self, command: Array) -> None:
        self.command, self._sent = command, self._now
        self._send(command)
