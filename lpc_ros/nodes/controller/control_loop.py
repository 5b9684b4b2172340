"""A controller in charge of a plant, wired to its topics."""

from __future__ import annotations

import math
import time
import uuid
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from std_msgs.msg import String

from lpc_ros.control.controller import Controller
from lpc_ros.control.limits import per_signal
from lpc_ros.control.options import SettingError
from lpc_ros.control.settings import Settings
from lpc_ros.control.transitions import Array, Transitions
from lpc_ros.nodes.common.runtime import wall_timer
from lpc_ros.nodes.common.topics import BEST_EFFORT, POLL, Output, inputs, now, wait_for_any
from lpc_ros.nodes.controller import datasets
from lpc_ros.nodes.controller.frames import Frames
from lpc_ros.nodes.controller.predictions import Predictions
from lpc_ros.nodes.controller.trajectory_action import TrajectoryAction
from lpc_ros.nodes.logic.command_source import CommandSource
from lpc_ros.nodes.logic.guard import HEARTBEAT_TOPIC, Heartbeat
from lpc_ros.nodes.logic.parameters import NodeSettings
from lpc_ros.nodes.logic.sensing.clock import Instant
from lpc_ros.nodes.logic.supervisor import Supervisor

# ros2_control subscribes with the middleware's default QoS, which may be best-effort, so the last command
# of an activation is repeated.
REPEATS, PAUSE = 3, 0.02  # times, s
FASTEST_WATCH = 0.02  # s, at least, between heartbeats and timeout checks; less for a short state_timeout
STAY = 0.025  # s, at most, for which a fast loop ticks without returning to the executor
LISTEN = 0.5  # s, at most, spent listening for another controller's command before the first state is read


