"""The control loop as a state machine: when to tick, and when to stop. Needs no ROS.

`StateFeed` says which states can be acted on, `Pilot` turns one into a command, and `Outlet` sends it.
The phase changes only in `Supervisor._enter`, which is also the one place where control stops.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from lpc_ros.control.settings import Settings
from lpc_ros.control.transitions import Array
from lpc_ros.data.signals import Signal
from lpc_ros.nodes.logic.command_source import CommandSource
from lpc_ros.nodes.logic.motion.feed import ReferenceFeed
from lpc_ros.nodes.logic.motion.references import Reference
from lpc_ros.nodes.logic.outlet import Outlet
from lpc_ros.nodes.logic.parameters import NodeSettings
from lpc_ros.nodes.logic.phases import DORMANT, DRIVING, HALTED, NEXT, Phase
from lpc_ros.nodes.logic.pilot import Pilot
from lpc_ros.nodes.logic.safety import SafetyLimits
from lpc_ros.nodes.logic.sensing.clock import Clock, Instant
from lpc_ros.nodes.logic.sensing.feed import StateFeed
from lpc_ros.nodes.logic.sensing.states import Sample, StateReader
from lpc_ros.nodes.logic.statistics import Statistics

DISCOVERY = 2.0  # s that the first state may take, since DDS has to find its publisher
STALE = "no usable state: "


class Supervisor:
    """Feed it messages with `add`, then call `decide`; call `watch` on a wall timer.

    Commands leave through `send`, and only through it. `reason` says why it is stopped or tripped.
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
        safety, angles = SafetyLimits(node, source.settings, *sizes), source.settings.angles
        self.phase: Phase = "inactive"
        self.reason = ""
        self.source, self.statistics = source, Statistics(node.dt)
        self.clock = Clock(clock, node.dt, node.timeout)
        self._feed = StateFeed(node, state, safety.servos, source.largest_steps(), angles, self.clock)
        self._references = ReferenceFeed(safety, self.states, angles, self.clock)
        self._outlet = Outlet(safety, source, self.states, self.clock, send)
        self._pilot = Pilot(source, self._outlet, self._references, self.clock)

    def activate(self) -> None:
        """Start at the next state, or raise ValueError with the reason against it."""
        self._read_clock()
        if (sample := self._feed.fresh) and (refusal := self.safety.out_of_reach(sample.x)):
            raise ValueError(refusal)
        self.source.start()
        self.clock.note_awake()
        for part in (self._feed, self._references, self._outlet, self._pilot):
            part.start()
        self._enter("waiting")

    def deactivate(self) -> Array | None:
        """Send the safe command and return it. An inactive controller leaves the plant to others."""
        self._enter("inactive")
        last, self._outlet.command = self._outlet.command, None
        self.source.finish()
        return last

    def retune(self, node: NodeSettings, settings: Settings, new_setpoint: bool) -> None:
        """Change the live parameters: all of them, or none and a ValueError."""
        settings = self.source.completed(settings)
        safety = SafetyLimits(node, settings, len(self.safety.weighted), len(self.safety.held))
        x = self.sample.x if self.sample and self.phase in DRIVING else None
        if x is not None and (refusal := safety.out_of_reach(x)) and not self.safety.out_of_reach(x):
            raise ValueError(refusal)
        self.source.retune(settings)
        self._outlet.safety = safety
        self._references.retune(safety, new_setpoint)

    def set_heard(self, heard: bool) -> None:
        """Say whether anybody subscribes to the commands. One that went unheard teaches nothing."""
        self._outlet.heard = heard
        self._pilot.learnable &= heard

    def add(self, topic: str, message: Any, waited: float = 0.0) -> None:
        """Take a message. A reference or a command counts from its arrival, `waited` seconds ago."""
        self._advance()
        arrival = self.clock.now.ros - waited
        self._references.add(topic, message, arrival)
        self._pilot.actuation.add(topic, message, arrival, self.sample.x if self.sample else None)
        reading = self._feed.add(topic, message)
        if self.clock.frozen:
            self._enter("stopped", "the state changes while /clock stands still: check use_sim_time")
        if reading is None or self.phase in DORMANT:
            return
        reason = self.safety.trip(reading.x)
        if reading is self.sample:
            self._outlet.note(reading.x)
            if self.command is None:
                reason = reason or self.safety.out_of_reach(reading.x)
        if reason:
            self._enter("tripped", reason)

    def decide(self) -> None:
        """Tick if the newest state is due."""
        if self.sample is None:
            return
        self._references.take(self.sample.x)
        # A simulator in lock-step would wait for ever for a first command that it missed.
        unheard = self.phase == "waiting" and not (self._outlet.heard or self.clock.real_time)
        if (
            self.phase not in DORMANT
            and not unheard
            and (sample := self._feed.take_due(self._outlet.sent.ros))
        ):
            self._tick(sample)

    def watch(self) -> None:
        """Stop when the state is stale, and keep repeating the safe command while stopped."""
        self._advance()
        self.clock.note_awake()
        if self.phase in HALTED:
            if self.reason.startswith(STALE):
                self.reason = STALE + self._feed.problem()
            if self.clock.now.wall - self._outlet.sent.wall >= 0.9 * self.node.dt:
                self._outlet.send_safe()
        elif self.phase == "waiting" and not self._feed.seen:
            # Sent only once, or a simulator that starts later would take it for the start of control.
            if self.command is None and self._feed.age > max(self.node.timeout, DISCOVERY):
                self._outlet.send_safe()
        elif self.phase != "inactive" and self._feed.age > self.node.timeout:
            self._enter("stopped", STALE + self._feed.problem())
        self.decide()

    def _enter(self, phase: Phase, reason: str = "") -> None:
        """Go to `phase` if a transition leads there, and stop the plant if that ends control."""
        if phase not in NEXT[self.phase]:
            return
        self.phase, self.reason = phase, reason
        if phase in (*HALTED, "inactive"):
            self._pilot.halt()
            self._outlet.send_safe()
            self._feed.skip()
            self.statistics.stops += phase in HALTED

    def _tick(self, sample: Sample) -> None:
        started, tick = self.clock.now.wall, self._feed.pacer.tick(sample)
        timely = self._pilot.timely(tick)
        try:
            command = self._pilot.step(tick, takeover=self.phase not in DRIVING)
        except ValueError as error:
            self._enter("tripped", str(error))
            return
        self._enter("controlling" if self.source.controller else "exploring")
        self._advance()  # the solve itself may have stalled, which makes its result stale
        self._pilot.finish(tick)
        if self.phase in DRIVING:
            self._outlet.send(command)
            self._pilot.learnable = self._outlet.heard
        self.statistics.add(self.clock.now.wall - started, tick.periods, timely, self._pilot.report)

    def _advance(self) -> None:
        """Read the clock, and stop if this process has stalled."""
        self._read_clock()
        if self.clock.stalled:  # a guard has stopped the plant by now, and what waits in the queues is old
            self.clock.note_awake()
            self._feed.skip(queued=True)
            if self.phase in DRIVING:
                self._enter("stopped", "this process stalled for longer than state_timeout")

    def _read_clock(self) -> None:
        if jump := self.clock.read():
            for part in (self._feed, self._references, self._pilot.actuation.seen):
                part.shift(jump)

    @property
    def node(self) -> NodeSettings:
        return self.safety.node

    @property
    def safety(self) -> SafetyLimits:
        return self._outlet.safety

    @property
    def states(self) -> StateReader:
        return self._feed.reader

    @property
    def sample(self) -> Sample | None:
        """The newest usable state."""
        return self._feed.sample

    @property
    def reference(self) -> Reference:
        return self._references.reference

    @property
    def command(self) -> Array | None:
        """What this activation has left standing on the plant."""
        return self._outlet.command

    @property
    def safe_command(self) -> Array | None:
        """What stops the plant now; None if that depends on a state, and none has come that can be held."""
        return self._outlet.safe_command

    @property
    def overridden(self) -> str:
        """How `applied` shows that others command the plant, or ''."""
        return self._pilot.actuation.overridden if self.phase in DRIVING else ""

    @property
    def warning(self) -> str:
        """Why the controller has lately doubted that it is in control, or ''."""
        return self._pilot.notice.text

    def warnings(self) -> list[str]:
        """All that is amiss, beside the `reason` for a stop."""
        feed, overridden = self._feed, self.overridden and f"overridden: {self.overridden}"
        found = [self.clock.warning, self.states.lag(), feed.notice.text, *self._references.problems()]
        found += [overridden, self._blocked(), self.warning]
        if self.statistics.starved(self.source.settings.history):
            found.append(
                "ticks come slower than dt or unevenly, so little is learned: "
                "raise dt, or publish the state more often"
            )
        return [text for text in found if text and text not in self.reason]

    def _blocked(self) -> str:
        """A warning if a mux keeps the safe command from the plant, or would."""
        actuation, halt, now = self._pilot.actuation, self._outlet.halt, self.clock.now.ros
        if halt and (self.phase != "inactive" or actuation.left_alone(halt[1])):
            return actuation.blocks(*halt, now, self.safety.limits)
        if self.overridden and (safe := self.safe_command) is not None:  # only if `applied` has gone silent
            return actuation.blocks(safe, actuation.seen.arrival, now, self.safety.limits)
        return ""
