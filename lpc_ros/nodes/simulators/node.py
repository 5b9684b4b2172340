"""What the simulator nodes share: pacing in real time or in lock-step, commands, noise and the trace."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray

from lpc_ros.nodes.common.ros_parameters import check_overrides, declare, read
from lpc_ros.nodes.common.runtime import Finished, wall_timer
from lpc_ros.nodes.common.topics import Unserved, waiting
from lpc_ros.nodes.logic.parameters import Table
from lpc_ros.sim.loop import is_lost
from lpc_ros.sim.options import SimOptions
from lpc_ros.sim.trace import TraceWriter

SILENCE = 0.25  # wall s without a command after which lock-step publishes again
PARTING = 3.0  # wall s to wait for the controller to be deactivated


class SimNode(Node):
    """Holds the plant still until the first command, then steps it under the newest one.

    A subclass sets `x`, calls `start`, and provides `advance`, `reference` and `publish`.
    """

    x: np.ndarray
    command_type: type = Float64MultiArray
    tick = 0  # steps taken
    task_start: int | None = 0  # the tick from which `duration` counts
    noise_scale: float | np.ndarray = 1.0  # each state's noise, as a multiple of the `noise` option

    def advance(self, u: np.ndarray) -> np.ndarray:
        """Step the plant and return its new state."""
        raise NotImplementedError

    def reference(self) -> np.ndarray:
        """Where the state should be now."""
        raise NotImplementedError

    def publish(self, measured: np.ndarray, stamp: Time) -> None:
        raise NotImplementedError

    def read_command(self, message: Any) -> Sequence[float]:
        """The inputs in a message of the `command_type`."""
        return message.data

    def on_usable_command(self, command: np.ndarray) -> None:
        """Called for each command that is accepted, before it acts."""

    def trace_notes(self) -> dict[str, float]:
        """Further columns for this step's row of the trace, after the inputs."""
        return {}

    def read_options(self, table: type[Table]) -> Table:
        declare(self, table)
        check_overrides(self, table)
        return read(self, table)

    def start(self, options: SimOptions, topic: str, states: Sequence[str], inputs: Sequence[str]) -> None:
        """Begin to publish, and to take commands for the named `inputs` from `topic`."""
        self._options, self._size = options, len(inputs)
        self._trace = (
            TraceWriter(options.trace, states, [*inputs, *self.trace_notes()]) if options.trace else None
        )
        self._rng = np.random.default_rng(options.seed)
        self._command: np.ndarray | None = None
        self._simulated = 0  # ns
        self._lifecycle: Any = self.create_client(ChangeState, "lpc_controller/change_state")
        self._ended = False
        group = None if options.lock_step else Unserved()
        self._commands = self.create_subscription(
            self.command_type, topic, self._on_command, 10, callback_group=group
        )
        if options.lock_step:
            self._clock_publisher = self.create_publisher(Clock, "/clock", 10)
            self._timer = wall_timer(self, SILENCE, self._on_silence)
        else:
            self._timer = wall_timer(self, options.dt, self._on_period)

    def change_controller_state(self, transition: int) -> Any:
        """Ask lpc_controller for a lifecycle transition, and return the future of its answer."""
        return self._lifecycle.call_async(ChangeState.Request(transition=Transition(id=transition)))

    def close(self) -> None:
        if self._trace:
            self._trace.close()

    def _on_command(self, message: Any) -> None:
        command = np.array(self.read_command(message))
        if len(command) != self._size or not np.isfinite(command).all():
            self.get_logger().error(
                f"ignored the command {command.tolist()}: expected {self._size} finite numbers",
                throttle_duration_sec=1.0,
            )
            return
        self._command = command
        self.on_usable_command(command)
        if self._options.lock_step:
            self._timer.reset()
            # The first step waits for silence: several of the held states may be answered, and an answer
            # left in flight would delay every later command by a step.
            if self.tick:
                self._step()

    def _on_period(self) -> None:
        # Read here, as a driver does: the executor would serve this timer before a command that came in time.
        for message, _ in waiting(self._commands):
            self._on_command(message)
        self._step()

    def _on_silence(self) -> None:
        if self.tick:
            self._send()  # a lost state is replaced; one that was received is ignored, as its stamp repeats
        else:
            self._step()

    def _step(self) -> None:
        options = self._options
        if self._command is not None:
            if self._trace and not self._ended:
                noted = np.append(self._command, list(self.trace_notes().values()))
                self._trace.add(self.tick * options.dt, self.x, self.reference(), noted)
            if is_lost(self.x) and not self._ended:
                self.get_logger().error(f"control is lost: the state is {self.x.tolist()}")
                raise Finished
            self.x = self.advance(self._command)
            self.tick += 1
            if self.task_start is not None and 0 < options.duration <= self.task_time + 1e-9:
                self._end()
        self._simulated += round(options.dt * 1e9)
        self._measured = self.x + options.noise * self.noise_scale * self._rng.standard_normal(len(self.x))
        self._send()

    def _end(self) -> None:
        """Exit, or first run on, off the record, until the controller has been deactivated."""
        if not (self._options.deactivate_at_end and self._lifecycle.service_is_ready()):
            raise Finished
        if not self._ended:
            self._ended, deadline = True, time.monotonic() + PARTING
            answer = self.change_controller_state(Transition.TRANSITION_DEACTIVATE)

            def check() -> None:
                if answer.done() or time.monotonic() > deadline:
                    raise Finished

            wall_timer(self, PARTING / 100, check)

    @property
    def task_time(self) -> float:
        return (self.tick - (self.task_start or 0)) * self._options.dt

    def _send(self) -> None:
        if self._options.lock_step:
            stamp = Time(sec=self._simulated // 10**9, nanosec=self._simulated % 10**9)
            self._clock_publisher.publish(Clock(clock=stamp))
        else:
            stamp = self.get_clock().now().to_msg()
        self.publish(self._measured, stamp)