class ControlLoop:
    """Carries messages to a `Supervisor`, and its commands and heartbeat out.

    `alert` is called as soon as the supervisor begins to warn.
    """

    def __init__(
        self,
        node: Node,
        config: NodeSettings,
        settings: Settings,
        data: Transitions | None,
        action: TrajectoryAction,
        alert: Callable[[], None],
    ) -> None:
        self._node, self._action, self._alert, self._warned = node, action, alert, False
        self._simulated = bool(node.get_parameter("use_sim_time").value)
        sizes = datasets.sizes(config, settings, data)
        self._source = CommandSource(config, settings, data)
        state = datasets.state_signals(config, data)
        self._supervisor = Supervisor(config, self._source, state, sizes, self._clock, self._send)
        rare = [*config.signals("speed_scaling"), *config.signals("reference")]
        self._inputs = inputs(node, [*config.signals("applied"), *state], lossless=rare)
        self._served = [source for source in self._inputs if not source.lossless]
        self._output = Output(node, config.signals("command"), config.command_type, sizes[1])
        try:
            self._check_range(config, settings)
        except SettingError:
            self._output.close()
            raise
        if not config.applied:
            self._output.listen()
        self._listening_until = time.monotonic() + min(POLL + 2 * config.dt, LISTEN)

        self._sender = f"{node.get_fully_qualified_name()} ({uuid.uuid4().hex[:8]})"
        # A heartbeat for every tick would cost a fast loop a tenth of its time.
        self._period = min(max(config.dt, min(FASTEST_WATCH, config.timeout / 5)), config.timeout / 3, POLL)
        self._armed = False
        self._heartbeat = node.create_publisher(String, HEARTBEAT_TOPIC, BEST_EFFORT)
        self._predictions, self._frames = Predictions(node, self._supervisor), Frames(node)
        if path := self._supervisor.reference.path:
            path.transform = self._frames.transform
        self._timers = [wall_timer(node, self._period, self._watch), wall_timer(node, POLL, self._discover)]
        self._stops = 0

    @property
    def phase(self) -> str:
        return self._supervisor.phase

    @property
    def controller(self) -> Controller | None:
        return self._source.controller

    def transitions(self) -> Transitions | None:
        data, signals = self._source.transitions(), self._supervisor.states.signals
        if data is not None and len(signals) == data.x.shape[1]:
            data.state_names = tuple(map(str, signals))  # so that a saved pool knows the order of its joints
        return data

    def activate(self) -> None:
        self._supervisor.activate()

    def deactivate(self) -> None:
        last = self._supervisor.deactivate()
        self._action.update(self._supervisor)
        self._beat()
        if last is not None:
            for _ in range(REPEATS):
                self._output.send(last.tolist(), now(self._node))
                self._beat()
                time.sleep(PAUSE)

    def retune(self, config: NodeSettings, settings: Settings, new_setpoint: bool) -> None:
        self._check_range(config, settings)
        self._supervisor.retune(config, settings, new_setpoint)

    def close(self) -> None:
        self._output.close()
        for timer in self._timers:
            self._node.destroy_timer(timer)
        for source in self._inputs:
            source.close()
        self._node.destroy_publisher(self._heartbeat)
        self._predictions.close()
        self._frames.close()

    def error(self) -> str:
        """Why the plant is not under control although the node is active, or ''."""
        supervisor = self._supervisor
        if supervisor.phase == "tripped":
            return f"tripped, until deactivated and activated again: {supervisor.reason}"
        if supervisor.phase == "stopped":
            return f"safe command sent: {self._missing_topic() or supervisor.reason}"
        return ""

    def warnings(self) -> list[str]:
        supervisor, found = self._supervisor, []
        if self._state_age() > supervisor.node.timeout and not self.error():
            found.append(f"no usable state: {self._missing_topic() or supervisor.states.problem()}")
        found += [source.problem for source in self._inputs if source.misfit and source.lossless]
        found += [self._output.problem(), *supervisor.warnings()]
        unguarded = (
            self._armed and supervisor.clock.real_time and not self._heartbeat.get_subscription_count()
        )
        if supervisor.node.hardware and unguarded:
            found.append("no command_guard is listening: a crash would leave the last command standing")
        return list(filter(None, found))

    def values(self) -> dict[str, float]:
        own = {"state_age_s": self._state_age(), "overridden": bool(self._supervisor.overridden)}
        return self._supervisor.statistics.values() | own

    def _check_range(self, config: NodeSettings, settings: Settings) -> None:
        """An integer field would wrap or round a command past its limits."""
        for name, unset in (("input_min", -math.inf), ("input_max", math.inf)):
            if not self._output.carries(per_signal(settings, name, self._output.size, unset)):
                raise SettingError(f"{config.command_type} needs an {name} that its fields can hold exactly")

    def _missing_topic(self) -> str:
        return "; ".join(source.problem for source in self._inputs if source.problem and not source.lossless)

    def _state_age(self) -> float:
        sample = self._supervisor.sample
        return now(self._node) - sample.arrival if sample else float("inf")

    def _clock(self) -> Instant:
        return Instant(now(self._node), time.monotonic(), self._simulated)

    def _discover(self) -> None:
        for source in self._inputs:
            if source.lossless or time.monotonic() > self._listening_until:
                source.discover(self._receive)
        supervisor, self._simulated = self._supervisor, self._node.get_parameter("use_sim_time").value
        supervisor.clock.real_time = not self._simulated or self._heartbeat.get_subscription_count() > 0
        supervisor.set_heard(self._output.heard)

    def _receive(self, topic: str, message: Any) -> None:
        self._supervisor.add(topic, message)
        self._serve()
        # A pass of rclpy's executor costs more than a tick, so a fast loop waits for its next states here.
        dt, leave = self._supervisor.node.dt, time.monotonic() + STAY
        while self.phase == "controlling" and not self._simulated and time.monotonic() + 2 * dt < leave:
            if not wait_for_any(self._node, self._served, min(2 * dt, self._period)):
                break
            self._serve()

    def _serve(self) -> None:
        self._drain()
        self._supervisor.decide()
        self._report()
        # While states flow they do the timer's work, which saves waking the executor for it.
        if (self._timers[0].time_until_next_call() or 0) < 0.5e9 * self._period:
            self._watch()
            self._timers[0].reset()

    def _drain(self) -> None:
        """Read all that waits, so that a tick sees the newest state and the reference sent just before it."""
        if self.phase in ("inactive", "waiting"):
            for topic, message in self._output.seen():
                self._supervisor.add(topic, message)
        for source in self._inputs:
            for message, received in source.waiting():
                waited = 0.0 if self._simulated else min(max(time.time() - received, 0.0), self._period)
                self._supervisor.add(source.topic, message, waited)

    def _watch(self) -> None:
        self._drain()
        self._beat()
        self._supervisor.watch()
        self._report()
        if self._stops != (stops := self._supervisor.statistics.stops) and self.error():
            self._node.get_logger().error(self.error(), throttle_duration_sec=1.0)
        self._stops = stops

    def _beat(self) -> None:
        supervisor, config = self._supervisor, self._supervisor.node
        safe = None if supervisor.command is None else supervisor.safe_command
        self._armed = safe is not None
        beat = Heartbeat(
            sender=self._sender,
            signals=[str(signal) for signal in self._output.signals],
            message_type=config.command_type,
            size=self._output.size,
            safe_command=None if safe is None else safe.tolist(),
            timeout=config.timeout,
            period=self._period,
            stamp=now(self._node),
        )
        self._heartbeat.publish(String(data=beat.encode()))

    def _send(self, command: Array) -> None:
        if not self._armed:
            self._beat()
        self._output.send(command.tolist(), now(self._node))

    def _report(self) -> None:
        self._predictions.update()
        self._action.update(self._supervisor)
        before, self._warned = self._warned, bool(self._supervisor.warning)
        if self._warned and not before:
            self._alert()
